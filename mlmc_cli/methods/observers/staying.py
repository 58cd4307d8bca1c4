"""The chance that a path stays in a domain during one step, given the step's two ends.

Near a face, the distance d in units of its own noise is a Brownian bridge, which stays positive
with the chance 1 − exp(−2·d0·d1/h). Gobet, Stochastic Processes and their Applications 87 (2000).
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    ZERO,
    Absolute,
    And,
    Exp,
    Expr,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    Or,
    OrZero,
    Select,
    evaluate,
    number_of,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import margin, sharpened
from mlmc_cli.methods.observers.domains import spread_of
from mlmc_cli.methods.stepper import STEP, Increments
from mlmc_cli.problems.sde import Point, Sde

_FAR = 50  # times √h: a path at this distance is safe, and a finite one keeps 0/0 out
_HALF = sympy.S.Half
_MOST_FOR_SLOPE = 6  # components: with more, the slope costs more than it saves
_TINY = parameter("tiny", 1e-150)
_CANCELLED = parameter("cancelled", 1e-8)


@lru_cache(maxsize=64)
def faces_of(domain: Expr) -> list[Expr]:
    """Functions that are all positive exactly inside the domain."""

    def parts(gap: Expr) -> list[Expr]:
        if isinstance(gap, Minimum):
            return [face for each in gap.args for face in parts(each)]
        for term in sympy.Add.make_args(gap):  # 1 − |u| has the two faces 1 − u and 1 + u
            for factor in sympy.Mul.make_args(term):
                weight = term / factor
                if isinstance(factor, Absolute) and not variables(weight) and number_of(weight) < 0:
                    sides = (gap - term + side * weight * factor.args[0] for side in (1, -1))
                    return [face for each in sides for face in parts(each)]
        return [gap]

    return parts(margin(domain))


def staying_chance(
    stage: Stage,
    sde: Sde,
    domain: Expr,
    ends: tuple[Point, Point],
    h: Expr,
    fine: Increments = (),
    only_noisy: bool = False,
) -> Expr:
    """The chance for a step of length `h`. With `fine`, the noise of the fine steps within it.

    A coarse step that knows the fine noise follows the fine path more closely, but must keep the
    mean that it has on the level below. Each face's distance is therefore filled in as an exact
    bridge, and faces whose noises are related are combined linearly in what that changes. With
    `only_noisy`, faces on which no noise acts are left to the caller.
    """
    chance = ONE
    for group in _related_faces(sde, _with_sharp_unions(sde, domain)):
        if only_noisy and not sde.loadings(group[0]):
            continue
        plain, filled = zip(
            *(_face(stage, sde, face, ends, h, fine) for face in group), strict=True
        )
        changes = [
            (filled[i] - plain[i]) * sympy.Mul(*plain[:i], *plain[i + 1 :])
            for i in range(len(group))
        ]
        chance *= stage.let(sympy.Add(sympy.Mul(*plain), *changes))
    return stage.let(chance)


def share_inside(stage: Stage, sde: Sde, domain: Expr, ends: tuple[Point, Point]) -> Expr:
    """The share of a step before its straight line meets a face on which no noise acts, or 1.

    Many paths may meet such a face at one time. That atom of the law must not be tied to the grid.
    """
    shares = []
    for face in faces_of(domain):
        if sde.moves(face) and not sde.loadings(face):
            first, last = (stage.let(face.xreplace(end)) for end in ends)
            shares.append(Select(-last, Maximum(OrZero(first / (first - last)), ZERO), ONE))
    return stage.let(Minimum(ONE, *shares))


def _with_sharp_unions(sde: Sde, domain: Expr) -> Expr:
    """In a union, a comparison with no noise only says whether the noisy ones count."""
    if isinstance(domain, And):
        return And(*(_with_sharp_unions(sde, part) for part in domain.args))
    if isinstance(domain, Or) and sde.loadings(margin(domain)):
        return sharpened(domain, lambda comparison: not sde.loadings(margin(comparison)))
    return domain


def _related_faces(sde: Sde, domain: Expr) -> list[list[Expr]]:
    """The faces in groups, between which the noises are independent."""
    groups: list[tuple[set[int], list[Expr]]] = []
    for face in faces_of(domain):
        own = sde.loadings(face)
        motions = {int(j) for k in own for j in sde.noise.matrix[k].nonzero()[0]}
        joined = [group for group in groups if group[0] & motions]
        groups = [group for group in groups if group not in joined]
        faces = [*(each for _, faces in joined for each in faces), face]
        groups.append((motions.union(*(used for used, _ in joined)), faces))
    return [faces for _, faces in groups]


def _face(
    stage: Stage, sde: Sde, face: Expr, ends: tuple[Point, Point], h: Expr, fine: Increments
) -> tuple[Expr, Expr]:
    """One face's chance from the ends alone, and with the fine noise."""
    gaps, loadings = [stage.let(face.xreplace(end)) for end in ends], sde.loadings(face)
    if not loadings:
        first, last = (stage.let(sde.velocity(face).xreplace(end)) for end in ends)
        turn = turning_value(gaps[0], gaps[1], first, last, h)
        return (stage.let(OrZero(LessEqual(ZERO, turn) * Less(ZERO, gaps[1]))),) * 2
    spreads, distances = in_units_of_noise(stage, sde, face, ends, gaps)
    start, end = (
        stage.let(Select(gap, Minimum(distance, _FAR * sympy.sqrt(h)), ZERO))
        for gap, distance in zip(gaps, distances, strict=True)
    )
    plain = stage.let(_bridge([start, end], h))
    if not fine:
        return plain, plain
    units = {k: stage.let(g.xreplace(ends[0]) / spreads[0]) for k, g in loadings.items()}
    _, *between, _ = filled_in(stage, start, end, units, fine)
    distances = [start, *(stage.let(Maximum(each, ZERO)) for each in between), end]
    return plain, stage.let(_bridge(distances, STEP))


def filled_in(
    stage: Stage, start: Expr, end: Expr, loadings: Mapping[int, Expr], fine: Increments
) -> list[Expr]:
    """A quantity at the fine times of a coarse step, as a Brownian bridge with the fine noise."""
    moves = [stage.let(sympy.Add(*(g * noise[k] for k, g in loadings.items()))) for noise in fine]
    values = [start]
    for number in range(1, len(fine)):
        share = sympy.Rational(number, len(fine))
        wander = sympy.sqrt(STEP) * (sum(moves[:number]) - share * sum(moves))
        values.append(stage.let(start + share * (end - start) + wander))
    return [*values, end]


def in_units_of_noise(
    stage: Stage, sde: Sde, face: Expr, ends: tuple[Point, Point], gaps: Sequence[Expr]
) -> tuple[list[Expr], list[Expr]]:
    """At both ends of a step: the spread of a face's noise, and the gap in units of that."""
    least: Expr = _TINY
    if sde.noise.can_cancel:  # a division by the spread must not blow up what rounding leaves
        least += _CANCELLED * sympy.Add(*map(Absolute, sde.loadings(face).values()))
    spreads = [stage.let(Maximum(spread_of(sde, face), least).xreplace(end)) for end in ends]
    # The distance is ∫ d(gap)/spread, and so needs the spread halfway to the face.
    shrinking = _shrinking(sde, face)
    halfway = [
        spread * Minimum(Maximum(1 - OrZero(shrinking.xreplace(end) * gap), _HALF), 1 / _HALF)
        if shrinking != 0
        else spread
        for end, gap, spread in zip(ends, gaps, spreads, strict=True)
    ]
    return spreads, [gap / spread for gap, spread in zip(gaps, halfway, strict=True)]


@lru_cache(maxsize=256)
def _shrinking(sde: Sde, face: Expr) -> Expr:
    """Half the slope of log(spread) by the gap, as the noise moves both."""
    variance, loadings = sde.variance_of(face), sde.loadings(face)
    if len(variables(variance)) > _MOST_FOR_SLOPE:
        return ZERO
    terms = (
        a * b * sde.noise.correlation(j, k)
        for j, a in sde.loadings(variance).items()
        for k, b in loadings.items()
    )
    slope = sympy.Add(*terms) / (4 * variance**2)
    return ZERO if slope == 0 or _vanishes(sde, slope * face) else slope


def _vanishes(sde: Sde, expression: Expr) -> bool:
    """Whether it is 0 to within rounding around the start, as a ball's slope is under even noise.

    The slope only shrinks a step's error, so a wrong yes costs work and leaves the limit as it is.
    """
    start = np.array(list(sde.start.values()))[:, None]
    nudges = np.random.default_rng(0).uniform(-0.5, 0.5, (len(start), 8))
    points = list(start + nudges * np.where(start, start, 1))
    with np.errstate(all="ignore"):
        return bool(
            np.all(np.abs(evaluate(expression, sde.point(points, np.float64(0.3)))) < 1e-12)
        )


def _bridge(distances: Sequence[Expr], h: Expr) -> Expr:
    return sympy.Mul(*(1 - Exp(-2 / h * a * b) for a, b in pairwise(distances)))


def turning_value(start: Expr, end: Expr, first_slope: Expr, last_slope: Expr, h: Expr) -> Expr:
    """The value of Hermite's cubic through both ends, where the interpolated slope is zero.

    If the slope keeps its sign, that place is taken as an end of the step.
    """
    s = Minimum(Maximum(OrZero(first_slope / (first_slope - last_slope)), ZERO), ONE)
    bend = (1 - s) * (h * first_slope - (end - start)) - s * (h * last_slope - (end - start))
    return start + s * (end - start) + s * (1 - s) * bend
