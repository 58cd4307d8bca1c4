"""A second opinion on a run, with enough samples to tell the two apart.

The opinion's levels have the same means as the run's, so the two are compared on the same levels,
and no bias enters. An opinion that is too noisy to show a gap of a few ε confirms nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.allocation import optimal_counts
from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.findings import first_counts, work_of
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.source import AnySource

_PURPOSE = "second opinion"
_CLEAR = 3.5  # standard errors
# The standard error to reach, over eps. A gap that is sampled path by path is far cheaper.
_AIM_OF_A_GAP, _AIM = 0.5, 1.5
# A run that is cheap to repeat is overruled on less evidence, measured more closely.
_KEEN_CLEAR, _KEEN_AIM = 2.0, 0.5
_MOST_GROWTH = 8.0  # in one round, because a small sample can overstate a variance
# With this many samples, a forecast this many times above the limit on work is believed.
_FIRM, _HOPELESS = 8192, 2.0
_FAR_NOISIER = 4.0  # times the run's variance


class Opinion(NamedTuple):
    """`gap` is the largest that stands clear of the noise, and 0 if none does."""

    gap: float
    decisive: bool  # whether it had the samples to show a gap
    from_jumps: bool = False  # whether its samples show jumps that the run's have missed


def opinion_on(
    source: AnySource,
    run: Sequence[Tally],
    state: Assessment,
    eps: float,
    usual: float,
    most: float,
    keen: bool = False,
) -> Opinion:
    """Compares `source` with the run, on as many levels as the `usual` work pays for.

    The first level alone may take the `most` work. A `keen` opinion goes on to look for a smaller
    gap, if the usual work pays for that.
    """
    hierarchy, spent_before = source.hierarchy, source.asked
    aim = eps * (_AIM_OF_A_GAP if hierarchy.checks.is_a_gap else _AIM)
    fewest = min(hierarchy.ladder.base + 1, len(run))
    counts = first_counts(hierarchy.ladder.pilot, state.finest)
    while len(counts) > fewest and work_of(source, counts) > usual / 4:
        counts.pop()
    if work_of(source, counts) > most:
        return Opinion(0.0, decisive=False)
    # A gap may be tiny on all but a few paths. If those add 8 eps, about four of them are met.
    to_meet_a_jump = (
        np.max(hierarchy.unseen_size(True)) / (2 * eps) if hierarchy.checks.is_a_gap else 0
    )
    least = int(min(to_meet_a_jump, usual / 2 / source.effort(0)))
    tallies = source.draw([Chunk(_PURPOSE, level, 0, n) for level, n in enumerate(counts)])
    while True:
        own = assess(hierarchy, tallies)
        if not hierarchy.checks.is_a_gap:
            # A smaller bump varies no less than a wider one, unless it has yet to meet its events.
            floor = np.minimum(state.seen_variances, state.variances)[: len(tallies)]
            own = replace(own, variances=np.maximum(own.variances, floor))
        if hierarchy.checks.is_a_gap and (spread := _missed_spread(tallies[0], state, eps)):
            return Opinion(spread, decisive=True, from_jumps=True)
        if gap := _clear_gap(source, own, tallies, state, run, eps / 2, _CLEAR):
            return Opinion(gap, decisive=True, from_jumps=_has_larger_events(tallies[0], run[0]))
        if own.sampling_variance.max() <= aim**2 and own.counts[0] >= least:
            closer = optimal_counts(own.variances / (_KEEN_AIM * eps) ** 2, own.efforts, own.counts)
            if not keen or closer @ own.efforts > usual:
                return Opinion(0.0, decisive=True)
            tallies = source.topped_up(tallies, closer, _PURPOSE)
            gap = _clear_gap(
                source, assess(hierarchy, tallies), tallies, state, run, 0, _KEEN_CLEAR
            )
            return Opinion(gap, decisive=True)
        wanted = optimal_counts(own.variances / (0.9 * aim) ** 2, own.efforts, own.counts).copy()
        wanted[0] = max(wanted[0], least)
        step = np.minimum(wanted, _MOST_GROWTH * own.counts)
        work = source.asked - spent_before + (step - own.counts) @ own.efforts
        limit = usual if len(tallies) > fewest else most
        is_firm = own.counts[0] >= _FIRM and not hierarchy.ladder.sobol  # whose gain still grows
        hopeless = is_firm and wanted @ own.efforts > _HOPELESS * limit
        if work <= limit and not hopeless:
            tallies = source.topped_up(tallies, step, _PURPOSE)
        elif len(tallies) > fewest:
            tallies = tallies[:-1]
        else:
            return Opinion(0.0, decisive=False)


def _missed_spread(first: Tally, state: Assessment, eps: float) -> float:
    """The spread of the gaps on level 0, if it is far above that of the run's own samples.

    A difference over a bump is a mean of the path's own derivatives, so it varies no more than they
    do. If it varies far more, the run has missed the paths where they are large.
    """
    gaps = first.moments["correction"]
    least = gaps.variance - 2 * gaps.variance_se
    missed = least > _FAR_NOISIER * state.seen_variances[0] + eps**2
    return float(np.sqrt(least[missed].max(initial=0)))


def _has_larger_events(own: Tally, run: Tally) -> bool:
    """Across a kink, a gap is no larger than the derivatives beside it. Across a jump it is."""
    ours, theirs = own.moments["correction"], run.moments["correction"]
    usual = theirs.squared_event_size + theirs.mean**2
    return bool((ours.squared_event_size > _FAR_NOISIER * usual).any())


def _clear_gap(
    source: AnySource,
    own: Assessment,
    tallies: Sequence[Tally],
    state: Assessment,
    run: Sequence[Tally],
    slack: float,
    errors: float,
) -> float:
    """The largest gap that is beyond the slack and the residuals by so many standard errors."""
    levels = len(tallies)
    gaps = own.means.sum(axis=0)
    variance = own.sampling_variance
    allowed = slack + _residual(tallies)
    if not source.hierarchy.checks.is_a_gap:
        gaps = gaps - state.means[:levels].sum(axis=0)
        variance = variance + (state.variances / state.counts[:, None])[:levels].sum(axis=0)
        allowed = allowed + _residual(run[:levels])
    clear = np.abs(gaps) > errors * np.sqrt(variance) + allowed
    return float(np.abs(gaps)[clear].max(initial=0))


def _residual(tallies: Sequence[Tally]) -> Array:
    """The size of the bias that finer levels do not cure, on these levels together."""
    means = [tally.moments["residual"].mean for tally in tallies if "residual" in tally.moments]
    return np.abs(np.sum(means, axis=0))
