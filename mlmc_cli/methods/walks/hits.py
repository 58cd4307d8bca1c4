"""When and where, within one step, a path first meets the condition of a jump.

In units of its own noise, a path's distance d from a face is a Brownian bridge from d0 > 0 to d1.
It reaches 0 with the chance exp(−2·d0·d1/h), or surely if d1 ≤ 0. If it does, that is after the
share s/(1 + s) of the step, where s has the inverse Gaussian law with the mean d0/|d1| and the
shape d0²/h. That law is drawn as in Michael, Schucany and Haas, The American Statistician 30
(1976).

All faces share one uniform number. That is right for faces that coincide, and others are near at
the same time with a chance of order h.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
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
    Stepwise,
    Symbol,
    evaluate,
    gradient,
    gradient_with_time,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import complement
from mlmc_cli.methods.observers.domains import JUST_OUTSIDE
from mlmc_cli.methods.observers.staying import faces_of, in_units_of_noise
from mlmc_cli.problems.sde import Point, Sde

# Distances are kept between these multiples of √h, so that 0/0 and ∞/∞ stay out.
_NEAREST, _FURTHEST = parameter("nearest", 1e-12), parameter("furthest", 1e12)
_CALM = parameter("calm", 1e6)  # times √h: beyond this distance, the drift alone decides
# A clock that misses its threshold by this share of a step does so by rounding, and is on time.
_ON_TIME = parameter("on_time", 1e-8)
_NEWTON_STEPS = 5  # for a curved face; one reaches a flat one


class Threshold(NamedTuple):
    """A condition comes to hold where `face` falls to 0, provided that `armed` holds there."""

    face: Expr
    armed: Expr


class Piece(NamedTuple):
    """A stretch from a step's start: its length and noise, and the draws for its last bridge."""

    h: Expr
    noise: Sequence[Expr]
    uniform: Expr
    normal: Expr


class Step(NamedTuple):
    """A step as if no jump came.

    A coarse step may know its `first` piece, which the fine path took as a step of its own. Its
    bridge is then tested in the same two parts and with the same draws. That leaves the law of the
    hit as it is, and makes the two paths agree on it.
    """

    before: Point
    after: Point
    whole: Piece
    first: Piece | None = None


class Stop(NamedTuple):
    """Where a step ends: just past a threshold if `hit`, and otherwise at its own end."""

    hit: Expr
    state: list[Expr]
    time: Expr
    noise_left: list[Expr]  # the increments after that time, which the next step must still take
    reach: Expr  # a uniform number for the payoff's own bridges, which agrees with the outcome


class _Meeting(NamedTuple):
    """What one threshold does in a step."""

    hit: Expr
    share: Expr  # of the step, before the hit
    gap: Expr  # the face's value at the step's start
    lag: Expr  # the distance at that share on the straight line between the ends
    pulls: list[Expr]  # the mean move of each Brownian motion, for a unit move of the distance
    reach: Expr  # the uniform number that gives the same outcome for the step as one bridge
    quiet: Expr  # whether no noise moves the face in this step


@lru_cache(maxsize=64)
def thresholds_of(sde: Sde) -> list[Threshold]:
    """The faces that a path can reach between jumps. Any other condition is tested after a step."""
    found = (each for jump in sde.jumps if jump.when is not None for each in _thresholds(jump.when))
    return [
        each
        for each in dict.fromkeys(found)
        if sde.moves(each.face) and not jumps_with_the_flow(sde, each.face)
    ]


def is_filled_in(sde: Sde) -> bool:
    """Whether a coarse step is tested in pieces. With several faces, that would change its law."""
    thresholds = thresholds_of(sde)
    return len(thresholds) == 1 and bool(sde.loadings(thresholds[0].face))


def jumps_with_the_flow(sde: Sde, face: Expr) -> bool:
    """Whether the face has a step, such as floor(x), at a place that a path can flow to."""
    return any(sde.moves(step.xreplace({TIME: ZERO})) for step in face.atoms(Stepwise))


@lru_cache(maxsize=64)
def lands_on_its_threshold(sde: Sde) -> bool:
    """Whether a jump leaves the path on a noisy threshold that is still armed, as a wall would."""
    for jump in sde.jumps:
        for face, armed in _thresholds(jump.when) if jump.when is not None else ():
            if not sde.loadings(face) or jumps_with_the_flow(sde, face):
                continue
            draws = dict.fromkeys([*jump.normals, *jump.uniforms], np.float64(0.37))
            before = _onto(face, sde.scattered) | draws
            after = before | {x: evaluate(value, before) for x, value in jump.updates.items()}
            size = np.abs(evaluate(face, sde.scattered)).max()
            stays = (np.abs(evaluate(face, after)) <= 1e-6 * size) & (evaluate(armed, after) > 0)
            unarmed = ~(evaluate(armed, before) > 0)
            if np.any(stays & ~unarmed) and np.all(stays | unarmed):
                return True
    return False


def _onto(face: Expr, points: Point) -> Point:
    """The points, moved onto the face by Newton's method."""
    for _ in range(4 * _NEWTON_STEPS):
        slopes = {x: evaluate(slope, points) for x, slope in gradient(face).items()}
        with np.errstate(all="ignore"):
            length = evaluate(face, points) / sum(slope**2 for slope in slopes.values())
            points = points | {x: points[x] - length * slope for x, slope in slopes.items()}
    return points


def _thresholds(condition: Expr, armed: Expr = ONE) -> Iterator[Threshold]:
    if not isinstance(condition, And | Or):
        yield from (Threshold(face, armed) for face in faces_of(complement(condition)))
        return
    for part in condition.args:
        others = [each for each in condition.args if each != part and isinstance(condition, And)]
        yield from _thresholds(part, sympy.Mul(armed, *others))


def first_stop(stage: Stage, sde: Sde, step: Step) -> Stop:
    """The step, cut short at the first threshold that it meets."""
    thresholds = thresholds_of(sde)
    meetings = [_meeting(stage, sde, each, step) for each in thresholds]
    chosen = _earliest(stage, meetings)

    def of_chosen(values: Sequence[Expr]) -> Expr:
        if len(values) == 1:
            return stage.let(values[0])
        pairs = zip(chosen, values, strict=True)
        return stage.let(sympy.Add(*(Select(c, value, ZERO) for c, value in pairs if value != 0)))

    share, lag = of_chosen([m.share for m in meetings]), of_chosen([m.lag for m in meetings])
    pulls = [of_chosen(each) for each in zip(*(m.pulls for m in meetings), strict=True)]
    moves = {x: step.after[x] - step.before[x] for x in (*sde.state, TIME)}
    point = step.before | {x: stage.let(step.before[x] + share * moves[x]) for x in moves}

    # The straight line misses the face by a little. Noise makes up for that, or else more time.
    quiet = of_chosen([m.quiet for m in meetings])
    direction = {x: stage.let(quiet * moves[x] + _pushed(sde, x, pulls, step)) for x in moves}
    slopes = [gradient_with_time(each.face) for each in thresholds]
    flat = not any(variables(slope) for own in slopes for slope in own.values())
    first_gap = of_chosen([m.gap for m in meetings])
    sizes = [sympy.Add(*(Absolute(x * slope) for x, slope in own.items())) for own in slopes]
    margin = stage.let(JUST_OUTSIDE * (first_gap + of_chosen([s.xreplace(point) for s in sizes])))
    for _ in range(1 if flat else _NEWTON_STEPS):
        gap = of_chosen([each.face.xreplace(point) for each in thresholds])
        slope = of_chosen(
            [sympy.Add(*(s.xreplace(point) * direction[x] for x, s in o.items())) for o in slopes]
        )
        length = stage.let(OrZero((gap + margin) / slope))
        point |= {x: stage.let(point[x] - length * direction[x]) for x in moves}

    # Where Newton's method fails, the step keeps its own end, and the condition is tested there.
    gap = of_chosen([each.face.xreplace(point) for each in thresholds])
    arrived = LessEqual(gap, ZERO) * LessEqual(-gap, first_gap + 2 * margin)
    hit = stage.let(OrZero(sympy.Add(*chosen) * arrived))
    # The state goes a little past the face, but the time must not, or a timer would run late.
    time = point[TIME] - OrZero(gap / slope) * direction[TIME]
    time = Minimum(Maximum(time, step.before[TIME]), step.after[TIME])
    noise = step.whole.noise
    pulls += [ZERO] * len(noise)  # a scheme's own noise moves no face
    return Stop(
        hit,
        [stage.let(Select(hit, point[x], step.after[x])) for x in sde.state],
        stage.let(Select(hit, time, step.after[TIME])),
        [(1 - share) * w + pull * lag for w, pull in zip(noise, pulls, strict=False)],
        stage.let(Select(sympy.Add(*chosen), ONE, meetings[0].reach)),  # no further than the face
    )


def _pushed(sde: Sde, x: Symbol, pulls: Sequence[Expr], step: Step) -> Expr:
    """How far a component moves when the Brownian motions move by `pulls`."""
    row = sde.rows.get(x, {})
    return sympy.Add(*(b.xreplace(step.before) * pulls[k] for k, b in row.items()))


def _earliest(stage: Stage, meetings: Sequence[_Meeting]) -> list[Expr]:
    """For each threshold, whether it is the first to be hit. Of equal ones, the first counts."""
    least: Expr = sympy.S(2)
    leads = []
    for hit, share, *_ in meetings:
        leads.append(stage.let(OrZero(hit * Less(share, least))))
        least = stage.let(Select(leads[-1], share, least))
    chosen: list[Expr] = []
    open_still = ONE
    for lead in reversed(leads):
        chosen.insert(0, stage.let(lead * open_still))
        open_still = stage.let(open_still - chosen[0])
    return chosen


def _meeting(stage: Stage, sde: Sde, threshold: Threshold, step: Step) -> _Meeting:
    face, ends, whole = threshold.face, (step.before, step.after), step.whole
    gaps = [stage.let(face.xreplace(end)) for end in ends]
    armed = threshold.armed.xreplace({x: v for x, v in step.before.items() if x.is_Symbol})
    armed = stage.let(armed * LessEqual(ZERO, gaps[0]))
    motions = range(sde.normals_per_step)
    straight = _Meeting(
        hit=armed * LessEqual(gaps[1], _ON_TIME * gaps[0]) * Less(gaps[1], gaps[0]),
        share=stage.let(gaps[0] / (gaps[0] - gaps[1])),
        gap=gaps[0],
        lag=ZERO,
        pulls=[ZERO for _ in motions],
        reach=whole.uniform,
        quiet=ONE,
    )
    if not (loadings := sde.loadings(face)):
        return straight

    spreads, (start, end) = in_units_of_noise(stage, sde, face, ends, gaps)
    # The noise may be switched off for a while, or cancel between components.
    quiet = stage.let(Less(_CALM * sympy.sqrt(whole.h) * spreads[0], gaps[0] + Absolute(gaps[1])))
    nearest, furthest = _NEAREST * sympy.sqrt(whole.h), _FURTHEST * sympy.sqrt(whole.h)
    start = stage.let(Minimum(Maximum(start, nearest), furthest))
    end = stage.let(Minimum(Maximum(end, -furthest), furthest))
    units = {k: stage.let(g.xreplace(step.before) / spreads[0]) for k, g in loadings.items()}
    bridge = _Bridge(start, end, ZERO, whole.h, whole.uniform, whole.normal)
    reach = whole.uniform
    if step.first:
        bridge, reach = _deciding_part(stage, bridge, step, units)
        reach = Select(armed, reach, whole.uniform)
    chance = stage.let(bridge.chance)
    share = stage.let((bridge.delay + _hitting_share(stage, bridge, chance) * bridge.h) / whole.h)
    pulls = [
        sympy.Add(*(g * sde.noise.correlation(j, k) for k, g in units.items())) for j in motions
    ]
    return _Meeting(
        hit=Select(quiet, straight.hit, armed * LessEqual(bridge.uniform, chance)),
        share=Select(quiet, straight.share, share),
        gap=gaps[0],
        lag=Select(quiet, ZERO, start + share * (end - start)),
        pulls=[Select(quiet, ZERO, pull) if pull != 0 else ZERO for pull in pulls],
        reach=reach,
        quiet=quiet,
    )


class _Bridge(NamedTuple):
    """The distance over a time `h` that begins `delay` after the step's start, with its draws."""

    start: Expr
    end: Expr
    delay: Expr
    h: Expr
    uniform: Expr
    normal: Expr

    @property
    def chance(self) -> Expr:
        """Of reaching 0."""
        return Exp(-2 / self.h * self.start * Maximum(self.end, ZERO))


def _deciding_part(
    stage: Stage, whole: _Bridge, step: Step, units: dict[int, Expr]
) -> tuple[_Bridge, Expr]:
    """The step's first piece if that reaches the face, and else the rest. With it comes `reach`."""
    first = step.first
    assert first
    share = stage.let(first.h / whole.h)
    wander = sympy.Add(
        *(g * (first.noise[k] - share * step.whole.noise[k]) for k, g in units.items())
    )
    middle = stage.let(whole.start + share * (whole.end - whole.start) + wander)
    early = _Bridge(whole.start, middle, ZERO, first.h, first.uniform, first.normal)
    rest = stage.let(Maximum(whole.h - first.h, _NEAREST * whole.h))
    late = whole._replace(start=middle, delay=first.h, h=rest)
    hits_early = stage.let(Select(first.h, LessEqual(first.uniform, early.chance), ZERO))
    # Given no hit, (uniform − chance)/(1 − chance) is uniform again, for either bridge.
    spared = (whole.uniform - late.chance) / (1 - late.chance)
    reach = whole.chance + (1 - whole.chance) * spared
    parts = (stage.let(Select(hits_early, a, b)) for a, b in zip(early, late, strict=True))
    return _Bridge(*parts), reach


def _hitting_share(stage: Stage, bridge: _Bridge, chance: Expr) -> Expr:
    """The share of a bridge's time before it first reaches 0, given that it does."""
    start, beyond = bridge.start, stage.let(Absolute(bridge.end))
    spread = stage.let(bridge.normal**2 * bridge.h / (2 * start))
    longer = stage.let(beyond + spread + sympy.sqrt(spread * (spread + 2 * beyond)))
    # Given a hit, uniform/chance is uniform again.
    takes_longer = LessEqual(bridge.uniform * (longer + beyond), longer * chance)
    return start / (start + Select(takes_longer, longer, beyond**2 / longer))
