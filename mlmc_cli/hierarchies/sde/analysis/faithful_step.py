"""Steps whose own error is larger than the noise.

All coarse paths then pass on the wrong side of a strike or a barrier, or bounce off a wall alike.
Their corrections vanish, and the levels look converged.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import (
    TIME,
    Absolute,
    Expr,
    Extremum,
    Less,
    LessEqual,
    parts,
    variables,
)
from mlmc_cli.hierarchies.sde.analysis.survey import Survey, walked
from mlmc_cli.problems.problem import Problem

MOST_STEPS = 4096  # where there is next to no noise, no number of steps would be enough
_BY_CHANCE = 6.0  # over the root of the paths, in spreads: between the medians of two surveys
_ROUNDING = 1e-9
_MOST_COMPARED = 32  # expressions


class _Band(NamedTuple):
    """Where an expression's values lie, while most paths are still going."""

    times: Array
    middle: Array
    spread: Array

    @staticmethod
    def of(survey: Survey, expression: Expr) -> "_Band":
        values = survey.values(expression)
        finite = np.isfinite(values)
        going = finite.mean(axis=1) > 0.5
        values = np.where(finite, values, np.nan)[going]
        counts = finite[going].sum(axis=1)
        middle = np.sort(values, axis=1)[np.arange(len(values)), counts // 2]  # NaN sorts last
        spread = np.nanstd(values, axis=1)
        # What noise reaches only through another component has next to none at first.
        spread = np.maximum(spread, spread[-1:]) + _ROUNDING * np.abs(middle).max(initial=1e-290)
        return _Band(survey.times[going], middle, spread)


def faithful_step(survey: Survey, h0: float) -> float:
    """A step that moves what the payoff sees by less than its spread. Infinite if all do."""
    problem, duration = survey.problem, survey.times[-1]
    h = survey.h * max(round(min(h0 / 2, duration / 4) / survey.h), 2)
    coarse = walked(problem, h, max(math.floor(duration / h + 1e-9), 1))
    functional = problem.functional
    seen = [functional.payout, *problem.watched_on_the_way]
    seen += functional.watching.on_dates.values() if functional.watching else ()
    used = set().union(*map(variables, seen))
    compared = [*_gaps(problem, seen), *(x for x in problem.sde.state if x in used)]
    with np.errstate(all="ignore"):
        errors = [_in_spreads(survey, coarse, each) for each in compared[:_MOST_COMPARED]]
    worst = max(errors, default=0.0) - _BY_CHANCE / math.sqrt(survey.states.shape[2])
    return max((h - survey.h) / worst, duration / MOST_STEPS) if worst > 1 else math.inf


def _in_spreads(fine: Survey, coarse: Survey, expression: Expr) -> float:
    right, rough = _Band.of(fine, expression), _Band.of(coarse, expression)
    if not len(right.times):
        return 0.0
    both = rough.times <= right.times[-1] + 2 * fine.h
    middle, spread = (np.interp(rough.times, right.times, each) for each in right[1:])
    return float((np.abs(rough.middle - middle) / spread)[both].max(initial=0))


def watched_gaps(problem: Problem) -> list[Expr]:
    watches = problem.functional.watching.watches if problem.functional.watching else ()
    jumps = [each for watch in watches for each in parts(watch.underlying, Less, LessEqual)]
    return _gaps(problem, jumps)


def crossing_step(survey: Survey) -> float:
    """A step in which the paths do not all pass over a condition that the payoff watches."""
    speed = 0.0
    for gap in watched_gaps(survey.problem)[:_MOST_COMPARED]:
        with np.errstate(all="ignore"):
            band = _Band.of(survey, gap)
        if len(band.times) > 1:
            travelled = np.ptp(band.middle) / np.median(band.spread)
            speed = max(speed, travelled / np.ptp(band.times))
    return max(1 / speed, survey.times[-1] / MOST_STEPS) if speed else math.inf


def _gaps(problem: Problem, expressions: Iterable[Expr]) -> list[Expr]:
    """The functions of the state at whose zeros the expressions jump or bend."""
    nodes = {
        node for each in expressions for node in parts(each, Less, LessEqual, Extremum, Absolute)
    }
    gaps = (node.args[0] - sum(node.args[1:2]) for node in nodes)
    state = set(problem.sde.state)
    return sorted((gap for gap in gaps if set() < variables(gap) - {TIME} <= state), key=str)
