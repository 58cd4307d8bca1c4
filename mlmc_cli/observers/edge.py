"""The point of a domain's true edge that stands for a stopped path's exit.

With the boundary shift, a path stops on either side of the edge. Newton's method takes it to just
outside the nearest face, and then out of any other face that it has passed at a corner.
"""

from collections import defaultdict

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Expr,
    LessEqual,
    OrZero,
    Select,
    Stepwise,
    Symbol,
    gradient,
    gradient_with_time,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import margin, sharpened
from mlmc_cli.observers.boundary import shifted
from mlmc_cli.problems.sde import Point, Sde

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
