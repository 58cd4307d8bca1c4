"""Where a stopped path is taken to leave its domain, and about when."""

import math

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import ZERO, Expr, Less, OrZero, evaluate, parameter
from mlmc_cli.expressions.sets import margin
from mlmc_cli.problems.sde import Sde

# −ζ(1/2)/√(2π): the mean overshoot of a Gaussian random walk over a distant level.
# Gobet and Menozzi, Stochastic Processes and their Applications 120 (2010).
OVERSHOOT = 0.5825971579390106


def inside(sde: Sde, domain: Expr, shift_for: Expr | None) -> Expr:
    """The domain, or the domain with each face moved in by the overshoot of a step that long."""
    if shift_for is None:
        return domain

    def shifted(face: Expr) -> Expr:
        spread = sympy.sqrt(sde.noise.variance(sde.loadings(face)))
        return face - parameter("overshoot", OVERSHOOT) * sympy.sqrt(shift_for) * spread

    return Less(ZERO, margin(domain, shifted))


def crossing_time(sde: Sde, domain: Expr, horizon: float) -> float:
    """About how long the noise takes to cross the domain where it is narrowest; inf if never.

    Rays go both ways from the start along each Brownian motion's direction.
    """
    directions = np.zeros((len(sde.state), sde.noise.count))
    for component, row in enumerate(sde.rows.values()):
        for k, coefficient in row.items():
            directions[component, k] = sde.at_start(OrZero(coefficient))
    reach = math.sqrt(horizon) * 2.0 ** np.arange(-30, 3, 0.25)
    moves = np.multiply.outer(directions[:, :32], np.stack([reach, -reach]))
    starts = np.array(list(sde.start.values()))[:, None, None, None]
    depth = evaluate(margin(domain), sde.point(list(starts + moves), np.float64(0)))
    outside = np.broadcast_to(~(np.asarray(depth) > 0), moves.shape[1:])
    widths = np.where(outside, reach, np.inf).min(axis=2).sum(axis=1)
    return float(widths.min(initial=np.inf) / 2) ** 2
