"""How much a payoff can change when something happens that no sample has shown."""

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, ZERO, Expr, evaluate, variables
from mlmc_cli.hierarchies.sde.analysis.formula_range import range_of
from mlmc_cli.hierarchies.sde.analysis.steepness import lines_through
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point, Sde

_STEPS_TO_LEAVE = 10  # of level 0
_MOST_COMPONENTS, _DISTANCES = 4, np.geomspace(1e-6, 1e6, 512)  # in units of the start


def outcome_sizes(survey: Survey, h0: float) -> Array:
    """The range of each output over the paths' region and a little beyond, in its own units.

    Each comparison, kink and table in it is also taken past where the paths go, so that
    `1e6*(x > 50)` has the size 1e6 even where no path comes near 50.
    """
    problem, lines = survey.problem, lines_through(survey, 256)
    if not (rule := problem.functional.stopping):
        # Without a domain, nothing keeps such a component from the other side of zero.
        signed = _may_cross_zero(problem.sde)
        wider = [lines_through(survey, 256, signed)] if signed else []
        pairs = zip(problem.straight_payouts, problem.payouts_with_early_dates, strict=True)
        return np.array([range_of(list(dict.fromkeys(pair)), lines, *wider) for pair in pairs])
    time = _longest_stay(survey, h0)
    lines[TIME] = time * np.linspace(0, 1, 256)
    at_the_end = range_of([problem.functional.payout, rule.terminal], lines)
    at_the_end = max(at_the_end, range_of([problem.functional.payout], _exits(problem, time)))
    return np.array([at_the_end + time * range_of([rule.source, ZERO], lines)])


def prize_size(survey: Survey, h0: float) -> float:
    """The range of what a stopped path is paid at its start and at the exits nearest to that.

    Far along the trial paths a boundary value may be huge, but no path leaves there. Nor does a
    source count in full there if it is discounted.
    """
    problem, rule = survey.problem, survey.problem.functional.stopping
    assert rule
    time = _longest_stay(survey, h0)
    start = problem.sde.point(list(np.array([*problem.sde.start.values()])), np.float64(0))
    at_exits = range_of([problem.functional.payout, ZERO], _exits(problem, time))
    return max(at_exits, range_of([rule.terminal], start), time * range_of([rule.source], start))


def _may_cross_zero(sde: Sde) -> set[Expr]:
    """The components with no wall, and with noise that is the same at every state."""
    return {
        x
        for x, row in sde.rows.items()
        if row and x not in sde.walls and not any(variables(g) - {TIME} for g in row.values())
    }


def _longest_stay(survey: Survey, h0: float) -> float:
    going = np.isfinite(survey.states[0]).any(axis=1)
    return survey.times[going].max(initial=min(_STEPS_TO_LEAVE * h0, survey.problem.horizon))


def _exits(problem: Problem, time: float) -> Point:
    """Where straight lines from the start leave the domain, however far away that is."""
    sde, rule = problem.sde, problem.functional.stopping
    assert rule
    start, found = np.array(list(sde.start.values())), []
    axes = np.eye(min(len(start), _MOST_COMPONENTS), len(start))
    for direction in axes * np.where(start, start, 1):
        for distances in _DISTANCES, -_DISTANCES:
            line = start[:, None] + direction[:, None] * distances
            inside = evaluate(rule.domain, sde.point(list(line), np.float64(time))) + 0 * distances
            found += list(line.T[inside <= 0][:1])
    return sde.point(list(np.array(found or [start]).T), np.float64(time))
