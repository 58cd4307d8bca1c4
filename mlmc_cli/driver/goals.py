"""When a run ends: at an error, at a share of its value, or at an amount of work."""

import math
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.moments import SCRAMBLINGS, Array
from mlmc_cli.driver.source import AnySource

CLEAR_OF_ZERO = 3.0  # times the error
_SAMPLES_FOR_ZERO, _WORK_FOR_ZERO = 1e6, 1e9  # after either, a value near zero is left at that
_PLANNED, _SPENT = 0.9, 0.7  # of a budget


class Goal(NamedTuple):
    """An absolute error `eps`, a relative one `rtol`, or a `budget` of work. 0 means not given.

    Of the two errors the looser one counts, and a budget overrules both.
    """

    eps: float = 0.0
    rtol: float = 0.0
    budget: float = 0.0

    def tolerance(self, source: AnySource, state: Assessment) -> float:
        """The error to aim at, as far as the samples tell."""
        if self.budget:
            return _affordable(source, state, _PLANNED * self.budget)
        asked = max(self.eps, self.rtol * _size(state))
        if self.rtol and _may_be_zero(state):  # no large sum is planned on such a value
            return max(asked, _error(state) / 4)
        return asked or 1e-100

    def achieved(self, state: Assessment) -> float:
        """The eps that a finished run is judged by."""
        return _error(state) if self.budget else max(self.eps, self.rtol * _size(state))

    def ends_early(self, state: Assessment) -> bool:
        """Whether the budget is used up, or a relative error has turned out to be unreachable."""
        if self.budget:
            return state.spent >= _SPENT * self.budget or not state.squared_error.any()
        return self.lost_in_zero(state)

    def lost_in_zero(self, state: Assessment) -> bool:
        """Whether a relative error alone is asked of a value that much work cannot tell from 0."""
        by_share_alone = self.rtol and not self.eps and not self.budget
        return bool(by_share_alone and _may_be_zero(state) and has_tried_enough(state))

    def within_budget(self, wanted: Array, have: Array, efforts: Array) -> Array:
        """The counts, cut back in proportion. A new level that it cannot pay for is left out."""
        more = np.maximum(wanted - have, 0)
        room = (self.budget - float(have @ efforts)) / max(float(more @ efforts), 1)
        if not self.budget or room >= 1:
            return wanted
        counts = np.floor((have + more * max(room, 0)) / SCRAMBLINGS) * SCRAMBLINGS
        return np.maximum(counts, have)[: len(counts) - (counts[-1] + have[-1] == 0)]


def has_tried_enough(state: Assessment) -> bool:
    """Whether a value that still cannot be told from 0 is left at that."""
    return bool(state.counts[0] >= _SAMPLES_FOR_ZERO or state.spent >= _WORK_FOR_ZERO)


def _size(state: Assessment) -> float:
    return float(np.abs(state.means.sum(axis=0)).max())


def _error(state: Assessment) -> float:
    return math.sqrt(state.squared_error.max())


def _may_be_zero(state: Assessment) -> bool:
    return _size(state) < CLEAR_OF_ZERO * _error(state) < math.inf


def _affordable(source: AnySource, state: Assessment, work: float) -> float:
    """The least error that this much work buys, by bisection."""
    high = min(_error(state), 1e100) or 1.0
    low = high / 64  # a forecast from further off means little
    for _ in range(10):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if allocate(source, state, middle).work > work else (low, middle)
    return high
