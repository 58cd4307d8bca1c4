"""Why a run has ended short of its tolerance."""

import math

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.goals import Goal

LOST_IN_ZERO = (
    "the value cannot be told from 0, so no share of it can be reached. Give eps as well as rtol."
)


def why_missed(state: Assessment, goal: Goal) -> str:
    """A clause on the cause, and a sentence with the remedy."""
    eps = goal.achieved(state)
    if goal.lost_in_zero(state):
        return LOST_IN_ZERO
    bias = state.bias.max()
    size = f"about {bias:.2g}" if math.isfinite(bias) else "unknown"
    return (
        f"at the cap, level {state.finest}, the bias is {size}, against eps = {eps:g}. "
        "Raise levels.max, lower levels.h0, or choose a larger eps."
    )
