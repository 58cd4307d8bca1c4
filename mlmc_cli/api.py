"""The Python API. Nothing is written, besides compiled kernels, unless a folder is named."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.hierarchies.custom.function import LevelFunction, SamplerSection
from mlmc_cli.hierarchies.statement import Levels
from mlmc_cli.output.files import locked
from mlmc_cli.output.results import Outcome
from mlmc_cli.problems.plugins import LOADED_FILES, load_plugins
from mlmc_cli.problems.tables.frames import with_plain_tables
from mlmc_cli.runner import Runner, machine, with_expectations
from mlmc_cli.spec.cases import SpecCase, build_cases
from mlmc_cli.spec.nodes import Node, as_columns, cleaned, from_python, merged, nested, path_of
from mlmc_cli.spec.reader import read_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_notify = logging.getLogger("mlmc_cli").warning


_SAVING = threading.Lock()  # threads take turns, where a second process is turned away


class Result:
    """What a study found. The tables have the columns of the CSV files."""

    def __init__(self, *outcomes: Outcome) -> None:
        self._outcomes, self._last = outcomes, outcomes[-1]

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """Every table, by its file's name without `.csv`."""
        from pandas import DataFrame

        empty = float("nan")
        return {
            name: DataFrame([{k: empty if v is None else v for k, v in r.items()} for r in rows])
            for name, rows in self._last.tables.items()
        }

    @property
    def table(self) -> "DataFrame":
        """The study's first table."""
        return next(iter(self.tables.values()))

    @property
    def warnings(self) -> list[str]:
        return list(self._last.warnings)

    @property
    def converged(self) -> bool:
        """False if an estimate is not known to be within its tolerance. A warning says why."""
        return bool(self._last.record["converged"])

    @property
    def sampling_seconds(self) -> float:
        return float(self._last.record["sampling_seconds"])

    def figure(self) -> "Figure":
        from mlmc_cli.output.figures import draw

        figure = draw(self._last)
        if figure is None:
            raise MlmcError(f"The {self._last.study} study has no figure. Use its table.")
        return figure

    def save(self, folder: str | PathLike[str], *, plot: bool = True) -> None:
        """Write the files that the command of the same name would."""
        with _SAVING, locked(Path(folder)):
            for outcome in self._outcomes:
                outcome.save(Path(folder))
                if plot:
                    from mlmc_cli.output.export import save_figure

                    save_figure(outcome, Path(folder))

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(), *(f"Warning: {w}" for w in self.warnings)])


class Experiment:
    """A checked spec, from `load`. A keyword of a study overrides that entry of its section."""

    def __init__(
        self,
        layers: Sequence[Node],
        quick: bool,
        store: Path | None,
        where: tuple[Any, ...],
        function: LevelFunction | None = None,
    ) -> None:
        self._layers, self._quick, self._store, self._where = layers, quick, store, where
        self._function, self._plugins = function, list(LOADED_FILES)
        self._unchanged = build_cases(layers[0], layers[1:], quick, function)

    def __reduce__(self) -> tuple[Any, ...]:
        """The spec is read again where it is unpickled, because its symbols do not travel."""
        arguments = self._layers, self._quick, self._store, self._where
        return _unpickled, (arguments, self._function and self._function.packed(), self._plugins)

    def _cases(
        self, section: str, entries: Mapping[str, Any], replaced: Sequence[str] = ()
    ) -> list[SpecCase]:
        """The spec's own entries for the keys in `replaced` are dropped, and not merged."""
        given = {key: value for key, value in entries.items() if value is not None}
        if not given:
            return self._unchanged
        blank, own = (
            from_python({section: e}, "keyword") for e in (dict.fromkeys(replaced), given)
        )
        first, *overrides = self._layers
        first = merged(first, blank) if replaced else first
        return build_cases(first, [*overrides, blank, own], self._quick, self._function)

    @contextmanager
    def _runner(self) -> Iterator[Runner]:
        backend, workers, scheduler = self._where
        with (
            locked(self._store) if self._store else nullcontext(),
            machine(backend, workers, scheduler, _notify) as ready,
        ):
            yield Runner(ready, _notify, folder=self._store)

    def _study(self, name: str, cases: Sequence[SpecCase]) -> Result:
        with self._runner() as runner:
            return Result(runner.study(name, cases))

    def estimate(
        self, eps: float | None = None, *, rtol: float | None = None, budget: float | None = None
    ) -> Result:
        return self._study(
            "estimate", self._cases("estimate", {"eps": eps, "rtol": rtol, "budget": budget})
        )

    def sweep(
        self, eps: float | None = None, *, rtol: float | None = None, budget: float | None = None
    ) -> Result:
        """An estimate for each point of the spec's `sweep` section."""
        return self._study(
            "sweep", self._cases("estimate", {"eps": eps, "rtol": rtol, "budget": budget})
        )

    def greeks(
        self, by: Sequence[str | Sequence[str]] | None = None, rtol: float | None = None
    ) -> Result:
        """The value and its derivatives."""
        return self._study("greeks", self._cases("greeks", {"by": by, "rtol": rtol}))

    def fit(
        self,
        vary: Sequence[str] | Mapping[str, Sequence[float]] | None = None,
        *,
        target: float | Sequence[float] | None = None,
        data: "str | PathLike[str] | DataFrame | Mapping[str, Any] | None" = None,
        rtol: float | None = None,
    ) -> Result:
        """The numbers in `vary` at which the values meet the target, or fit the data best."""
        entries = {"vary": vary, "target": target, "data": data, "rtol": rtol}
        replaced = ["vary"] * (vary is not None)
        replaced += ["target", "data"] * (target is not None or data is not None)
        return self._study("fit", self._cases("fit", entries, replaced))

    def convergence(
        self, max_level: int | None = None, samples: float | Sequence[float] | None = None
    ) -> Result:
        entries = {"max_level": max_level, "samples": samples}
        return self._study("convergence", self._cases("convergence", entries))

    def kurtosis(
        self, max_level: int | None = None, samples: float | Sequence[float] | None = None
    ) -> Result:
        entries = {"max_level": max_level, "samples": samples}
        return self._study("kurtosis", self._cases("convergence", entries))

    def complexity(self, eps: Sequence[float] | None = None, repeats: int | None = None) -> Result:
        entries = {"eps": eps, "repeats": repeats}
        return self._study("complexity", self._cases("complexity", entries))

    def tau_sweep(self, level: int | None = None, samples: float | None = None) -> Result:
        entries = {"level": level, "samples": samples}
        return self._study("tau_sweep", self._cases("tau_sweep", entries))

    def paths(self, level: int | None = None, count: int | None = None) -> Result:
        return self._study("paths", self._cases("paths", {"level": level, "count": count}))

    def check(self) -> Result:
        """The `expect` section's verdicts, in the column `passed`."""
        return self._study("check", with_expectations(self._unchanged))

    def run(self) -> Result:
        """Every study that the spec has a section for. The figure is the combined one."""
        with self._runner() as runner:
            return Result(*runner.run(self._unchanged))


def _unpickled(arguments: tuple[Any, ...], packed: str | None, plugins: list[str]) -> Experiment:
    load_plugins(path for path in plugins if Path(path).is_file())
    layers, quick, store, where = arguments
    return Experiment(
        layers, quick, store, where, LevelFunction.unpacked(packed) if packed else None
    )


def load(
    spec: str | PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    quick: bool = False,
    backend: Literal["auto", "numba", "numpy"] = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | PathLike[str] | None = None,
    plugins: Sequence[str | PathLike[str]] = (),
) -> Experiment:
    """Read and check a spec from a file or a dict.

    `overrides` has dotted keys, as in {"sde.sigma": 0.3}. `store` is a folder in which to keep
    samples, so that a later run can reuse them. The rest are the command line's options.
    """
    load_plugins(Path(plugin) for plugin in plugins)
    where = backend, workers, scheduler
    return Experiment(_layers(spec, overrides), quick, Path(store) if store else None, where)


def _layers(
    spec: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> list[Node]:
    if isinstance(spec, Mapping):
        layers = [cleaned(from_python(with_plain_tables(spec), "spec"))]
    else:
        layers = [read_file(Path(spec))]
    for key, value in (overrides or {}).items():
        path = path_of(key)
        if path[0] == "tables" and len(path) == 2:
            value = with_plain_tables({"tables": {path[1]: value}})["tables"][path[1]]
        value = as_columns(value) if path == ["fit", "data"] else value
        layers.append(nested(path, from_python(value, f"override {key}")))
    return layers


def from_sampler(
    function: Callable[..., Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
    backend: Literal["auto", "numba", "numpy"] = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | PathLike[str] | None = None,
    plugins: Sequence[str | PathLike[str]] = (),
    **keys: Any,
) -> Experiment:
    """An experiment on your own function that samples a level. See docs/own-levels.md.

    `keys` are those of a spec's `sampler` and `levels` sections, and any at its top level, such as
    `seed`. The other keywords are those of `load`.
    """
    if not callable(function):
        raise SpecError("from_sampler takes the function itself. For its name, write a spec.")
    load_plugins(Path(plugin) for plugin in plugins)
    sampler = {key: keys.pop(key) for key in SamplerSection.model_fields if key in keys}
    levels = {key: keys.pop(key) for key in Levels.model_fields if key in keys}
    # Numbers go into the spec, where a sweep can reach them. All else is passed on as it is.
    options = dict(sampler.get("options") or {})
    numbers = {k: v for k, v in options.items() if isinstance(v, Real) and math.isfinite(v)}
    others = {key: value for key, value in options.items() if key not in numbers}
    sampler |= {
        "function": getattr(function, "__name__", type(function).__name__),
        "options": numbers,
    }
    spec = keys | {"sampler": sampler, "levels": {**(keys.get("levels") or {}), **levels}}
    given = LevelFunction(partial(function, **others) if others else function)
    where = backend, workers, scheduler
    return Experiment(_layers(spec, overrides), quick, Path(store) if store else None, where, given)
