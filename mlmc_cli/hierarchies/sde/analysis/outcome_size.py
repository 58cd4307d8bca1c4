"""How much a payoff can change when something happens that no sample has shown."""

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import ONE, TIME, ZERO, Condition, Expr, Extremum, evaluate, parts
from mlmc_cli.hierarchies.sde.analysis.steepness import lines_through
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point

_MOST_CONDITIONS = 32
_STEPS_TO_LEAVE = 10  # of level 0
_MOST_COMPONENTS, _DISTANCES = 4, np.geomspace(1e-6, 1e6, 512)  # in units of the start


def outcome_sizes(survey: Survey, h0: float) -> Array:
    """The range of each output over the paths' region and a little beyond, in its own units.

    Each comparison in it is also taken as true and as false, so that `1e6*(x > 50)` has the size
    1e6 even where no path comes near 50.
    """
    problem, lines = survey.problem, lines_through(survey, 256)
    if not (rule := problem.functional.stopping):
        pairs = zip(problem.straight_payouts, problem.payouts_with_early_dates, strict=True)
        return np.array([_range(list(dict.fromkeys(pair)), lines) for pair in pairs])
    time = _longest_stay(survey, h0)
    lines[TIME] = time * np.linspace(0, 1, 256)
    at_the_end = _range([problem.functional.payout, rule.terminal], lines)
    at_the_end = max(at_the_end, _range([problem.functional.payout], _exits(problem, time)))
    return np.array([at_the_end + time * _range([rule.source, ZERO], lines)])


def prize_size(survey: Survey, h0: float) -> float:
    """The range of what a stopped path is paid at its start and at the exits nearest to that.

    Far along the trial paths a boundary value may be huge, but no path leaves there. Nor does a
    source count in full there if it is discounted.
    """
    problem, rule = survey.problem, survey.problem.functional.stopping
    assert rule
    time = _longest_stay(survey, h0)
    start = problem.sde.point(list(np.array([*problem.sde.start.values()])), np.float64(0))
    at_exits = _range([problem.functional.payout, ZERO], _exits(problem, time))
    return max(at_exits, _range([rule.terminal], start), time * _range([rule.source], start))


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


def _range(expressions: list[Expr], lines: Point) -> float:
    values = []
    for each in expressions:
        conditions = sorted(parts(each, Condition), key=str)[:_MOST_CONDITIONS]
        forced = [{c: truth} for c in conditions for truth in (ZERO, ONE)]
        for changes in {}, dict.fromkeys(conditions, ONE), *forced:
            values.append(np.ravel(evaluate(each.xreplace(changes), lines)))
        # A kink that no line reaches, as that of a far call, pays about a tenth of its distance.
        kinks = (node.args[0] - node.args[1] for node in parts(each, Extremum))
        values += [values[-1][:1] + np.abs(evaluate(gap, lines)).min() / 10 for gap in kinks]
    seen = np.concatenate(values)
    seen = seen[np.isfinite(seen)]
    return float(np.ptp(seen)) if len(seen) else 0.0
