"""Starting again, mostly from a finer grid: the coarsest overflows, or costs more than it saves."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mlmc_cli.choice.case import AnyCase, S
from mlmc_cli.choice.method import Method
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.pilot import PILOT, faithful_level, pilot
from mlmc_cli.engine.moments import Tally
from mlmc_cli.errors import NumericalError
from mlmc_cli.sampling.source import Source

_WORTH_IT = 1.5  # times less work, against a restart on the word of a few samples
_STRAY = 30.0  # times the finer paths' spread, which only a path thrown far out gives
_LOOSE = 0.25  # of a path's variance, in a correction whose two paths have little in common
_MOST_STEPS = 1 << 14  # on level 0: paths that still overflow show an explosion
_MOST_LATE_OVERFLOWS = 3  # each of these costs most of a run

T = TypeVar("T")


class StartAgain(Exception):
    def __init__(self, method: Method) -> None:
        self.method = method


def may_refine(case: AnyCase) -> bool:
    reading = case.method.reading
    free = case.spec.levels.h0 is None and not case.method.exact
    return free and (not reading.plainly_stable or bool(reading.time_scale or faithful_level(case)))


def wasted_levels(tallies: Sequence[Tally], state: Assessment, eps: float) -> int:
    """How many of the coarsest levels to drop, so that the rest of the run is cheapest."""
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
        work = (math.sqrt(variance * effort) + roots[level + 1 :].sum()) ** 2 / eps**2
        # A level that is neither needed nor unstable would only be traded for finer ones, for ever.
        if not (biased[level:].any() or spreads[level] ** 2 > _LOOSE * variance):
            continue
        if variance > 0 and (work := work + 3 * PILOT * effort) < least:
            best, least = level, work
    return best


def with_restarts(
    source: Source[S], attempt: Callable[[Source[S], list[Tally], float], T], purpose: str
) -> T:
    """The first attempt that gets through. Each gets its pilot, and the work of those before it."""
    first, abandoned, late = source.case.method.setup.first_steps, 0.0, 0
    while True:
        setup, before, tallies = source.case.method.setup, source.asked, []
        try:
            tallies = pilot(source, purpose)
            return attempt(source, tallies, abandoned)
        except StartAgain as again:
            method = again.method
        except NumericalError:
            late += bool(tallies)
            hopeless = setup.first_steps >= max(0 if setup.span else _MOST_STEPS, 64 * first)
            if not may_refine(source.case) or hopeless or late > _MOST_LATE_OVERFLOWS:
                raise
            method = source.case.method.from_level(1 if tallies or setup.refinement > 2 else 2)
        abandoned += source.asked - before
        source = source.with_method(method)
