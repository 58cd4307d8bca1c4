"""Proofs from an expression's form: of its range, and that it vanishes with a variable."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np
import sympy

from mlmc_cli.engine import symbolic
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

Bounds = tuple[float, float]
_ANY, _NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)
_RANGES = (
    ((symbolic.Condition, symbolic.NormalCdf), (0.0, 1.0)),
    ((symbolic.Sin, symbolic.Cos, symbolic.Tanh), (-1.0, 1.0)),
    ((symbolic.Absolute, symbolic.Clipped), _NOT_NEGATIVE),
)


def bounds_of(node: Expr, ranges: Mapping[Expr, Bounds] | None = None) -> Bounds:
    """Numbers between which the expression lies, for any variables within their `ranges`."""
    if ranges and node in ranges:
        return ranges[node]
    if isinstance(node, symbolic.Lookup):
        return _ANY
    if not variables(node):
        value = float(evaluate(node))
        return value, value
    for kinds, bounds in _RANGES:
        if isinstance(node, kinds):
            return bounds
    if node.is_Pow:
        even = not variables(node.exp) and evaluate(node.exp) % 2 == 0
        return _NOT_NEGATIVE if even or bounds_of(node.base, ranges)[0] >= 0 else _ANY
    if not node.args:
        return _ANY
    parts = [bounds_of(part, ranges) for part in node.args]
    lows, highs = zip(*parts, strict=True)
    if node.is_Add:
        return sum(lows), sum(highs)
    if node.is_Mul:
        return reduce(_product, parts)
    if isinstance(node, symbolic.Exp):
        with np.errstate(over="ignore"):
            return float(np.exp(lows[0])), float(np.exp(highs[0]))
    if isinstance(node, symbolic.Extremum):
        pick = max if isinstance(node, symbolic.Maximum) else min
        return pick(lows), pick(highs)
    if isinstance(node, symbolic.Select):
        return min(lows[1:]), max(highs[1:])
    return parts[0] if isinstance(node, symbolic.Guard) else _ANY


def _product(left: Bounds, right: Bounds) -> Bounds:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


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
