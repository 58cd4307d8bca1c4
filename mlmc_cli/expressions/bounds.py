"""The range of an expression, by interval arithmetic."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from mlmc_cli.engine import symbolic
from mlmc_cli.engine.symbolic import Expr, evaluate, variables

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
