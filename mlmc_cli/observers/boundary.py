"""Where a stopped path is taken to leave its domain, and about when."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Clipped,
    Expr,
    Less,
    OrZero,
    evaluate,
    jumps_in_time,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import margin
from mlmc_cli.paths.stepper import PHASE
from mlmc_cli.problems.noise import OVERSHOOT
from mlmc_cli.problems.sde import Point, Sde

_MOST_RAYS = 32


@lru_cache(maxsize=256)
def spread_of(sde: Sde, face: Expr) -> Expr:
    """The standard deviation that the noise gives a face in a unit of time."""
    variance = sde.variance_of(face)
    # SymPy would try to take the root of a long product apart, at a great cost.
    return sympy.sqrt(Clipped(variance) if len(variables(variance)) > 1 else variance)


def shifted(sde: Sde, face: Expr, h: Expr) -> Expr:
    """A face's margin, less the overshoot of a step that long."""
    return face - parameter("overshoot", OVERSHOOT) * sympy.sqrt(h) * spread_of(sde, face)


def inside(sde: Sde, domain: Expr, shift_for: Expr | None) -> Expr:
    """The domain, or the domain with each face moved in by the overshoot of a step that long."""
    if shift_for is None:
        return domain
    return Less(ZERO, margin(domain, lambda face: shifted(sde, face, shift_for)))


def as_tested(domain: Expr, point: Point, h: Expr) -> Point:
    """The point after a step, with the domain's jumps in time at a random time around it."""
    around = {TIME: point[TIME] + (PHASE - sympy.S.Half) * h}
    on_grid = {key: value for key, value in point.items() if key.is_Symbol}
    return on_grid | {jump: jump.xreplace(around) for jump in jumps_in_time(margin(domain))}


class Passage(NamedTuple):
    """About how long a path takes to leave its domain in three ways; inf for never."""

    across: float  # by the noise, where the domain is narrowest
    to_nearest: float  # by the noise, to the nearest edge
    by_drift: float


def passage_times(sde: Sde, domain: Expr, horizon: float) -> Passage:
    """Rays go from the start along the drift, and both ways along each Brownian motion."""
    sde = sde.typical_beginning if sde.jumps else sde
    if not sde.at_start(domain) > 0 and not sde.begins_at_start:
        return Passage(math.inf, math.inf, math.inf)  # the paths that run begin somewhere else
    directions = np.zeros((len(sde.state), min(sde.noise.count, _MOST_RAYS)))
    for component, row in enumerate(sde.rows.values()):
        for k in row.keys() & range(_MOST_RAYS):
            directions[component, k] = sde.at_start(OrZero(row[k]))
    drift = np.array([sde.at_start(OrZero(each)) for each in sde.drifts.values()])
    scale, top = (1.0, 40) if horizon == math.inf else (math.sqrt(horizon), 3)
    reach = scale * 2.0 ** np.arange(-30, top, 0.25)

    def first_outside(rays: Array, lengths: Array, walls_count: bool = False) -> Array:
        moves = np.multiply.outer(rays, lengths)
        starts = np.array(list(sde.start.values()))[:, None, None]
        within = evaluate(domain, sde.point(list(starts + moves), np.float64(0)))
        outside = np.broadcast_to(~(np.asarray(within) > 0), moves.shape[1:])
        for x, (low, high) in sde.walls.items() if walls_count else ():
            reached = (starts + moves)[sde.state.index(x)]
            outside = outside | (reached < low) | (reached > high)
        return np.where(outside, lengths, np.inf).min(axis=1)

    sides = np.array([first_outside(side * directions, reach) for side in (1, -1)])
    nearest = float(sides.min(initial=np.inf)) ** 2
    if sde.walls:  # the way across is to a wall and back
        sides = 2 * np.array([first_outside(side * directions, reach, True) for side in (1, -1)])
    drifting = float(first_outside(drift[:, None], reach**2)[0])
    # From close to the edge, the paths that get away last until the drift outruns the noise.
    drifting *= max(drifting / nearest, 1) if drifting < math.inf else 1
    return Passage(float(sides.sum(axis=0).min(initial=np.inf) / 2) ** 2, nearest, drifting)
