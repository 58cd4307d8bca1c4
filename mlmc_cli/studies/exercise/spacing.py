"""An American option as the limit of Bermudan ones, whose dates are doubled."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.symbolic import TIME, evaluate, variables
from mlmc_cli.hierarchies.sde.case import AnyCase
from mlmc_cli.problems.exercise import MOST_DATES, Schedule
from mlmc_cli.problems.payoffs.exercisable import FIRST_COUNT
from mlmc_cli.problems.shapes import Exercise
from mlmc_cli.transforms.statistics.outcomes import Measured

_MOST_COUNT = 1024
PROBING_COUNT = 1021  # a prime, so that its dates are none of the usual ones
_USUAL_RATIO, _SLOW_RATIO, _MOST_RATIO = 0.5, 0.71, 0.8  # of a doubling's gain to the last one's
_DOUBT = 0.25  # of an extrapolation


class Spacing(NamedTuple):
    """What all times add to the value on the rule's dates, and how far that may be off."""

    gain: float = 0.0
    doubt: float = 0.0
    factor: float = 1.0  # on the gap, since the rule's loss is extrapolated with its value


def most_dates(exercise: Exercise) -> int:
    return min(_MOST_COUNT, MOST_DATES - 2 * len(exercise.times))


def fewest_dates(case: AnyCase, trifle: float) -> int:
    """Dates must follow the equation, the discount and the payoff's own course in time.

    Otherwise all counts might miss the same thing, and agree. A `trifle` may lie between them.
    """
    problem, count = case.problem, FIRST_COUNT
    exercise, sde = problem.functional.exercise, problem.sde
    assert exercise
    paid = (exercise.factor * exercise.gain).xreplace(dict.fromkeys(exercise.own.memory, 1))
    paid = paid.xreplace({watch.summary: watch.underlying for watch in exercise.own.watches})
    start = sde.point(list(sde.start.values()), 0.0)

    def paid_at(times: ArrayLike) -> Array:
        return evaluate(paid, start | {TIME: np.array(times)}) + 0 * np.array(times)

    times = np.linspace(0, problem.horizon, 8 * _MOST_COUNT + 1)
    rate = max(case.method.analysis.reaction_rate, np.nan_to_num(case.spec.payoff.constant_rate))
    while 2 * count <= most_dates(exercise):
        dates = Schedule(exercise, problem.horizon, count).dates
        missed = np.nan_to_num(paid_at(times) - np.interp(times, dates, paid_at(dates))).max()
        if count >= 2 * rate * problem.horizon and missed <= trifle:
            break
        count *= 2
    return count


def may_pass_a_peak(case: AnyCase) -> bool:
    """Whether a path may foreseeably do better between two dates than on either.

    Nested counts of dates could then all share one best date, and agree. That is ruled out for a
    call or a put on a price whose noise hides its drift, in an equation that does not read t.
    """
    sde, exercise = case.problem.sde, case.problem.functional.exercise
    assert exercise
    formulas = [exercise.gain, *case.problem.along_the_path]
    if not exercise.is_plain or any(each.has(TIME) for each in formulas):
        return True
    step = case.problem.horizon / FIRST_COUNT
    variances = dict(zip(sde.state, sde.variances_at_start, strict=True))
    return any(jump.when is not None for jump in sde.jumps) or any(
        variances[x] <= sde.at_start(sde.drifts[x]) ** 2 * step for x in variables(exercise.gain)
    )


def extrapolated(values: Sequence[Measured], is_plain: bool) -> Spacing:
    """From the values with n/4, n/2 and n dates.

    For a plain call or put, what the dates lose falls as 1/n. Where a holder stops at a jump or a
    peak of the payoff, it falls only as 1/√n, and that is assumed until the values rule it out.
    """
    coarse, middle, fine = values
    first, last = middle.mean - coarse.mean, fine.mean - middle.mean
    noise = math.hypot(middle.error, fine.error)
    likely = _USUAL_RATIO
    slowest = likely if is_plain else _SLOW_RATIO
    if first > 4 * math.hypot(coarse.error, middle.error):
        low, high = ((last + side * noise) / (first - side * noise) for side in (-1, 1))
        likely = float(np.clip(low if is_plain else last / first, likely, _SLOW_RATIO))
        slowest = float(np.clip(low if is_plain else high, likely, _MOST_RATIO))
    tail = likely / (1 - likely)
    gain, most = max(last, 0) * tail, abs(last) * slowest / (1 - slowest)
    doubt = math.hypot(max(most - gain, _DOUBT * gain), tail * noise)
    return Spacing(gain, doubt, 1 + tail * (last > noise))
