"""The range of a formula on given points, with its comparisons, kinks and tables taken further."""

from collections.abc import Iterator

import numpy as np
import sympy

from mlmc_cli.engine.functions import knots_of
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
    Minimum,
    Sign,
    evaluate,
    parts,
    variables,
)
from mlmc_cli.expressions.tables import is_end_of_a_table
from mlmc_cli.problems.sde import Point

_MOST_OF_A_KIND = 32  # of the conditions, kinks and tables in one formula
_PAST_A_KINK = 0.1  # of its distance: a path that comes so far passes it by about that much
_NEARER = 0.1  # the quantile of the points' distances that stands for it, since the least may be 0
_TABLE_REACH = 0.25  # of the points' range, on each side of it


def range_of(expressions: list[Expr], points: Point, *doubtful: Point) -> float:
    """The `doubtful` points count unless they lead across a pole, which paths are not taken to."""
    values = []
    for each in expressions:
        values.append(plain := np.ravel(evaluate(each, points)))
        values += [evaluate(each.xreplace(changes), points) for changes in _forced_conditions(each)]
        further = *doubtful, *_past_kinks_and_steps(each, points), *_along_tables(each, points)
        values += [evaluate(each, own) for own in further if not _meets_a_pole(each, own)]
        # A kink may be much further away than the points spread, as that of a far call is.
        gaps = (np.abs(evaluate(_gap(node), points)) for node in parts(each, Extremum))
        values += [plain[:1] + _PAST_A_KINK * gap.min() for gap in gaps]
    seen = np.concatenate([np.ravel(each) for each in values])
    seen = seen[np.isfinite(seen)]
    return float(np.ptp(seen)) if len(seen) else 0.0


def _some(expression: Expr, *kinds: type) -> list[Expr]:
    return sorted(parts(expression, *kinds), key=str)[:_MOST_OF_A_KIND]


def _gap(kink: Expr) -> Expr:
    return kink.args[0] - kink.args[1] if isinstance(kink, Extremum) else kink.args[0]


def _forced_conditions(expression: Expr) -> Iterator[dict[Expr, Expr]]:
    """Replacements that make all comparisons true, and then each one false and true."""
    if conditions := _some(expression, Condition):
        yield dict.fromkeys(conditions, ONE)
        yield from ({each: truth} for each in conditions for truth in (ZERO, ONE))


def _past_kinks_and_steps(expression: Expr, points: Point) -> Iterator[Point]:
    """Each kink or step is moved inside the formula, so that the factor in `1e6*min(x, 0)` counts.

    The points' own range limits the move, or `exp(max(x, -700))` would seem huge.
    """
    for node in _some(expression, Extremum, Absolute):
        gaps = evaluate(_gap(node), points)
        past = _PAST_A_KINK * min(np.quantile(np.abs(gaps), _NEARER), np.ptp(gaps) or np.inf)
        if variables(node) - {TIME} and not is_end_of_a_table(node):
            move = -past if isinstance(node, Minimum) else past
            yield points | {node: evaluate(node, points) + move}
    for node in _some(expression, Floor, Sign):
        if variables(node) - {TIME}:
            yield from (points | {node: evaluate(node, points) + side} for side in (-1, 1))


def _along_tables(expression: Expr, points: Point) -> Iterator[Point]:
    """A central point, with a table's argument on each knot in reach: from one point, on all."""
    for axis, argument in (cell.args for cell in _some(expression, Cell)):
        if variables(argument) - {TIME}:
            seen = evaluate(argument, points)
            reach = _TABLE_REACH * np.ptp(seen) or np.inf
            knots = np.clip(knots_of(axis.numbers), seen.min() - reach, seen.max() + reach)
            yield {x: np.median(own) for x, own in points.items()} | {argument: knots}


def _meets_a_pole(expression: Expr, points: Point) -> bool:
    powers = (node for node in parts(expression, sympy.Pow) if not variables(node.exp))
    divisors = (evaluate(node.base, points) for node in powers if evaluate(node.exp) < 0)
    return any(np.min(each) <= 0 <= np.max(each) for each in divisors)
