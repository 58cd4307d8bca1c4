"""A backend on which the caller gives the numbers that decide each path's coarse shape."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.guide import Guide, Guided
from mlmc_cli.engine.kernel import Backend, Plan

_WHOLE_TILES = 128


@dataclass
class GivenStream:
    """The caller's own numbers for the coarse shape, and a stream for all the others."""

    random: Any  # for what the numbers leave open
    numbers: Array  # a row for each of the guide's, and a column for each path

    def __deepcopy__(self, memo: dict[int, Any]) -> "GivenStream":
        return GivenStream(deepcopy(self.random), self.numbers)


class _GivenRoute:
    def __init__(self, plan: Plan, inner: Backend) -> None:
        self._guide = Guide(plan)
        self._route = inner.route(plan, self._guide)

    def run(self, stream: GivenStream, count: int, source: Array | None = None) -> Array:
        numbers = np.pad(stream.numbers, [(0, 0), (0, -count % _WHOLE_TILES)], constant_values=0.5)
        sums = self._guide.sums(numbers, np.empty_like(numbers))
        return self._route.run(Guided(stream.random, sums), count, source)


class GivenBackend:
    """Wraps another backend, so that no estimator knows where its noise comes from."""

    def __init__(self, inner: Backend) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def route(self, plan: Plan) -> _GivenRoute:
        return _GivenRoute(plan, self._inner)
