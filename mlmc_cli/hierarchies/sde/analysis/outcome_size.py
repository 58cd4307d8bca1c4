"""How much a payoff can change when something happens that no sample has shown."""

from collections.abc import Iterator

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array, knots_of
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Cell,
    Condition,
    Expr,
    Extremum,
    Floor,
    Maximum,
    Minimum,
    Sign,
    evaluate,
    parts,
    variables,
)
from mlmc_cli.expressions.tables import is_end_of_a_table
from mlmc_cli.hierarchies.sde.analysis.steepness import lines_through
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point, Sde

_MOST_OF_A_KIND = 32  # of the conditions, kinks and tables in one formula
_STEPS_TO_LEAVE = 10  # of level 0
_MOST_COMPONENTS, _DISTANCES = 4, np.geomspace(1e-6, 1e6, 512)  # in units of the start


def outcome_sizes(survey: Survey, h0: float) -> Array:
    """The range of each output over the paths' region and a little beyond, in its own units.

    Each comparison, kink and table in it is also taken past where the paths go, so that
    `1e6*(x > 50)` has the size 1e6 even where no path comes near 50.
    """
    problem, lines = survey.problem, lines_through(survey, 256)
    if not (rule := problem.functional.stopping):
        if signed := _may_cross_zero(problem.sde):
            wider = lines_through(survey, 256, signed)
            lines |= {x: np.concatenate([lines[x], wider[x]]) for x in problem.sde.state}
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


def _some(expression: Expr, *kinds: type) -> list[Expr]:
    return sorted(parts(expression, *kinds), key=str)[:_MOST_OF_A_KIND]


def _forced_conditions(expression: Expr) -> Iterator[dict[Expr, Expr]]:
    """Replacements that make all comparisons true, and then each one false and true."""
    if conditions := _some(expression, Condition):
        yield dict.fromkeys(conditions, ONE)
        yield from ({each: truth} for each in conditions for truth in (ZERO, ONE))


def _beyond_the_lines(expression: Expr, lines: Point) -> Iterator[dict[Expr, Expr]]:
    """Replacements that take one kink, step or table somewhat further than the lines do.

    They act inside the formula, so that the factor in `1e6*min(x, 0)` counts.
    """
    for node in _some(expression, Extremum, Absolute):
        gap = node.args[0] - node.args[1] if isinstance(node, Extremum) else node.args[0]
        gaps = evaluate(gap, lines)
        past = min(np.quantile(np.abs(gaps), 0.1), np.ptp(gaps)) / 10
        if 0 < past < np.inf and not is_end_of_a_table(node):
            yield {node: node + (-past if isinstance(node, Minimum) else past)}
    for node in _some(expression, Floor, Sign):
        if variables(node) - {TIME}:
            yield from ({node: node + side} for side in (-1, 1))
    for axis, argument in (cell.args for cell in _some(expression, Cell)):
        low, high = map(sympy.Float, knots_of(axis.numbers)[[0, -1]])
        if 0 < (width := np.ptp(evaluate(argument, lines))) < np.inf:
            yield {argument: Maximum(argument - width, low)}
            yield {argument: Minimum(argument + width, high)}


def _range(expressions: list[Expr], lines: Point) -> float:
    values = []
    for each in expressions:
        values.append(plain := np.ravel(evaluate(each, lines)))
        for changes in *_beyond_the_lines(each, lines), *_forced_conditions(each):
            values.append(np.ravel(evaluate(each.xreplace(changes), lines)))
        # A kink that no line reaches, as that of a far call, pays about a tenth of its distance.
        kinks = (node.args[0] - node.args[1] for node in parts(each, Extremum))
        values += [plain[:1] + np.abs(evaluate(gap, lines)).min() / 10 for gap in kinks]
    seen = np.concatenate(values)
    seen = seen[np.isfinite(seen)]
    return float(np.ptp(seen)) if len(seen) else 0.0
