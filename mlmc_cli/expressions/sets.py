"""A set as the place where a function, its margin, is positive."""

from collections.abc import Callable, Mapping

from mlmc_cli.engine.symbolic import (
    ONE,
    ZERO,
    And,
    Expr,
    Extremum,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    Or,
    Stepwise,
    gradient,
    number_of,
    parameter,
    variables,
)
from mlmc_cli.expressions.bounds import Bounds, bounds_of

ALWAYS = Less(ZERO, ONE)
_HUGE = parameter("huge", 1e100)


def margin(condition: Expr, face: Callable[[Expr], Expr] = lambda each: each) -> Expr:
    """`face` may move each smooth piece of the boundary; it gets that piece's own margin."""
    if isinstance(condition, And | Or):
        combine = Minimum if isinstance(condition, And) else Maximum
        return combine(*(margin(part, face) for part in condition.args))
    smaller, larger = condition.args
    return _by_face(larger - smaller, face)


def _by_face(gap: Expr, face: Callable[[Expr], Expr]) -> Expr:
    """1 − max(a, b) has two faces: it is min(1 − a, 1 − b)."""
    terms = gap.args if gap.is_Add else (gap,)
    factors = [(term, f) for term in terms for f in (term.args if term.is_Mul else (term,))]
    corners = [(term, factor) for term, factor in factors if isinstance(factor, Extremum)]
    if len(corners) != 1:
        return face(gap)
    term, corner = corners[0]
    weight = term / corner
    if variables(weight):
        return face(gap)
    combine = Maximum if isinstance(corner, Maximum) == (number_of(weight) > 0) else Minimum
    return combine(*(_by_face(gap - term + weight * part, face) for part in corner.args))


def sharpened(condition: Expr, chosen: Callable[[Expr], bool]) -> Expr:
    """The same set, in which each `chosen` comparison has a huge margin of the right sign.

    Such a comparison then only switches the others on or off. Its own margin, which is in other
    units and may be exactly 0, is never taken for the distance to an edge.
    """
    if isinstance(condition, And | Or):
        return condition.func(*(sharpened(part, chosen) for part in condition.args))
    return Less(ZERO, _HUGE * (2 * condition - 1)) if chosen(condition) else condition


def within_reach(condition: Expr, ranges: Mapping[Expr, Bounds]) -> Expr:
    """The condition without the comparisons a <= b that hold throughout the variables' ranges."""
    if isinstance(condition, And | Or):
        parts = [within_reach(part, ranges) for part in condition.args]
        open_parts = [part for part in parts if part != ALWAYS]
        if not open_parts or (isinstance(condition, Or) and ALWAYS in parts):
            return ALWAYS
        return condition.func(*open_parts) if len(open_parts) > 1 else open_parts[0]
    smaller, larger = condition.args
    proved = isinstance(condition, LessEqual) and bounds_of(larger - smaller, ranges)[0] >= 0
    return ALWAYS if proved else condition


def is_affine(expression: Expr) -> bool:
    slopes = gradient(expression).values()
    return bool(slopes) and not expression.has(Stepwise) and not any(map(variables, slopes))


def complement(condition: Expr) -> Expr:
    """The condition that holds exactly where this one does not."""
    if isinstance(condition, And | Or):
        return (Or if isinstance(condition, And) else And)(*map(complement, condition.args))
    return (LessEqual if isinstance(condition, Less) else Less)(*reversed(condition.args))
