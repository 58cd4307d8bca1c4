"""Attempts at a run. Each begins with a pilot, and may give way to one on a better hierarchy."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.findings import counts_to_meet, first_counts, is_hopeless, work_of
from mlmc_cli.driver.hierarchy import Hierarchy, Pilot
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.restarts.residual import residual_excess
from mlmc_cli.driver.source import AnySource, Source
from mlmc_cli.errors import NumericalError, SpecError

_FEWEST_EVENTS, _CONSTANT_AFTER = 4, 128


def pilot_counts(source: AnySource) -> list[int]:
    """The pilot's samples on each level. Raises a LimitError if they cost too much."""
    hierarchy, ladder = source.hierarchy, source.hierarchy.ladder
    least, most, _ = ladder.limits
    finest = ladder.base + (0 if ladder.exact else ladder.pilot.finest)
    if least is not None:
        finest = max(least, min(finest, ladder.base + 1))
    counts = first_counts(ladder.pilot, min(finest, most))
    counts = counts_to_meet(source, counts, hierarchy.findings(math.inf, ()))
    what = f"The pilot on levels 0 to {len(counts) - 1}"
    remedy = "Lower levels.min." if least else hierarchy.advice.on_pilot
    source.require(work_of(source, counts), what, remedy, len(counts) - 1)
    return counts


def pilot(source: AnySource, purpose: str) -> list[Tally]:
    counts = pilot_counts(source)
    source.progress.expect(work_of(source, counts))
    tallies = source.draw([Chunk(purpose, level, 0, count) for level, count in enumerate(counts)])
    while (count := tallies[0].count) < source.hierarchy.ladder.pilot.until_varied:
        if _rests_on_events(tallies) or is_hopeless(
            source, source.hierarchy.findings(math.inf, tallies)
        ):
            break
        tallies[0] = Tally.pooled([tallies[0], *source.draw([Chunk(purpose, 0, count, 2 * count)])])
    return tallies


def _rests_on_events(tallies: list[Tally]) -> bool:
    """Whether level 0's variance rests on a few events, or it seems to be a constant by design."""
    first = tallies[0].moments["correction"]
    if first.variance.any():
        return bool(first.count >= _FEWEST_EVENTS * np.nanmax([*first.kurtosis, 1]))
    others = any(tally.moments["correction"].variance.any() for tally in tallies[1:])
    return others and first.count >= _CONSTANT_AFTER


_WORTH_IT = 1.5  # times less work, against a restart on the word of a few samples
_STRAY = 30.0  # times the finer paths' spread, which only a path thrown far out gives
_DEARER = 1.2  # √(V·C) of a further level over that of the finest, where paths are so loose
_LOOSE = 0.25  # of a path's variance, in a correction whose two paths have little in common
_PARTED = 0.6  # the same, where finer steps would not pay
_MOST_LATE_OVERFLOWS = 3  # each of these costs most of a run

T = TypeVar("T")


H = TypeVar("H", bound=Hierarchy)


class StartAgain(Exception):
    """Ends an attempt, so that `with_restarts` begins another with this hierarchy."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy


def better_hierarchy(
    hierarchy: Hierarchy, tallies: Sequence[Tally], state: Assessment, eps: float
) -> Hierarchy | None:
    """The cure for a failed coupling, wasted coarse levels or a large residual, if one is due."""
    restarts = hierarchy.restarts
    for level in range(_parted_from(tallies) or len(tallies), len(tallies)):
        if uncoupled := restarts.uncoupled(level):
            return uncoupled
    if (levels := wasted_levels(tallies, state, eps)) and (finer := restarts.refined(levels)):
        return finer
    excess = residual_excess(tallies, state, eps)
    return restarts.with_less_residual(excess, tallies) if excess else None


def _parted_from(tallies: Sequence[Tally]) -> int:
    """The level from which fine and coarse paths have little in common, as under chaos, or 0.

    At least the two finest levels must show that, since a single one may only be too coarse.
    """
    level = len(tallies)
    while level > 1:
        correction, fine = (tallies[level - 1].moments[name] for name in ("correction", "fine"))
        if not correction.variance.max() > _PARTED * fine.variance.max() > 0:
            break
        level -= 1
    return level if level <= len(tallies) - 2 else 0


def wasted_levels(tallies: Sequence[Tally], state: Assessment, eps: float) -> int:
    """How many of the coarsest levels to drop, so that the rest of the run is cheapest.

    The work is (Σ √(V_l·C_l))²/ε². A run that starts from level k has the variance and the cost of
    that level's fine path alone in place of the terms up to k.
    """
    spreads = np.sqrt(state.seen_variances.max(axis=1))
    roots = spreads * np.sqrt(state.efforts)
    errors = np.sqrt(state.seen_variances / state.counts[:, None])
    biased = np.abs(state.means) > 2 * errors + eps / 2
    best, least = 0, (roots.sum() ** 2 / eps**2 - state.spent) / _WORTH_IT
    for level, tally in enumerate(tallies[1:], 1):
        cost, fine = tally.cost_per_sample, tally.moments["fine"]
        effort = max(cost.path_work, cost.path_steps)
        variance = (fine.variance + 2 * fine.variance_se).max()
        # A rare outcome that level 0 has seen belongs to the finer paths too, unless it is absurd.
        implied = spreads[0] - spreads[1 : level + 1].sum()
        if 0 < implied < _STRAY * math.sqrt(variance):
            variance = max(variance, implied**2)
        # The new run takes two levels above its first, even if this one has had no need of them.
        further = max(level + 2 - state.finest, 0) * roots[-1] * _DEARER
        work = (math.sqrt(variance * effort) + roots[level + 1 :].sum() + further) ** 2 / eps**2
        # A level that is neither needed nor unstable would only be traded for finer ones, for ever.
        if not (biased[level:].any() or spreads[level] ** 2 > _LOOSE * variance):
            continue
        if variance > 0 and (work := work + 3 * Pilot().first * effort) < least:
            best, least = level, work
    return best


def scouted(source: Source[H]) -> tuple[Source[H], list[Tally]]:
    """A pilot that gets through, and the source that it came from. It is drawn only once.

    It shows the sizes of the outputs to whoever must know them before a run.
    """
    if not source.scouting:
        source.scouting = with_restarts(source, lambda own, tallies, _: (own, tallies), "scale")
    return source.scouting


def with_restarts(
    source: Source[H], attempt: Callable[[Source[H], list[Tally], float], T], purpose: str
) -> T:
    """The result of the first attempt that gets through.

    Each attempt is given its source, its pilot, and the work of the attempts before it.
    """
    first, abandoned, late = source.hierarchy, 0.0, 0
    while True:
        before, tallies = source.asked, []
        try:
            tallies = pilot(source, purpose)
            return attempt(source, tallies, abandoned)
        except StartAgain as again:
            better = again.hierarchy
        except (NumericalError, SpecError) as error:
            late += bool(tallies)
            finer = source.hierarchy.restarts.after_failure(error, first, in_pilot=not tallies)
            if not finer or late > _MOST_LATE_OVERFLOWS:
                raise
            better = finer
        abandoned += source.asked - before
        source = source.of(better)
