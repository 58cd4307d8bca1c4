"""Plans as compiled routes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import float64, int64, uint64, void
from numpy.typing import NDArray

from mlmc_cli.engine.compiled import LANES, points, runtime
from mlmc_cli.engine.compiled.cache import KernelCache, build_fingerprint
from mlmc_cli.engine.compiled.printer import print_stage
from mlmc_cli.engine.compiled.random import aligned_zeros, seeded_state
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.guide import Guide, Guided
from mlmc_cli.engine.kernel import GivenDraws, Notify, Plan, Stage
from mlmc_cli.engine.lowering import lower

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set")

_VECTOR, _MATRIX, _INDICES = float64[::1], float64[:, ::1], int64[::1]
_WALK_SIGNATURE = void(
    *(numba.from_dtype(runtime.LEG)[::1], _VECTOR, _INDICES, _VECTOR, uint64[::1], _VECTOR),
    *(_MATRIX, _MATRIX, _INDICES, _MATRIX, int64, _INDICES),
)
_NO_SOURCE, _NO_DRAWS, _NO_STATE = np.empty((0, 1)), np.empty(0), np.empty(0, dtype=np.uint64)


class _Constants:
    """The constants of all legs in one array. A table stands in it once, before its first use."""

    def __init__(self) -> None:
        self.parts, self._size = [np.zeros(1)], 1
        self._tables: dict[int, int] = {}

    def _append(self, numbers: Array) -> int:
        self.parts.append(numbers)
        self._size += len(numbers)
        return self._size - len(numbers)

    def added(self, values: list[Any]) -> int:
        """Where a leg's constants begin. That of a table is its distance from there."""
        for table in filter(np.ndim, values):
            if id(table) not in self._tables:
                self._tables[id(table)] = self._append(table)
        numbers = [self._tables[id(x)] - self._size if np.ndim(x) else x for x in values]
        return self._append(np.array(numbers, dtype=float))


class NumbaRoute:
    def __init__(self, plan: Plan, cache: KernelCache, guide: Guide | None = None) -> None:
        self._rows = {variable: row for row, variable in enumerate(plan.variables())}
        self._outputs = np.array([self._rows[v] for v in plan.outputs], dtype=np.int64)
        carried = len(self._rows) - len(plan.totals)
        self._tile_rows = first_draw = len(self._rows)

        tables, compiled = [0], {}
        for stage in dict.fromkeys(leg.stage for leg in plan.legs):
            draws = {symbol: row for row, symbol in enumerate(stage.draws, first_draw)}
            printed = print_stage(lower(stage), self._rows | draws)
            compiled[stage] = cache.stage(stage.name, printed.source), len(tables)
            tables += printed.table
            self._tile_rows = max(self._tile_rows, printed.rows)

        lanes_at = self._add_lanes(guide, tables) if guide else {}
        constants, records = _Constants(), []
        for number, leg in enumerate(plan.legs):
            address, table = compiled[leg.stage]
            counts = leg.repeats, leg.copies, len(leg.stage.normals), len(leg.stage.uniforms)
            values = lower(leg.stage).constant_values(leg.arguments)
            offsets = first_draw, constants.added(values), table, self._tile_rows
            keeps = len(tables), len(leg.keeps)
            tables += [self._rows[each] for pair in leg.keeps.items() for each in pair]
            lanes = lanes_at[leg.stage] if guide and number < len(guide.trunk) else 0
            records.append((address, *counts, *offsets, lanes, *keeps, leg.time, leg.duration))
            self._tile_rows += carried * (leg.copies > 1)
        self._legs = np.array(records, dtype=runtime.LEG)
        self._shared = self._legs, np.concatenate(constants.parts), np.array(tables, dtype=np.int64)
        loop = runtime.walk if plan.running is None else runtime.walk_while
        self._walk = cache.function(loop, _WALK_SIGNATURE, _nrt=False)
        self._row = carried if plan.running is None else self._rows[plan.running]

    def _add_lanes(self, guide: Guide, tables: list[int]) -> dict[Stage, int]:
        rows = {lane: self._tile_rows + 2 * n for n, lane in enumerate(guide.lanes.values())}
        self._tile_rows += 2 * len(rows)
        places = {}
        for stage in dict.fromkeys(leg.stage for leg in guide.trunk):
            places[stage] = len(tables)
            for lane in guide.lanes_of(stage):
                tables += [*lane, rows[lane]] if lane else [0] * 4
        return places

    def run(self, stream: Any, count: int, source: Array | None = None) -> Array:
        stream, sums = stream if isinstance(stream, Guided) else (stream, _NO_SOURCE)
        state, given = stream, _NO_DRAWS
        if isinstance(stream, GivenDraws):
            state, given = _NO_STATE, np.pad(stream.rows, [(0, 0), (0, LANES - count)]).ravel()
        source = _NO_SOURCE if source is None else np.ascontiguousarray(source)
        tile = aligned_zeros(self._tile_rows * LANES, np.float64)
        target = np.empty((len(self._outputs), count))
        scratch = np.empty(2 * LANES + 1 + len(self._legs), dtype=np.int64)
        self._walk(
            *self._shared,
            tile,
            state,
            given,
            sums,
            source,
            self._outputs,
            target,
            self._row,
            scratch,
        )
        return target


class NumbaBackend:
    name = "numba"
    block = 1 << 17
    narrowest = LANES
    chunk_work = 1 << 25
    scramblings = 0

    def __init__(self, notify: Notify) -> None:
        self._cache = KernelCache(notify)
        self.fingerprint = f"numba {build_fingerprint()} numpy {np.__version__}"

    def route(self, plan: Plan, guide: Guide | None = None) -> NumbaRoute:
        return NumbaRoute(plan, self._cache, guide)

    def stream(self, seed: np.random.SeedSequence, precise: bool = True) -> NDArray[np.uint64]:
        return seeded_state(seed, precise)

    def point_filler(self) -> Callable[..., None]:
        signature = void(_MATRIX, uint64[:, ::1], uint64[:, :, ::1], int64, int64, _MATRIX)
        compiled = self._cache.function(points.fill_points, signature, _nrt=False)
        return partial(compiled, points.quantile_table())

    def summer(self) -> Callable[[Array], Array]:
        # Reordering the sums lets them vectorise. The order is still the same on every run.
        flags = {"contract", "reassoc"}
        compiled = self._cache.function(runtime.power_sums, void(_MATRIX, _MATRIX), fastmath=flags)

        def power_sums(values: Array) -> Array:
            sums = np.empty((len(values), 5))
            compiled(np.ascontiguousarray(values), sums)
            return sums

        return power_sums

    def counter(self, thresholds: Array) -> Callable[[Array], Array]:
        compiled = self._cache.function(runtime.count_below, void(_VECTOR, _VECTOR, _VECTOR))

        def count_below(values: Array) -> Array:
            hits = np.zeros(len(thresholds))
            compiled(values, thresholds, hits)
            return hits

        return count_below
