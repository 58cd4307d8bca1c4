"""The geometry of a domain: where its edge is, how long a path takes to it, and where it leaves.

With the boundary shift, a path stops on either side of the edge. Newton's method takes it to just
outside the nearest face, and then out of any other face that it has passed at a corner.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Clipped,
    Expr,
    Extremum,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    OrZero,
    Parameter,
    Select,
    Stepwise,
    Symbol,
    evaluate,
    gradient,
    gradient_with_time,
    jumps_in_time,
    number_of,
    parameter,
    parts,
    variables,
)
from mlmc_cli.expressions.sets import margin, sharpened
from mlmc_cli.methods.stepper import PHASE
from mlmc_cli.problems.noise import OVERSHOOT
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point, Sde

_MOST_RAYS = 32
_AT_THE_WALL = 0.1  # of the start's distance from a face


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


def lies_on_a_wall(sde: Sde, gap: Expr) -> bool:
    """Whether a face of this margin is on a reflecting wall, or close to one.

    The wall then mirrors steps back that have crossed the face, which leaves a bias of order √h.
    """
    faces = [gap, *(each for node in parts(gap, Extremum) for each in node.args)]
    start = sde.point(list(sde.start.values()), 0.0)
    return any(
        abs(number_of(face, start | {x: wall})) <= _AT_THE_WALL * abs(sde.at_start(face))
        for face in faces
        for x in variables(face) & sde.walls.keys()
        for wall in filter(math.isfinite, sde.walls[x])
        if sde.rows.get(x)
    )


def as_tested(domain: Expr, point: Point, h: Expr) -> Point:
    """The point after a step, with the domain's jumps in time at a random time around it."""
    around = {TIME: point[TIME] + (PHASE - sympy.S.Half) * h}
    on_grid = {key: value for key, value in point.items() if key.is_Symbol}
    return on_grid | {jump: jump.xreplace(around) for jump in jumps_in_time(margin(domain))}


def edge_has_jumped(domain: Expr, before: Point, after: Point) -> Expr:
    """1 if the state has made the edge jump between two points, as y does in x > floor(y).

    A path that is then outside has crossed no edge. It is 0 for an edge that cannot jump so.
    """
    steps = (step for step in margin(domain).atoms(Stepwise) if variables(step) - {TIME})
    changes = [Absolute(step.xreplace(after) - step.xreplace(before)) for step in steps]
    return Less(ZERO, sympy.Add(*changes)) if changes else ZERO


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


JUST_OUTSIDE = parameter("just_outside", 1e-11)  # of a face's terms: far above their rounding


def _faces(domain: Expr) -> tuple[list[Expr], list[Symbol], Expr]:
    """The smooth pieces of the edge, a symbol for each, and the margin in those symbols."""
    symbols: dict[Expr, Symbol] = {}
    whole = margin(
        domain, lambda face: symbols.setdefault(face, sympy.Symbol(f"face{len(symbols):05}"))
    )
    return list(symbols), list(symbols.values()), whole


def _slopes(sde: Sde, face: Expr) -> dict[Symbol, Expr]:
    """The slopes by what carries a path to the face, and so may be moved to put it there.

    Those are the components with noise, if the face has any. Otherwise they are those with a drift,
    and for a face such as that of t < 1 the time.
    """
    slopes = gradient_with_time(face)
    noisy = {x: slope for x, slope in slopes.items() if sde.rows.get(x)}
    drifting = {x: slope for x, slope in slopes.items() if sde.drifts.get(x, ZERO) != 0}
    return noisy or drifting or {x: slope for x, slope in slopes.items() if x == TIME}


def is_curved(domain: Expr) -> bool:
    """Whether the slope of any face varies along it."""
    slopes = [slope for face in _faces(domain)[0] for slope in gradient(face).values()]
    flat = (each.xreplace(dict.fromkeys(each.atoms(Stepwise), ONE)) for each in slopes)
    return any(variables(each) - {TIME} for each in flat)


def _iterations(domain: Expr, slopes: list[dict[Symbol, Expr]]) -> int:
    """One step of Newton's method reaches a flat face, and a corner needs one for each face."""
    if is_curved(domain):
        return 7
    no_corner = len({x for face in slopes for x in face}) == 1
    return 1 if no_corner else 3


def on_edge(stage: Stage, sde: Sde, domain: Expr, point: Point, shift_for: Expr | None) -> Point:
    """Where Newton's method fails, as at a face with no slope, the point itself."""
    domain = sharpened(domain, lambda each: bool(variables(each)) and not sde.moves(each))
    faces, symbols, whole = _faces(domain)
    slopes, moved = [_slopes(sde, face) for face in faces], dict(point)
    if not any(slopes):  # only jumps lead out, and they are paid where they land
        return point
    first_gap = ZERO
    for iteration in range(_iterations(domain, slopes)):
        gaps = [stage.let(face.xreplace(moved)) for face in faces]
        tested = gaps
        if shift_for is not None and not iteration:
            tested = [stage.let(shifted(sde, face, shift_for).xreplace(moved)) for face in faces]
        deciding = _deciding(stage, whole, dict(zip(symbols, tested, strict=True)))
        gap = stage.let(
            sympy.Add(*(Select(deciding[s], g, ZERO) for s, g in zip(symbols, gaps, strict=True)))
        )
        parts = defaultdict(list)
        for symbol, own in zip(symbols, slopes, strict=True):
            for x, slope in own.items():
                parts[x].append(Select(deciding[symbol], slope.xreplace(moved), ZERO))
        normal = {x: stage.let(sympy.Add(*terms)) for x, terms in parts.items()}
        first_gap = first_gap if iteration else stage.let(Absolute(gap))
        size = sympy.Add(first_gap, *(Absolute(slope * point[x]) for x, slope in normal.items()))
        length = stage.let(
            OrZero((gap + JUST_OUTSIDE * size) / sympy.Add(*(s**2 for s in normal.values())))
        )
        moved |= {x: stage.let(moved[x] - length * slope) for x, slope in normal.items()}
    left = Absolute(margin(domain).xreplace(moved))
    better = stage.let(OrZero(LessEqual(left, first_gap + 2 * JUST_OUTSIDE * size)))
    return point | {x: stage.let(Select(better, moved[x], point[x])) for x in normal}


def _deciding(stage: Stage, node: Expr, values: Point, chosen: Expr = ONE) -> dict[Symbol, Expr]:
    """For each face, whether the margin is that face's. Of equal ones, the first counts."""
    if not node.args:
        return {node: chosen}
    found: dict[Symbol, Expr] = {}
    extreme = stage.let(node.xreplace(values))
    for part in node.args:
        own = stage.let(chosen * LessEqual(Absolute(part.xreplace(values) - extreme), ZERO))
        chosen = stage.let(chosen - own)
        for symbol, flag in _deciding(stage, part, values, own).items():
            found[symbol] = found.get(symbol, ZERO) + flag
    return found


FADED = 1e-10  # far below any tolerance that could be reached, as a share of the payoff's size


def still_matters(problem: Problem, weight: Expr, point: Point) -> Expr:
    """1 while what a path could still earn counts, against what it could earn at the start.

    A source or a boundary value may grow nearly as fast as the discount falls, so the weight alone
    does not show that.
    """
    rule = problem.functional.stopping
    assert rule
    if problem.horizon < math.inf or rule.potential == 0:
        return ONE
    growths = []
    for name, paid in ("source", rule.source), ("boundary", problem.functional.payout):
        if variables(paid):
            size = parameter(f"per_{name}", 1 / _usual_size(problem, paid))
            growths.append(OrZero(Absolute(paid.xreplace(point))) * size)
    return Less(parameter("faded", FADED) ** 2, (weight * Maximum(ONE, *growths)) ** 2)


def _usual_size(problem: Problem, paid: Expr) -> float:
    size = abs(problem.sde.at_start(paid))
    return size if 0 < size < math.inf else 1.0


def shares_before(times: Sequence[float], start: Expr, h: Expr | None = None) -> list[Expr]:
    """For each time of an exit's distribution function, the share of a step that comes before it.

    Without `h` the step is an instant. A payoff with no such times has one output, paid in full.
    """
    gaps = [Parameter(f"by{n:04}", time) - start for n, time in enumerate(times)]
    if h is None:
        return [Select(-gap, ZERO, ONE) for gap in gaps] or [ONE]
    return [Minimum(Maximum(gap / h, ZERO), ONE) for gap in gaps] or [ONE]
