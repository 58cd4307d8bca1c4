"""Kernels as NumPy functions, on blocks of a few thousand paths."""

import math
import platform
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import power_sums
from mlmc_cli.engine import functions
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.guide import Guide, Guided, GuidedChannel, stretch_of
from mlmc_cli.engine.kernel import GivenDraws, Leg, Plan
from mlmc_cli.engine.lowering import Lowered, lower
from mlmc_cli.engine.scrambling import fill_points
from mlmc_cli.engine.symbolic import Symbol

Rows = list[Any]  # an array for each variable, or one number while all paths agree
Draw = Callable[["_ReadyLeg", int], list[Array]]

_WIDEST = 8192  # wider blocks fall out of the cache


def print_stage(stage: Lowered, rows: Mapping[Symbol, int], draws: list[Symbol]) -> str:
    places = {symbol: f"rows[{row}]" for symbol, row in rows.items()}
    places |= {symbol: f"draws[{row}]" for row, symbol in enumerate(draws)}
    body = [f"i{number} = {places[symbol]}" for number, symbol in enumerate(stage.inputs)]
    body += [f"c{number} = constants[{number}]" for number in range(len(stage.constants))]
    body += map(str, stage.assignments)
    body += [f"{places[variable]} = {value}" for variable, value in stage.stores.items()]
    return "\n    ".join(["def stage(rows, draws, constants, time):", *body, "return"])


@lru_cache(maxsize=256)
def _define(source: str) -> Callable[..., None]:
    namespace = {name: getattr(functions, name) for name in functions.__all__}
    exec(source, namespace)
    return namespace["stage"]


def _drawing_from(stream: np.random.Generator | GivenDraws) -> Draw:
    if isinstance(stream, GivenDraws):
        given = iter(stream.rows)
        return lambda leg, _: [next(given) for _ in range(leg.normals + leg.uniforms)]

    def draw(leg: _ReadyLeg, width: int) -> list[Array]:
        normals, uniforms = leg.normals, leg.uniforms
        rows = list(stream.standard_normal((normals, width))) if normals else []
        return rows + list(1.0 - stream.random((uniforms, width))) if uniforms else rows

    return draw


def _steered(draw: Draw, sums: Array) -> Draw:
    done: Counter[GuidedChannel] = Counter()
    rest: dict[GuidedChannel, Array] = {}

    def steered(leg: _ReadyLeg, width: int) -> list[Array]:
        rows = draw(leg, width)
        for index, lane in enumerate(leg.lanes):
            if lane:
                number, first, end = stretch_of(done[lane], lane.draws, lane.stretches)
                total, left = (
                    sums[lane.row + number, :width] if done[lane] == first else rest[lane],
                    end - done[lane],
                )
                rows[index] = total / left + math.sqrt(1 - 1 / left) * rows[index]
                rest[lane], done[lane] = total - rows[index], done[lane] + 1
        return rows

    return steered


class _ReadyLeg:
    def __init__(self, leg: Leg, function: Callable[..., None]) -> None:
        self.leg, self.function = leg, function
        self.lanes: list[GuidedChannel | None] = []
        stage = lower(leg.stage)
        pieces = leg.one_by_one() if stage.reads_the_clock else [leg]
        self.constants = [stage.constant_values(each.arguments) for each in pieces]
        self.normals, self.uniforms = len(leg.stage.normals), len(leg.stage.uniforms)

    def repeat(self, rows: Rows, draw: Draw, width: int) -> Iterator[int]:
        """Run the leg, and yield the number of each repeat once it is done."""
        for repeat in range(self.leg.repeats):
            time = np.float64(self.leg.time + repeat * self.leg.duration)
            self.function(
                rows, draw(self, width), self.constants[repeat % len(self.constants)], time
            )
            yield repeat


class NumpyRoute:
    """A plan whose stages are NumPy functions. `run` walks it for any number of paths."""

    def __init__(self, plan: Plan, guide: Guide | None = None) -> None:
        self._rows = {variable: row for row, variable in enumerate(plan.variables())}
        self._inputs = [self._rows[variable] for variable in plan.inputs]
        self._outputs = [self._rows[variable] for variable in plan.outputs]
        self._running = plan.running
        self._carried = len(self._rows) - len(plan.totals)
        stages = {leg.stage: lower(leg.stage) for leg in plan.legs}
        defined = {s: _define(print_stage(stages[s], self._rows, s.draws)) for s in stages}
        self._legs = [_ReadyLeg(leg, defined[leg.stage]) for leg in plan.legs]
        for ready in self._legs[: len(guide.trunk)] if guide else ():
            ready.lanes = guide.lanes_of(ready.leg.stage) if guide else []
        arrays = len(self._rows) + max(len(stage.assignments) for stage in stages.values())
        self._width = int(np.clip((1 << 22) // arrays, 256, _WIDEST))

    def run(self, stream: Any, count: int, source: Array | None = None) -> Array:
        if self._running is not None:
            return self._run_while(self._running, stream, count, source)
        guided = stream if isinstance(stream, Guided) else None
        free = _drawing_from(guided.stream if guided else stream)
        target = np.empty((len(self._outputs), count))
        with np.errstate(all="ignore"):
            for first in range(0, count, self._width):
                width = min(self._width, count - first)
                rows = self._load(source, first, width)
                draw = _steered(free, guided.sums[:, first:]) if guided else free
                for _ in self._walk(0, rows, draw, width):
                    pass
                for output, row in zip(target, self._outputs, strict=True):
                    output[first : first + width] = rows[row]
        return target

    def _run_while(self, running: Symbol, stream: Any, count: int, source: Array | None) -> Array:
        draw = _drawing_from(stream)
        target = np.empty((len(self._outputs), count))
        width = 4 * self._width  # blocks shrink as their paths stop
        with np.errstate(all="ignore"):
            for first in range(0, count, width):
                paths = np.arange(first, min(first + width, count))
                rows = self._load(source, first, len(paths))
                while len(paths):
                    for _ in self._legs[0].repeat(rows, draw, len(paths)):
                        pass
                    rows = [r if np.ndim(r) else np.full(len(paths), r) for r in rows]
                    goes_on = rows[self._rows[running]] > 0
                    if not goes_on.all():
                        stopped, kept = np.flatnonzero(~goes_on), np.flatnonzero(goes_on)
                        target[:, paths[stopped]] = [rows[row][stopped] for row in self._outputs]
                        paths, rows = paths[kept], [row[kept] for row in rows]
        return target

    def trace(self, stream: Any, count: int = 1) -> Iterator[tuple[int, int, Array]]:
        """After every repeat: the leg's number, the repeat's, and the outputs."""
        rows = self._load(None, 0, count)
        with np.errstate(all="ignore"):
            for number, repeat in self._walk(0, rows, _drawing_from(stream), count):
                outputs = np.empty((len(self._outputs), count))
                for output, row in zip(outputs, self._outputs, strict=True):
                    output[:] = rows[row]
                yield number, repeat, outputs

    def _load(self, source: Array | None, first: int, width: int) -> Rows:
        rows: Rows = [np.float64(0.0)] * len(self._rows)
        if source is not None:
            block = source.take(np.arange(first, first + width) % source.shape[1], axis=1)
            for row, values in zip(self._inputs, block, strict=True):
                rows[row] = values
        return rows

    def _walk(self, first: int, rows: Rows, draw: Draw, width: int) -> Iterator[tuple[int, int]]:
        """Depth first. Stages never write into an array, so a fork copies only references."""
        for number in range(first, len(self._legs)):
            ready = self._legs[number]
            at_fork = rows[: self._carried]
            for copy in range(ready.leg.copies):
                rows[: self._carried] = at_fork
                for repeat in ready.repeat(rows, draw, width):
                    yield number, repeat
                for variable, original in ready.leg.keeps.items():
                    rows[self._rows[variable]] = rows[self._rows[original]]
                if copy < ready.leg.copies - 1:
                    yield from self._walk(number + 1, rows, draw, width)


class NumpyBackend:
    """Runs plans on NumPy arrays. It needs no compiler, and is about ten times slower."""

    name = "numpy"
    fingerprint = f"numpy {np.__version__} {platform.machine()}"
    block = 1 << 16
    narrowest = 2048
    chunk_work = 1 << 22

    scramblings = 0

    def route(self, plan: Plan, guide: Guide | None = None) -> NumpyRoute:
        return NumpyRoute(plan, guide)

    def point_filler(self) -> Callable[..., None]:
        return fill_points

    def stream(self, seed: np.random.SeedSequence, precise: bool = True) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(seed))

    def summer(self) -> Callable[[Array], Array]:
        return power_sums

    def counter(self, thresholds: Array) -> Callable[[Array], Array]:
        return lambda values: np.sort(values).searchsorted(thresholds, side="right").astype(float)
