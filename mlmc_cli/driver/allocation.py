"""How many levels, and how many samples on each, reach a tolerance with the least work."""

import math
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.source import AnySource

MOST_BIAS_SHARE = 0.85  # of the aim, for the squared bias
_MARGIN = 0.25  # of a further level's cost, which is only a guess
_LEAST_SAVING = 0.002  # so that no level is added for a gain within rounding


class Allocation(NamedTuple):
    """The samples on each level, and their total work."""

    counts: Array  # its length says how many levels to use
    work: float


def variance_budget(bias: Array, aim: float) -> Array:
    """What the bias leaves for the variance. If the tolerance is out of reach, half of it."""
    return np.where(bias**2 <= MOST_BIAS_SHARE * aim, aim - np.minimum(bias**2, aim), aim / 2)


def allocate(
    source: AnySource, state: Assessment, tolerance: float, variances: Array | None = None
) -> Allocation:
    """The cheapest number of levels, with the optimal samples on each.

    Levels beyond the finest get the variance and the mean that the observed decay predicts. One is
    added for as long as the bias is over its share, or the smaller bias saves more than it costs.
    """
    aim, ladder = settings.AIM * tolerance**2, source.hierarchy.ladder
    cap = min(ladder.limits.max_level, ladder.base if ladder.exact else math.inf)
    variances = state.variances if variances is None else variances
    efforts, have, bias = state.efforts, state.counts, state.bias
    best: Allocation | None = None
    for finest in range(state.finest, int(max(cap, state.finest)) + 1):
        if finest > state.finest:
            variances = np.vstack([variances, variances[-1] * state.variance_decay.ratios[finest]])
            efforts, have = (
                np.append(efforts, source.effort(finest)),
                np.append(have, source.hierarchy.ladder.pilot.new_level),
            )
            bias = bias * (1 - state.mean_decay.ratios[finest] / state.mean_decay.tail(finest - 1))
        if bias.max() ** 2 > MOST_BIAS_SHARE * aim and finest < cap:
            continue
        counts = optimal_counts(variances / variance_budget(bias, aim), efforts, have)
        allocation = Allocation(counts, float(counts @ efforts))
        if best and not _pays(allocation, counts[-1] * efforts[-1], best):
            break
        best = allocation
    assert best is not None
    return best


def least_allocation(source: AnySource, state: Assessment, eps: float) -> Allocation:
    """A forecast without the caution that few samples call for, which more of them will lift."""
    # Even with no event at all, ruling one out takes about jump/eps samples.
    unseen = np.where(
        state.seen_variances > 0, 0, eps * np.sqrt(state.variances * state.counts[:, None])
    )
    return allocate(source, state, eps, np.minimum(state.seen_variances + unseen, state.variances))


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


_LAST_STAGE = 1.3  # a run first aims this far above eps, so that its counts rest on most samples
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
    if state.squared_error.max() <= enough and state.bias.max() ** 2 <= enough * MOST_BIAS_SHARE:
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
        if source.hierarchy.ladder.sobol:
            first = 2 ** math.ceil(math.log2(min(first, state.counts[-1])))
        return np.append(state.counts, max(first, source.hierarchy.ladder.pilot.new_level))
    if source.hierarchy.ladder.sobol:
        return by_doubling(state, counts)
    return np.minimum(counts, state.counts * _MOST_GROWTH)


_POWER_OF_TWO_FROM = 4.0  # with this gain, a part of a doubling is worse than none
_DOUBLING, _SMALL_STEP = 2.6, 2**0.25  # what twice the points divide the variance by, at least
_MOST_MORE_POINTS = 16  # times, in one round: the gain is only a guess


def by_doubling(state: Assessment, counts: Array) -> Array:
    """Reaches the variance that `counts` aim at, with points for the level where they buy most."""
    target = (state.variances / counts[:, None]).sum(axis=0).max()
    variances, planned = state.variances / state.counts[:, None], state.counts.copy()
    gains = state.seen_variances.max(axis=1) > _POWER_OF_TWO_FROM * state.variances.max(axis=1)
    growth, fall = np.where(gains, 2, _SMALL_STEP), np.where(gains, _DOUBLING, _SMALL_STEP)
    while (totals := variances.sum(axis=0)).max() > target:
        bought = (
            variances[:, totals.argmax()]
            * (1 - 1 / fall)
            / (planned * (growth - 1) * state.efforts)
        )
        level = int(bought.argmax())
        if planned[level] >= _MOST_MORE_POINTS * state.counts[level]:
            break
        planned[level] *= growth[level]
        variances[level] /= fall[level]
    whole_powers = 2 ** np.round(np.log2(planned))
    return np.where(gains & (planned > state.counts), whole_powers, np.ceil(planned))
