"""Plans as compiled routes."""

import os
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.engine.compiled import LANES
from mlmc_cli.engine.compiled.cache import KernelCache, build_fingerprint
from mlmc_cli.engine.compiled.entries import entry, kind
from mlmc_cli.engine.compiled.layout import LEG, aligned_zeros, quantile_table, seeded_state
from mlmc_cli.engine.compiled.stages import laid_out
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.guide import Guide, Guided
from mlmc_cli.engine.kernel import GivenDraws, Notify, Plan, Stage
from mlmc_cli.engine.lowering import lower
from mlmc_cli.engine.symbolic import Symbol

if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
    raise ImportError("NUMBA_DISABLE_JIT is set")

_VECTOR, _MATRIX, _INDICES, _WHOLE = kind(float), kind(float, 2), kind(np.int64), kind(np.int64, 0)
_WALK_KINDS = (
    *(kind(LEG), _VECTOR, _INDICES, _VECTOR, kind(np.uint64), _VECTOR),
    *(_MATRIX, _MATRIX, _INDICES, _MATRIX, _WHOLE, _INDICES),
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


@lru_cache(maxsize=64)
def _compiled(
    stage: Stage, variables: tuple[Symbol, ...], cache: KernelCache
) -> tuple[int, list[int], int]:
    """A stage's address, its table, and the rows of the tile that it needs. Draws come last."""
    rows = {symbol: row for row, symbol in enumerate([*variables, *stage.draws])}
    program, table, used = laid_out(lower(stage), rows)
    return cache.stage_address(stage.name, program), table, used


class NumbaRoute:
    """A plan whose stages are compiled. `run` walks it for any number of paths."""

    def __init__(
        self,
        plan: Plan,
        cache: KernelCache,
        walk: Callable[[str], Callable[..., None]],
        guide: Guide | None,
    ) -> None:
        self._rows = {variable: row for row, variable in enumerate(plan.variables())}
        self._outputs = np.array([self._rows[v] for v in plan.outputs], dtype=np.int64)
        carried = len(self._rows) - len(plan.totals)
        self._tile_rows = first_draw = len(self._rows)

        tables, compiled = [0], {}
        for stage in dict.fromkeys(leg.stage for leg in plan.legs):
            address, table, rows = _compiled(stage, tuple(self._rows), cache)
            compiled[stage] = address, len(tables)
            tables += table
            self._tile_rows = max(self._tile_rows, rows)

        lanes_at = self._add_lanes(guide, tables) if guide else {}
        constants, records = _Constants(), []
        pieces = (
            (number, piece)
            for number, leg in enumerate(plan.legs)
            for piece in (leg.one_by_one() if lower(leg.stage).reads_the_clock else [leg])
        )
        for number, leg in pieces:
            address, first_entry = compiled[leg.stage]
            counts = leg.repeats, leg.copies, len(leg.stage.normals), len(leg.stage.uniforms)
            values = lower(leg.stage).constant_values(leg.arguments)
            offsets = first_draw, constants.added(values), first_entry, self._tile_rows
            keeps = len(tables), len(leg.keeps)
            tables += [self._rows[each] for pair in leg.keeps.items() for each in pair]
            lanes = lanes_at[leg.stage] if guide and number < len(guide.trunk) else 0
            records.append((address, *counts, *offsets, lanes, *keeps, leg.time, leg.duration))
            self._tile_rows += carried * (leg.copies > 1)
        self._legs = np.array(records, dtype=LEG)
        self._shared = self._legs, np.concatenate(constants.parts), np.array(tables, dtype=np.int64)
        self._walk = walk("runtime.walk" if plan.running is None else "runtime.walk_while")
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
    """Runs plans as machine code, on tiles of paths. It is the default backend."""

    name = "numba"
    block = 1 << 17
    narrowest = LANES
    chunk_work = 1 << 25
    scramblings = 0

    def __init__(self, notify: Notify) -> None:
        self._cache = KernelCache(notify)
        self._walk = lru_cache(partial(entry, self._cache, kinds=_WALK_KINDS))
        self.fingerprint = f"numba {build_fingerprint()} numpy {np.__version__}"

    def route(self, plan: Plan, guide: Guide | None = None) -> NumbaRoute:
        return NumbaRoute(plan, self._cache, self._walk, guide)

    def stream(self, seed: np.random.SeedSequence, precise: bool = True) -> NDArray[np.uint64]:
        return seeded_state(seed, precise)

    def point_filler(self) -> Callable[..., None]:
        kinds = _MATRIX, kind(np.uint64, 2), kind(np.uint64, 3), _WHOLE, _WHOLE, _MATRIX
        return partial(entry(self._cache, "points.fill_points", kinds), quantile_table())

    def summer(self) -> Callable[[Array], Array]:
        # Reordering the sums lets them vectorise. The order is still the same on every run.
        compiled = entry(self._cache, "runtime.power_sums", [_MATRIX] * 2, ("contract", "reassoc"))

        def power_sums(values: Array) -> Array:
            sums = np.empty((len(values), 5))
            compiled(np.ascontiguousarray(values), sums)
            return sums

        return power_sums

    def counter(self, thresholds: Array) -> Callable[[Array], Array]:
        compiled = entry(self._cache, "runtime.count_below", [_VECTOR] * 3)

        def count_below(values: Array) -> Array:
            hits = np.zeros(len(thresholds))
            compiled(np.ascontiguousarray(values), thresholds, hits)
            return hits

        return count_below
