"""Refusing a tolerance that would cost more than the spec allows."""

import math

import numpy as np

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.source import AnySource

# An early forecast can be many times too high. It is trusted more as the run nears its cost.
_MOST_SLACK = 30.0
_CHEAP, _MOST_TO_MAKE_SURE = 0.2, 1e8  # as a share of max_work, and as work


def refuse_if_too_costly(source: AnySource, state: Assessment, eps: float) -> None:
    """Raises a LimitError once the forecast of the work is clearly over max_work."""
    # Even with no event at all, ruling one out takes about jump/eps samples.
    unseen = np.where(
        state.seen_variances > 0, 0, eps * np.sqrt(state.variances * state.counts[:, None])
    )
    least = allocate(source, state, eps, np.minimum(state.seen_variances + unseen, state.variances))
    most = source.hierarchy.limits.max_work
    slack = (
        _MOST_SLACK
        if state.spent < min(_CHEAP * most, _MOST_TO_MAKE_SURE)
        else 1.0 + (most < 1e3 * state.spent)
    )
    if source.hierarchy.sobol and state.spent < min(_CHEAP * most, 10 * _MOST_TO_MAKE_SURE):
        slack = max(math.sqrt(least.work / state.spent), slack)  # the error may fall like 1/N
    if least.work > slack * most:
        require(source, least.work, eps, len(least.counts) - 1)


def require(source: AnySource, work: float, eps: float, finest: int) -> None:
    remedy = "Choose a larger eps; if the variance comes from unstable steps, a smaller levels.h0."
    source.require(work, f"Reaching eps = {eps:g}", remedy, finest)
