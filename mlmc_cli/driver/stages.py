"""The way down to a tolerance goes in stages, because a small pilot can overstate a variance."""

import math

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.allocation import allocate, optimal_counts, variance_budget
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.doubling import by_doubling
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.source import AnySource

_LAST_STAGE = 1.3  # a short last stage, so that the final counts rest on nearly all the samples
_GOOD_ENOUGH = 1.05  # times the aim, against a string of tiny top-ups
_STAGE_SLACK = 1.5  # the same, before the last stage
_MOST_GROWTH = 25.0  # in one round, against a variance that one outlier has inflated
_FIRST_SHARE = 0.25  # of a new level's samples: its mean may change the plan


def next_tolerance(state: Assessment, last: float, eps: float) -> float:
    """The tolerance of the stage after one that had the tolerance `last`."""
    reached = math.sqrt(state.sampling_variance.max() + min(state.bias.max(), eps) ** 2)
    last = min(last, reached)
    return eps if last <= eps * _LAST_STAGE else max(last / settings.STAGE, eps * _LAST_STAGE)


def wanted_counts(
    source: AnySource, state: Assessment, tolerance: float, final: bool
) -> Array | None:
    """The samples that each level should have next, or None once the stage is done."""
    aim = settings.AIM * tolerance**2
    enough = aim * (_GOOD_ENOUGH if final else _STAGE_SLACK)
    if (
        state.squared_error.max() <= enough
        and state.bias.max() ** 2 <= enough * settings.BIAS_SHARE
    ):
        return None
    counts = allocate(source, state, tolerance).counts
    if len(counts) == len(state.counts):
        if (state.sampling_variance <= variance_budget(state.bias, aim) * _GOOD_ENOUGH).all():
            return None
    elif state.sampling_variance.max() > _STAGE_SLACK * aim:
        # These samples are needed whatever the bias, and may show that no further level is.
        counts = optimal_counts(state.variances / aim, state.efforts, state.counts)
    else:
        first = math.ceil(counts[state.finest + 1] * _FIRST_SHARE)
        if source.hierarchy.sobol:
            first = 2 ** math.ceil(math.log2(min(first, state.counts[-1])))
        return np.append(state.counts, max(first, source.hierarchy.pilot.new_level))
    if source.hierarchy.sobol:
        return by_doubling(state, counts)
    return np.minimum(counts, state.counts * _MOST_GROWTH)
