"""A backend that feeds another one with scrambled Sobol points. Estimators see no difference."""

import math
import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import SCRAMBLINGS
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.guide import Guided, guide_of
from mlmc_cli.engine.kernel import Backend, Plan
from mlmc_cli.engine.scrambling import KEYS, Words

_BLOCK = 1 << 15  # numbers at a time, which stay in the second-level cache
_WHOLE_TILES = 128
_PER_THREAD = threading.local()


@dataclass
class SobolStream:
    """Where a chunk stands in the scrambled points, and its pseudo-random stream."""

    random: Any  # for what the points leave open
    scrambling: tuple[int, ...]  # the seed of the keys: the same for all chunks of a level
    position: int  # the next sample


class _SobolRoute:
    def __init__(self, plan: Plan, inner: Backend) -> None:
        self._guide, self._outputs = guide_of(plan), len(plan.outputs)
        self._route, self._fill = inner.route(plan, self._guide), inner.point_filler()
        self._table = self._guide.directions
        self._width = (
            max(_BLOCK // max(len(self._table), 1) // inner.narrowest, 1) * inner.narrowest
        )

    def run(self, stream: SobolStream, count: int, source: Array | None = None) -> Array:
        rows, parts = len(self._table), []
        scratch = _scratch(2 * rows * self._width)
        keys = scrambling_keys(stream.scrambling, rows)
        for first in range(0, count, self._width):
            width = min(self._width, count - first)
            shape = 2, rows, width + -width % _WHOLE_TILES
            numbers, sums = scratch[: math.prod(shape)].reshape(shape)
            self._fill(
                self._table, keys, stream.position // SCRAMBLINGS, self._guide.normal_rows, numbers
            )
            parts.append(
                self._route.run(
                    Guided(stream.random, self._guide.sums(numbers, sums)), width, source
                )
            )
            stream.position += width
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def _scratch(size: int) -> Array:
    """Kept by each thread, because fresh memory costs more than filling it does."""
    if len(getattr(_PER_THREAD, "numbers", ())) <= size:
        _PER_THREAD.numbers = np.empty(size + 1)
    return _PER_THREAD.numbers


@lru_cache(maxsize=64)
def scrambling_keys(scrambling: tuple[int, ...], rows: int) -> Words:
    return np.random.PCG64(scrambling).random_raw((rows, KEYS, SCRAMBLINGS))


class SobolBackend:
    """Every count of samples is a multiple of the scramblings."""

    scramblings = SCRAMBLINGS

    def __init__(self, inner: Backend) -> None:
        self.inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def route(self, plan: Plan) -> _SobolRoute:
        return _SobolRoute(plan, self.inner)
