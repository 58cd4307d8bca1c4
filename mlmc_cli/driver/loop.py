"""The adaptive algorithm: Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

The tolerance is approached in stages, so that no large sum is spent on the word of a small
pilot. Work is counted, never timed, so a run can be replayed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally
from mlmc_cli.sampling.chunks import Chunk
from mlmc_cli.sampling.source import AnySource

_AIM = 0.85  # of eps²: the mean square error is itself an estimate, and needs some room
_GOOD_ENOUGH = 1.05  # times the aim
_STAGE_SLACK = 1.5  # the same, before the last stage
_BIAS_SHARE = 0.5  # of the aim, at most; more where no level can be added
_BIAS_SHARE_AT_CAP = 0.85
_STAGE = 2.5  # the tolerance falls by this factor from one stage to the next
_LAST_STAGE = 1.3
_PILOT, _FEWEST = 1024, 8
_DETERMINISTIC_STEPS = 4096  # without noise, a jump in the payoff shows on no single level


@dataclass(frozen=True)
class Run:
    tallies: Sequence[Tally]
    assessment: Assessment
    stopped: Literal["converged", "level cap"]


class _Allocation(NamedTuple):
    counts: Array  # its length says how many levels to use
    work: float


def pilot_counts(source: AnySource) -> list[int]:
    """The first samples, on the fewest levels that the spec allows."""
    case, levels = source.case, source.case.spec.levels
    finest = 0 if case.method.exact else 2
    if case.problem.sde.deterministic and not case.method.exact:
        while case.method.setup.steps(finest) < _DETERMINISTIC_STEPS:
            finest += 1
    finest = min(finest if levels.min is None else max(levels.min, min(finest, 1)), levels.max)
    counts = [max(_PILOT >> level, 4 * _FEWEST) for level in range(finest + 1)]
    work = sum(count * source.effort(level) for level, count in enumerate(counts))
    source.require(work, f"The pilot on levels 0 to {finest}", "Lower levels.min.", finest)
    return counts


def pilot(source: AnySource, purpose: str) -> list[Tally]:
    counts = pilot_counts(source)
    return source.draw([Chunk(purpose, level, 0, count) for level, count in enumerate(counts)])


def drive(source: AnySource, eps: float, purpose: str, later_work: float = 0.0) -> Run:
    tallies = pilot(source, purpose)
    state = assess(source.case, tallies)
    tolerance = math.inf
    while True:
        _refuse_if_too_costly(source, state, eps)
        source.progress.expect(_allocate(source, state, eps).work - _spent(state) + later_work)
        reached = math.sqrt(state.sampling_variance.max() + min(state.bias.max(), eps) ** 2)
        tolerance = _next_stage(min(tolerance, max(reached, eps * _LAST_STAGE)), eps)
        while (wanted := _wanted(source, state, tolerance, final=tolerance == eps)) is not None:
            tallies = _topped_up(source, tallies, wanted, purpose, eps)
            state = assess(source.case, tallies)
        if tolerance == eps:
            met = state.squared_error.max() <= eps**2
            return Run(tallies, state, "converged" if met else "level cap")


def _next_stage(tolerance: float, eps: float) -> float:
    return eps if tolerance <= eps * _LAST_STAGE else max(tolerance / _STAGE, eps * _LAST_STAGE)


def _spent(state: Assessment) -> float:
    return float(state.counts @ state.efforts)


def _wanted(source: AnySource, state: Assessment, tolerance: float, final: bool) -> Array | None:
    """The samples that each level should have next, or None once the stage is done."""
    aim = _AIM * tolerance**2
    slack = _GOOD_ENOUGH if final else _STAGE_SLACK
    if (
        state.squared_error.max() <= aim * slack
        and state.bias.max() ** 2 <= aim * _BIAS_SHARE * slack
    ):
        return None
    counts = _allocate(source, state, tolerance).counts
    if len(counts) == len(state.counts):
        if (state.sampling_variance <= _budget(state.bias, aim) * _GOOD_ENOUGH).all():
            return None
    elif state.sampling_variance.max() > _STAGE_SLACK * aim:
        # These samples are needed whatever the bias, and may show that no further level is.
        counts = _optimal_counts(state.variances / aim, state.efforts, state.counts)
    else:
        # One level at a time, with a part of its samples, because its mean may change the plan.
        return np.append(state.counts, max(math.ceil(counts[state.finest + 1] / 4), _FEWEST))
    return np.minimum(counts, state.counts * 4 * _STAGE**2)


def _budget(bias: Array, aim: float) -> Array:
    """What the bias leaves for the variance. If the tolerance is out of reach, half of it."""
    return np.where(bias**2 <= _BIAS_SHARE_AT_CAP * aim, aim - np.minimum(bias**2, aim), aim / 2)


def _allocate(
    source: AnySource, state: Assessment, tolerance: float, variances: Array | None = None
) -> _Allocation:
    """The cheapest number of levels, with the optimal samples on each."""
    aim, cap = _AIM * tolerance**2, source.case.spec.levels.max
    variances = state.variances if variances is None else variances
    efforts, have, bias = state.efforts, state.counts, state.bias
    best: _Allocation | None = None
    for finest in range(state.finest, max(cap, state.finest) + 1):
        if finest > state.finest:
            variances = np.vstack([variances, variances[-1] * state.variance_decay.ratios[finest]])
            efforts, have = np.append(efforts, source.effort(finest)), np.append(have, _FEWEST)
            bias = bias * (1 - state.mean_decay.ratios[finest] / state.mean_decay.tail(finest - 1))
        if bias.max() ** 2 > _BIAS_SHARE * aim and finest < cap:
            continue
        counts = _optimal_counts(variances / _budget(bias, aim), efforts, have)
        allocation = _Allocation(counts, float(counts @ efforts))
        # A further level's cost is only a guess, so it has to pay with something to spare.
        if best and allocation.work + 0.25 * counts[-1] * efforts[-1] > 0.998 * best.work:
            break
        best = allocation
    assert best is not None
    return best


def _optimal_counts(shares: Array, efforts: Array, have: Array) -> Array:
    """The least work with Σ share/count ≤ 1 for each output, and no sample given back."""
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


def _refuse_if_too_costly(source: AnySource, state: Assessment, eps: float) -> None:
    # Even with no event at all, ruling one out takes about jump/eps samples.
    unseen = np.where(
        state.seen_variances > 0, 0, eps * np.sqrt(state.variances * state.counts[:, None])
    )
    least = _allocate(
        source, state, eps, np.minimum(state.seen_variances + unseen, state.variances)
    )
    _require(source, least.work, eps, len(least.counts) - 1)


def _require(source: AnySource, work: float, eps: float, finest: int) -> None:
    remedy = "Choose a larger eps; if the variance comes from unstable steps, a smaller levels.h0."
    source.require(work, f"Reaching eps = {eps:g}", remedy, finest)


def _topped_up(
    source: AnySource, tallies: list[Tally], wanted: Array, purpose: str, eps: float
) -> list[Tally]:
    have = [tally.count for tally in tallies] + [0] * (len(wanted) - len(tallies))
    efforts = [tally.cost_per_sample.effort for tally in tallies]
    efforts += [source.effort(level) for level in range(len(tallies), len(wanted))]
    _require(source, float(wanted @ efforts), eps, len(wanted) - 1)
    ranges = [Chunk(purpose, n, have[n], int(end)) for n, end in enumerate(wanted) if end > have[n]]
    result = dict(enumerate(tallies))
    for chunk, tally in zip(ranges, source.draw(ranges), strict=True):
        result[chunk.level] = Tally.pooled([result[chunk.level], tally]) if chunk.start else tally
    return list(result.values())


def single_level_samples(run: Run, eps: float) -> tuple[int, float]:
    """The level and the samples with which ordinary Monte Carlo is cheapest at the same error."""
    state, aim = run.assessment, _AIM * eps**2
    reliable = [tally for tally in run.tallies if tally.count >= _PILOT and tally.cost.work]
    variance = (reliable or run.tallies)[-1].moments["fine"].variance
    tails = np.cumsum(state.means[::-1], axis=0)[::-1]
    options, bias = [], state.bias
    for level in range(state.finest, -1, -1):
        if level < state.finest:
            bias = np.maximum(bias, np.abs(tails[level + 1]) + state.bias)
            if bias.max() ** 2 > _BIAS_SHARE_AT_CAP * aim:
                break
        count = max(math.ceil((variance / _budget(bias, aim)).max()), 1)
        cost = run.tallies[level].cost_per_sample
        options.append((count * max(cost.path_work, cost.path_steps), level, count))
    return min(options)[1:]
