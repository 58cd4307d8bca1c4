from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from validation.problems.papers import Spec


class Trial(NamedTuple):
    group: str
    spec: Spec  # with its eps
    right: Callable[[], Any]  # a value, or one for each threshold


PROBLEMS: dict[str, Trial] = {}


def add(group: str, name: str, eps: float, right: Callable[[], Any], **spec: Any) -> None:
    assert name not in PROBLEMS, name
    PROBLEMS[name] = Trial(group, spec | {"estimate": {"eps": eps}}, right)


def add_relative(group: str, name: str, rtol: float, right: Callable[[], Any], **spec: Any) -> None:
    PROBLEMS[name] = Trial(group, spec | {"estimate": {"rtol": rtol}}, right)


def scalar(start: Any, drift: Any, diffusion: Any, **more: Any) -> Spec:
    return {
        "model": "custom",
        "state": {"y": start},
        "drift": drift,
        "diffusion": diffusion,
        **more,
    }


def custom(state: Spec, drift: Spec, diffusion: Spec, **more: Any) -> Spec:
    return {"model": "custom", "state": state, "drift": drift, "diffusion": diffusion, **more}


def gbm(start: Any, mu: Any, sigma: Any, **more: Any) -> Spec:
    return {"model": "gbm", "x0": start, "mu": mu, "sigma": sigma, **more}


def pays(kind: str, /, **entries: Any) -> Spec:
    return {"type": kind, **entries}


def mean_of(value: str) -> Spec:
    return pays("european", value=value)


def _add_file(path: Path) -> None:
    spec = yaml.safe_load(path.read_text())
    for table in spec.get("tables", {}).values():
        if "file" in table:
            table["file"] = str(path.with_name(table["file"]))
    name = path.stem.replace("_", " ")
    assert name not in PROBLEMS
    expect = spec["expect"]
    right = expect.get("value", expect.get("sweep"))
    PROBLEMS[name] = Trial(f"specs/{path.parent.name}", spec, lambda: right)


SPECS = Path(__file__).parents[1] / "specs"
for _path in sorted(SPECS.glob("*/*.yaml")):
    _add_file(_path)
