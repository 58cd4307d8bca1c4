"""The tolerance of each row, where it depends on a value that is not yet known."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.goals import CLEAR_OF_ZERO, has_tried_enough
from mlmc_cli.driver.loop import Run
from mlmc_cli.driver.moments import Array


class Targets:
    """Each row may have the larger of its own `eps` and `rtol` times the size of its curve.

    A *curve* is `times` rows of one output and statistic, and its size is their largest value. A
    curve near 0 may also have its `floor`, but no more than `rtol` times the largest curve.
    """

    def __init__(self, eps: Array, rtol: float, times: int, floors: Array | None = None) -> None:
        self.eps, self.rtol, self._times = eps, rtol, times
        self._floors = 0 * eps if floors is None else floors
        self._scouted = np.full(len(eps), np.nan)  # the sizes that runs of their own have found
        self.least_aims = 0 * eps  # so that no large sum is planned on a value that may be 0
        self.lost = np.zeros(len(eps), dtype=bool)

    def _largest(self, values: Array) -> Array:
        """For each row, the largest absolute value in its curve."""
        return np.abs(np.reshape(values, (-1, self._times))).max(axis=1).repeat(self._times)

    def _asked(self, values: Array) -> Array:
        sizes = self._largest(values)
        sizes = np.where(sizes > 0, sizes, np.nan_to_num(self._scouted))
        floors = np.minimum(self._floors, self.rtol * sizes.max())
        return np.maximum.reduce([self.eps, self.rtol * sizes, floors])

    def tolerances(self, values: Array) -> Array:
        """A curve that is 0 borrows the largest tolerance, and converges only with no error."""
        asked = self._asked(values)
        return np.where(asked > 0, asked, asked.max() or self.rtol or 1.0)

    def learn(self, run: Run[Any]) -> NDArray[np.bool_]:
        """Takes note of a run's errors. Gives the rows that much work cannot tell from 0."""
        errors = self._largest(np.sqrt(run.assessment.squared_error))
        by_share = (self.eps == 0) & (self._floors < errors / 100)
        unclear = (
            by_share & (self._largest(run.values) < CLEAR_OF_ZERO * errors) & (errors < np.inf)
        )
        unclear &= ~(self._scouted > 0)
        self.lost = unclear & (has_tried_enough(run.assessment) | (self._scouted == 0))
        self.least_aims = np.where(self.lost, errors, errors / 4) * unclear
        return self.lost.copy()

    def unseen(self, run: Run[Any]) -> Iterator[range]:
        """The curves that are 0 on every sample, though the payoff has other outcomes."""
        blank = (self._asked(run.values) == 0) & np.isnan(self._scouted)
        blank &= self._largest(run.assessment.squared_error) > 0
        firsts = np.flatnonzero(blank[:: self._times]) * self._times
        return (range(first, first + self._times) for first in firsts)

    def scouted(self, rows: range, size: float) -> None:
        self._scouted[rows] = size
        self.lost[rows] = not size
        self.least_aims[rows] *= not size
