"""When a run ends: at an error, at a share of its value, or at an amount of work."""

import math
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.allocation import Allocation, allocate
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


LOST_IN_ZERO = (
    "the value cannot be told from 0, so no share of it can be reached. Give eps as well as rtol."
)


def why_missed(state: Assessment, goal: Goal) -> str:
    """A clause on the cause, and a sentence with the remedy."""
    eps = goal.achieved(state)
    if goal.lost_in_zero(state):
        return LOST_IN_ZERO
    bias = state.bias.max()
    if bias < eps / 2:
        error = math.sqrt(state.sampling_variance.max())
        return (
            f"sampling ended with a standard error of {error:.2g}, against eps = {eps:g}. A few "
            "large samples may carry the variance, which mlmc kurtosis would show. Cap the payoff "
            "with min, or choose a larger eps."
        )
    size = f"about {bias:.2g}" if math.isfinite(bias) else "unknown"
    return (
        f"at the cap, level {state.finest}, the bias is {size}, against eps = {eps:g}. "
        "Raise levels.max, lower levels.h0, or choose a larger eps."
    )


# An early forecast can be many times too high. It is trusted more as the run nears its cost.
_MOST_SLACK = 30.0
_CHEAP, _MOST_TO_MAKE_SURE = 0.2, 1e8  # as a share of max_work, and as work


def refuse_if_too_costly(
    source: AnySource, state: Assessment, least: Allocation, eps: float
) -> None:
    """Raises a LimitError once the `least` work that reaches eps is clearly over max_work."""
    most = source.hierarchy.ladder.limits.max_work
    slack = (
        _MOST_SLACK
        if state.spent < min(_CHEAP * most, _MOST_TO_MAKE_SURE)
        else 1.0 + (most < 1e3 * state.spent)
    )
    if source.hierarchy.ladder.sobol and state.spent < min(_CHEAP * most, 10 * _MOST_TO_MAKE_SURE):
        slack = max(math.sqrt(least.work / state.spent), slack)  # the error may fall like 1/N
    if least.work > slack * most:
        require(source, least.work, eps, len(least.counts) - 1)


def require(source: AnySource, work: float, eps: float, finest: int) -> None:
    remedy = "Choose a larger eps; if the variance comes from unstable steps, a smaller levels.h0."
    source.require(work, f"Reaching eps = {eps:g}", remedy, finest)
