"""Finds a square-root variance in an equation's algebra, however that was typed."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_cli.engine.symbolic import TIME, Expr, Stepwise, Symbol, evaluate
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.traits import SquareRoot

_POINTS = 64


def with_square_root_found(sde: Sde) -> Sde:
    """The equation with its `square_root`, if it is CIR's or Heston's with constant numbers.

    Each identity is tested on positive points over many decades, so names, order and brackets do
    not matter.
    """
    plain = not any(each.has(TIME, Stepwise) for each in sde.coefficients)
    if len(sde.state) > 2 or sde.walls or sde.random_start or not plain:
        return sde
    with np.errstate(all="ignore"):
        found = (_as_variance(sde, v) for v in sde.state if sde.rows[v] and sde.at_start(v) >= 0)
        root = next(filter(None, found), None)
    return replace(sde, square_root=root) if root else sde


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
