"""Starting again with a better hierarchy, mostly one whose coarsest grid is finer."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.hierarchy import Hierarchy, Pilot
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.pilot import pilot
from mlmc_cli.driver.residual import residual_excess
from mlmc_cli.driver.source import Source
from mlmc_cli.errors import NumericalError, SpecError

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


def restart_if_better(
    hierarchy: Hierarchy, tallies: Sequence[Tally], state: Assessment, eps: float
) -> None:
    """Raises StartAgain for a failed coupling, wasted coarse levels or a large residual."""
    if (parted := _parted_from(tallies)) and (alone := _first_uncoupled(hierarchy, parted, state)):
        raise StartAgain(alone)
    if (levels := wasted_levels(tallies, state, eps)) and (finer := hierarchy.refined(levels)):
        raise StartAgain(finer)
    excess = residual_excess(tallies, state, eps)
    if excess and (better := hierarchy.with_less_residual(excess, tallies)):
        raise StartAgain(better)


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


def _first_uncoupled(hierarchy: Hierarchy, parted: int, state: Assessment) -> Hierarchy | None:
    return next(filter(None, map(hierarchy.uncoupled, range(parted, state.finest + 1))), None)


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


def scouted(source: Source[H], purpose: str) -> tuple[Source[H], list[Tally]]:
    """A pilot that gets through, and the source that it came from."""
    return with_restarts(source, lambda own, tallies, _: (own, tallies), purpose)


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
            finer = source.hierarchy.after_failure(error, first, in_pilot=not tallies)
            if not finer or late > _MOST_LATE_OVERFLOWS:
                raise
            better = finer
        abandoned += source.asked - before
        source = source.of(better)
