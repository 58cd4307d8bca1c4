"""Proves from an expression's form that it vanishes where one of its variables does."""

import sympy

from mlmc_cli.engine.symbolic import (
    ZERO,
    Absolute,
    Atan,
    Clipped,
    Expr,
    Extremum,
    Guard,
    Minimum,
    OrZero,
    Select,
    Sin,
    Symbol,
    Tanh,
    evaluate,
    variables,
)
from mlmc_cli.expressions.bounds import bounds_of

_ZERO_AT_ZERO = Absolute, Atan, Clipped, Guard, OrZero, Sin, Tanh


def vanishes_at_zero(expression: Expr, x: Symbol) -> bool:
    """Whether x = 0 makes the expression 0, at all times and whatever the other variables are.

    False means only that no proof was found.
    """

    def is_zero(node: Expr) -> bool:
        if variables(node) <= {x}:
            return bool(evaluate(node, {x: 0.0}) == 0)
        if node.is_Mul:
            return any(map(is_zero, node.args))
        if node.is_Add:
            fixed = [term for term in node.args if variables(term) <= {x}]
            others = [term for term in node.args if term not in fixed]
            return is_zero(sympy.Add(*fixed)) and all(map(is_zero, others))
        if node.is_Pow:
            return is_zero(node.base) and bounds_of(node.exp)[0] > 0
        if isinstance(node, _ZERO_AT_ZERO):
            return is_zero(node.args[0])
        if isinstance(node, Select):
            condition, taken, other = node.args
            if variables(condition) <= {x}:
                return is_zero(taken if evaluate(condition, {x: 0.0}) > 0 else other)
            return is_zero(taken) and is_zero(other)
        if isinstance(node, Extremum):
            side = 1 if isinstance(node, Minimum) else -1
            others = [side * part for part in node.args if not is_zero(part)]
            return len(others) < len(node.args) and all(bounds_of(p)[0] >= 0 for p in others)
        return False

    return is_zero(expression + ZERO)
