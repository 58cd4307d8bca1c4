"""Refusing a tolerance that would cost more than the spec allows."""

import numpy as np

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.sampling.source import AnySource


def refuse_if_too_costly(source: AnySource, state: Assessment, eps: float) -> None:
    # Even with no event at all, ruling one out takes about jump/eps samples.
    unseen = np.where(
        state.seen_variances > 0, 0, eps * np.sqrt(state.variances * state.counts[:, None])
    )
    least = allocate(source, state, eps, np.minimum(state.seen_variances + unseen, state.variances))
    require(source, least.work, eps, len(least.counts) - 1)


def require(source: AnySource, work: float, eps: float, finest: int) -> None:
    remedy = "Choose a larger eps; if the variance comes from unstable steps, a smaller levels.h0."
    source.require(work, f"Reaching eps = {eps:g}", remedy, finest)
