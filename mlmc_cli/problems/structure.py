"""Finds a square-root variance in an equation's algebra, however that was typed."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Clipped,
    Expr,
    Maximum,
    OrZero,
    Symbol,
    evaluate,
    parts,
    variables,
)
from mlmc_cli.problems.sde import Sde, SquareRoot, per_unit

_POINTS = 64
_NEARLY_ZERO = 1e-8  # a floor under a variance that only keeps its root real


def with_square_root_found(sde: Sde) -> Sde:
    """The equation with its `square_root`, if it is CIR's or Heston's.

    Its numbers must be constant, but for a curve in the price's drift.

    Each identity is tested on random positive points over many decades, so names, order and
    brackets do not matter. That is a proof for sums, products and powers, and for nothing that
    could differ between the points, such as a table or a cap.
    """
    if len(sde.state) > 2 or sde.walls or sde.random_start:
        return sde
    timed = [x for x, drift in sde.drifts.items() if TIME in variables(drift)]
    steady, curve, per = _without_curve(sde, timed[0]) if timed else (sde, ZERO, ONE)
    if not all(_is_algebraic(each) for each in steady.coefficients):
        return sde
    with np.errstate(all="ignore"):
        found = (_as_variance(steady, v) for v in sde.state if sde.rows[v] and sde.at_start(v) >= 0)
        root = next(filter(None, found), None)
    if root and timed:
        fits = timed == [root.price] and per == (ONE if root.logarithmic else root.price)
        root = root._replace(curve=curve) if fits else None
    return replace(sde, square_root=root) if root else sde


def _without_curve(sde: Sde, x: Symbol) -> tuple[Sde, Expr, Expr]:
    """Takes the terms curve(t)·per from a drift, where `per` is the component itself or 1."""
    per = x if x in variables(sde.drifts[x]) else ONE
    terms = sympy.Add.make_args(per_unit(sde.drifts[x], x) if per == x else sde.drifts[x])
    curve = sympy.Add(*(term for term in terms if variables(term) == {TIME}))
    rest = per * sympy.Add(*(term for term in terms if variables(term) != {TIME}))
    return replace(sde, drift=[rest if y == x else a for y, a in sde.drifts.items()]), curve, per


def _is_algebraic(coefficient: Expr) -> bool:
    """The usual guards of a variance, max(v, 0) and abs(v), change nothing where it is positive."""
    guards = (Absolute, Clipped, Maximum, OrZero)
    return not coefficient.has(TIME) and all(
        isinstance(node, guards) and _guards_zero(node)
        for node in parts(coefficient, sympy.Function)
        if variables(node)
    )


def _guards_zero(node: Expr) -> bool:
    """Whether the node compares a product of components with zero, or with nearly zero."""
    moving = [part for part in node.args if variables(part)]
    floors = [float(evaluate(part)) for part in node.args if not variables(part)]
    product = isinstance(node, OrZero) or not any(map(variables, parts(moving[0], sympy.Add)))
    return len(moving) == 1 and product and all(abs(floor) <= _NEARLY_ZERO for floor in floors)


def _as_variance(sde: Sde, v: Symbol) -> SquareRoot | None:
    generator = np.random.default_rng(0)
    point = {
        x: (abs(sde.at_start(x)) or 1) * 10 ** generator.uniform(-6, 4, _POINTS) for x in sde.state
    }

    def values(expression: Expr, at: dict[Symbol, Any] = point) -> Any:
        return evaluate(expression, at) + 0 * point[v]

    xi_squared = _constant(values(sde.variance_of(v)) / point[v])
    inflow = _constant(values(sde.drifts[v], point | {v: 0 * point[v]}))
    kappa = _constant((inflow - values(sde.drifts[v])) / point[v], np.abs(inflow / point[v]))
    if not (xi_squared > 0 and kappa >= 0 and inflow >= 0 and (kappa or not inflow)):
        return None
    xi = xi_squared**0.5
    root = SquareRoot(v, kappa, inflow / kappa if kappa else 0.0, xi)
    if len(sde.state) == 1:
        return root
    (price,) = set(sde.state) - {v}
    logarithmic = not any(
        each.has(price) for each in (sde.drifts[price], *sde.rows[price].values())
    )
    size = 1.0 if logarithmic else point[price]
    ito = point[v] / 2 * logarithmic
    mu = _constant(values(sde.drifts[price]) / size + ito, ito)
    scale = _constant(values(sde.variance_of(price)) / size**2 / point[v])
    covariance = sum(
        values(a * b) * sde.noise.matrix[j, k]
        for j, a in sde.rows[price].items()
        for k, b in sde.rows[v].items()
    )
    rho = _constant(covariance / (xi * size * point[v]), 1.0)
    if not abs(scale - 1) < 1e-9 or np.isnan(mu + rho):
        return None
    rho = float(np.clip(rho, -1, 1))
    return root._replace(price=price, mu=mu, rho=rho, logarithmic=logarithmic)


def _constant(values: Any, rounding: Any = 0.0) -> float:
    """The value that all share, or NaN. `rounding` is the size of the terms that gave each."""
    typical = float(np.broadcast_to(values, _POINTS)[np.argmin(np.broadcast_to(rounding, _POINTS))])
    return (
        typical if np.all(np.abs(values - typical) <= 1e-10 * (abs(typical) + rounding)) else np.nan
    )
