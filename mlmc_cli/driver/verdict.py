"""Whether a run that has ended may be called converged."""

import math
from collections.abc import Iterable

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Requirement
from mlmc_cli.driver.requirements import unmet
from mlmc_cli.driver.source import AnySource


def failure_of(
    source: AnySource, state: Assessment, goal: Goal, requirements: Iterable[Requirement]
) -> str:
    """Why the error is not known to be within the goal, or nothing if it is."""
    eps = goal.achieved(state)
    if reason := unmet(source, list(state.counts), requirements):
        return reason
    if math.sqrt(state.squared_error.max()) <= eps < math.inf:
        return ""
    if goal.lost_in_zero(state):
        return (
            "the value cannot be told from 0, so no share of it can be reached. Give eps as well "
            "as rtol."
        )
    bias = state.bias.max()
    size = f"about {bias:.2g}" if math.isfinite(bias) else "unknown"
    return (
        f"at the cap, level {state.finest}, the bias is {size}, against eps = {eps:g}. "
        "Raise levels.max, lower levels.h0, or choose a larger eps."
    )
