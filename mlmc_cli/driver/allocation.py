"""How many levels, and how many samples on each, reach a tolerance with the least work."""

from typing import NamedTuple

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.source import AnySource

BIAS_SHARE_AT_CAP = 0.85  # of the aim, where no level can be added
_MARGIN = 0.25  # of a further level's cost, which is only a guess
_LEAST_SAVING = 0.002  # so that no level is added for a gain within rounding


class Allocation(NamedTuple):
    """The samples on each level, and their total work."""

    counts: Array  # its length says how many levels to use
    work: float


def variance_budget(bias: Array, aim: float) -> Array:
    """What the bias leaves for the variance. If the tolerance is out of reach, half of it."""
    return np.where(bias**2 <= BIAS_SHARE_AT_CAP * aim, aim - np.minimum(bias**2, aim), aim / 2)


def allocate(
    source: AnySource, state: Assessment, tolerance: float, variances: Array | None = None
) -> Allocation:
    """The cheapest number of levels, with the optimal samples on each.

    Levels beyond the finest get the variance and the mean that the observed decay predicts. One is
    added for as long as the bias is over its share, or the smaller bias saves more than it costs.
    """
    aim, cap = settings.AIM * tolerance**2, source.hierarchy.limits.max_level
    variances = state.variances if variances is None else variances
    efforts, have, bias = state.efforts, state.counts, state.bias
    best: Allocation | None = None
    for finest in range(state.finest, max(cap, state.finest) + 1):
        if finest > state.finest:
            variances = np.vstack([variances, variances[-1] * state.variance_decay.ratios[finest]])
            efforts, have = (
                np.append(efforts, source.effort(finest)),
                np.append(have, source.hierarchy.pilot.new_level),
            )
            bias = bias * (1 - state.mean_decay.ratios[finest] / state.mean_decay.tail(finest - 1))
        if bias.max() ** 2 > settings.BIAS_SHARE * aim and finest < cap:
            continue
        counts = optimal_counts(variances / variance_budget(bias, aim), efforts, have)
        allocation = Allocation(counts, float(counts @ efforts))
        if best and not _pays(allocation, counts[-1] * efforts[-1], best):
            break
        best = allocation
    assert best is not None
    return best


def _pays(further: Allocation, on_new_level: float, best: Allocation) -> bool:
    return further.work + _MARGIN * on_new_level <= (1 - _LEAST_SAVING) * best.work


def optimal_counts(shares: Array, efforts: Array, have: Array) -> Array:
    """The cheapest counts N_l with Σ share_l/N_l ≤ 1 for each output, and N_l ≥ have_l.

    By Lagrange's method, N_l is proportional to √(share_l/effort_l). A level that has more than
    that already is held fixed, and the others are worked out again.
    """
    shape = np.sqrt(shares.max(axis=1) / efforts)
    free = shape > 0
    counts = have
    while free.any():
        left = 1 - (shares[~free] / have[~free, None]).sum(axis=0)
        scale = ((shares[free] / shape[free, None]).sum(axis=0) / np.maximum(left, 1e-3)).max()
        counts = np.where(free, np.maximum(np.ceil(scale * shape), have), have)
        if not (ample := free & (counts == have)).any():
            break
        free &= ~ample
    return counts
