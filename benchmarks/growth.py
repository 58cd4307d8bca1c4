"""Time and peak memory of whole commands, at a usual size and at ten times it."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.processes import Finished, run_mlmc
from benchmarks.timing import Line
from validation.problems.base import gbm, mean_of, pays, scalar
from validation.problems.papers import Spec

CALL = {"sde": gbm(100, 0.05, 0.2), "payoff": pays("vanilla", strike=100)}


def _strikes(count: int) -> Spec:
    return CALL | {"sweep": {"payoff.strike": {"from": 80, "to": 120, "count": count}}}


def derivatives(count: int) -> Spec:
    by = [f"sde.{key}[{n + 1}]" for key in ("x0", "sigma") for n in range(count // 2)]
    assets = gbm([100] * (count // 2), 0.05, [0.2] * (count // 2), correlation=0.3)
    return CALL | {"sde": assets, "greeks": {"by": by, "rtol": 0.05}}


def _table(count: int) -> Spec:
    points = np.linspace(-5, 5, count).round(6)
    table = {"points": points.tolist(), "values": np.sin(points).round(6).tolist()}
    return {"tables": {"f": table}, "sde": scalar(0.3, "f(y)", 1), "payoff": mean_of("y")}


def _jumps(count: int) -> Spec:
    kinds = [{"rate": 2 / count, "update": {"y": f"y + {(n + 1) / count}"}} for n in range(count)]
    return {"sde": scalar(0.3, "-y", 1, jumps=kinds), "payoff": mean_of("y")}


def _events(count: int) -> Spec:
    births = [{"rate": count, "update": {"y": f"y + {1 / count}"}}]
    sde = scalar(0, 0, 0, jumps=births)
    return {"sde": sde, "payoff": mean_of("y"), "estimator": "events"}


def _outputs(count: int) -> Spec:
    values = {f"call{n}": f"max(x - {80 + n / count * 40}, 0)" for n in range(count)}
    return CALL | {"payoff": pays("european", value=values)}


_SIZES: dict[str, tuple[str, int, Callable[[int], Spec]]] = {
    "sweep points": ("sweep", 250, _strikes),
    "derivatives": ("greeks", 10, derivatives),
    "components": ("estimate", 30, lambda n: CALL | {"sde": gbm(100, 0.05, 0.2, dimension=n)}),
    "dates": ("estimate", 250, lambda n: CALL | {"payoff": pays("asian", strike=100, dates=n)}),
    "times": ("estimate", 100, lambda n: CALL | {"payoff": mean_of("x/100") | {"times": n}}),
    "outputs": ("estimate", 20, _outputs),
    "table rows": ("estimate", 2000, _table),
    "kinds of jump": ("estimate", 10, _jumps),
    "events on a path": ("estimate", 10_000, _events),
}


def _run(command: str, spec: Spec, folder: str, *options: str) -> Finished:
    path = Path(folder, "spec.json")
    path.write_text(json.dumps(spec | {"estimate": {"eps": 0.02}}))
    return run_mlmc(command, str(path), "--no-plot", "--workers", "1", "--out", folder, *options)


def _line(what: str, small: Finished, large: Finished) -> Line:
    measured = (
        f"{small.seconds:.1f} and {large.seconds:.1f} s; "
        f"{small.megabytes:.0f} and {large.megabytes:.0f} MB"
    )
    met = large.seconds <= 12 * small.seconds and large.megabytes < 500
    return Line(what, measured, "≤ 12× the time, < 500 MB", met)


def growth() -> Iterator[Line]:
    for what, (command, size, spec_of) in _SIZES.items():
        runs = []
        for spec in map(spec_of, (size, 10 * size)):
            with tempfile.TemporaryDirectory() as folder:
                run = _run(command, spec, folder)
                runs.append(
                    _run(command, spec, folder, "--fresh") if "Compil" in run.stderr else run
                )
                if command == "sweep":  # it leaves a store for each point
                    runs.append(_run("estimate", CALL, folder))
        if command == "sweep":
            yield _line(f"{size:,} and {10 * size:,} stored runs beside one more", *runs[1::2])
            runs = runs[::2]
        yield _line(f"{size:,} and {10 * size:,} {what}", *runs)


GROUPS = (growth,)
