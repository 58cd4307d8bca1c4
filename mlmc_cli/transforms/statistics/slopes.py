"""The derivative of a statistic, from the derivative of its step.

With D the derivative of a path's outcome P, and c′ that of the centre:

- variance: 2·E[(P − m)·(D − c′)], and the sd has that over 2s
- quantile: c′ + E[D − c′ | P = q]. Hong, Operations Research 57 (2009).
- shortfall(p): c′ + E[(D − c′)·1{P > q}]/(1 − p)

Each bumped problem moves its centre by c′ times its bump. An error in the centre then counts only
in second order, and a shortfall is right even where its quantile lies on an atom.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import (
    MOST_BIAS,
    MOST_BLUR,
    Measured,
    Outcome,
    Precision,
    narrowing,
)

_COMPARED = 9  # outcomes at an atom, whose slopes must agree
_WELL_INSIDE = 2.5  # a margin stands 3.5 errors clear, so this leaves two errors to spare
_BLOCKS, _CLEAR = (16, 64), 7.0  # outcomes in a block; standard errors for a jump between blocks
_CONTRAST = np.array([0.5, -1.5, 1.5, -0.5])  # it gives the size of a jump in the middle
_DENSITY_ERROR = 0.03  # as a share, for its change over the bumps


class Slope(NamedTuple):
    """A row's derivative, and how far that moves for each unit of error in the statistic."""

    outcome: Outcome
    sensitivity: float = 0.0


def slope_of(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], precision: Precision
) -> Slope:
    if trial.kind == "mean":
        return Slope(Outcome(step.mean, 1.0, 0.0, trial))
    if not trial.level:
        return _of_spread(trial, step, sides)
    if trial.edge:  # the atom's own slope was measured apart
        return Slope(Outcome(trial.slope + step.mean, 1.0, 0.0, trial))
    near, far = sides["mean near"], sides["mean far"]
    density = (4 * near.mean - far.mean) / 3  # as the smoothed indicator weighs it
    if density <= 3 * near.error:
        # A wider window might reach an atom. A lower density brings more samples instead.
        lower = trial._replace(density=trial.density / 3)
        return Slope(Outcome(trial.slope, 1.0, 0.0, lower, "has too few paths near its quantile"))
    better = trial._replace(slope=trial.slope + sides["first"].mean / density, density=density)
    if trial.kind == "shortfall":
        sensitivity = sides["first"].clear_part / (1 - trial.level)
        return Slope(Outcome(trial.slope + step.mean, 1.0, 0.0, better), sensitivity)

    factor = trial.density / density
    blur = sides["smoothing"].times(factor)
    bias = math.hypot(blur.clear_part, step.mean * factor * (near.error / density + _DENSITY_ERROR))
    better = better._replace(width=trial.width / narrowing(blur, precision))
    outcome = Outcome(trial.slope + step.mean * factor, factor, bias, better)
    if blur.clear_part > MOST_BLUR * precision.for_now:
        outcome = outcome._replace(problem="is blurred by smoothing")
    elif bias > 2 * MOST_BIAS * precision.for_now:
        outcome = outcome._replace(problem="has not settled")
    return Slope(outcome, sides["tilt"].clear_part / (4 * trial.width**2 * density))


def _of_spread(trial: Trial, step: Measured, sides: Mapping[str, Measured]) -> Slope:
    """The step's derivative is the variance's plus 2·(m − c)·(m′ − c′), which is taken off."""
    off, turned = sides["mean first"], sides["first"]
    per_variance = 1 if trial.kind == "variance" else 2 * trial.width
    value = step.mean - 2 * off.mean * turned.mean / per_variance
    errors = off.error * abs(turned.mean) + turned.error * (abs(off.mean) + off.error)
    better = trial._replace(centre=trial.centre + off.mean, slope=trial.slope + turned.mean)
    outcome = Outcome(value, 1.0, 2 * errors / per_variance, better)
    return Slope(outcome, abs(value) / trial.width if trial.kind == "sd" else 0.0)


class AtomSlope(NamedTuple):
    """How fast an atom moves, and how that differs within it and beside it."""

    slope: float
    spread: float  # among its own outcomes
    chance: float
    # Below and above it: the chance of the window's other outcomes, and how their slopes differ.
    neighbours: list[tuple[float, float]]


def slope_of_atom(
    centre: float, reach: float, below: Law, above: Law, distance: float
) -> AtomSlope:
    """For the atom within `reach` of `centre`, from the outcomes of two problems `distance` apart.

    The chances of the atoms may change too. That leaves a quantile on the atom where it is.
    """
    law = Law((below.outcomes + above.outcomes) / 2)
    slopes = (above.outcomes - below.outcomes) / distance
    if not (atom := law.heaviest_atom(centre, reach)):  # a cluster stands for it
        nearest = np.argsort(np.abs(law.outcomes - centre), kind="stable")[:_COMPARED]
        atom = range(nearest.min(), nearest.max() + 1)
    low, slope, high = np.quantile(slopes[atom], [0.1, 0.5, 0.9])
    window, neighbours = law.ranks(centre, reach), []
    for side, others in (-1, range(window.start, atom.start)), (1, range(atom.stop, window.stop)):
        if not (nearest_ones := law.beside(atom, side, _COMPARED)):
            neighbours.append((0.0, 0.0))
            continue
        # A narrow window may hold none of them by luck, so their density counts as well.
        span = np.abs(law.outcomes[nearest_ones] - law.outcomes[atom.start]).max()
        count = max(len(others), len(nearest_ones) * min(2 * reach / span, 1))
        furthest = others[::side][-_COMPARED:] or nearest_ones
        gaps = [abs(np.median(slopes[each]) - slope) for each in (nearest_ones, furthest)]
        neighbours.append((count / law.count, float(max(gaps))))
    return AtomSlope(float(slope), float(high - low), len(atom) / law.count, neighbours)


class Break(NamedTuple):
    """A place at which the paths' slopes jump, as they do at a kink of the payoff."""

    distance: float  # from the quantile
    size: float


def break_near(
    centre: float, reach: float, below: Law, above: Law, distance: float
) -> Break | None:
    """The nearest such place within `reach`, from the outcomes of two problems `distance` apart.

    A window would average the slopes on both sides of it. Four neighbouring blocks of outcomes show
    it in the third difference of their mean slopes, to which a smooth trend adds next to nothing.
    """
    ranks, beyond = below.ranks(centre, reach), 2 * max(_BLOCKS)
    near = slice(max(ranks.start - beyond, 0), ranks.stop + beyond)
    outcomes = (below.outcomes + above.outcomes)[near] / 2
    slopes = (above.outcomes - below.outcomes)[near] / distance
    found = []
    for size in (each for each in _BLOCKS if 4 * each < len(slopes)):
        blocks = sliding_window_view(slopes, size)
        means, variances = blocks.mean(axis=1), blocks.var(axis=1)
        first = np.arange(len(slopes) - 4 * size + 1)
        four = first + size * np.arange(4)[:, None]
        steps = np.abs(_CONTRAST @ means[four])
        noise = np.sqrt(_CONTRAST**2 @ variances[four] / size)
        # The slopes are differences over a tiny bump, so they have only some digits.
        is_clear = steps > _CLEAR * noise + 1e-6 * np.abs(slopes).mean()
        around = sliding_window_view(np.pad(steps * is_clear, 2 * size), 4 * size + 1)
        is_peak = steps == around.max(axis=1)
        for n in np.flatnonzero(is_clear & is_peak):
            low, high = outcomes[n + 2 * size - 2], outcomes[n + 2 * size + 1]
            found.append(Break(max(low - centre, centre - high, 0), steps[n]))
    return min((each for each in found if each.distance < reach), default=None)


def doubt_near(trial: Trial, atom: AtomSlope) -> float:
    """The error of a window's slope, if an atom may lie in the window or hold the quantile."""
    gap = max(gap for _, gap in atom.neighbours)
    rest = 1 - trial.level if trial.kind == "shortfall" else 2 * trial.width * trial.density
    return gap * min(atom.chance / rest, 1)


def doubt_beside(trial: Trial, atom: AtomSlope, margins: Sequence[float]) -> float:
    """The error of an atom's slope, if the quantile may lie beside the atom.

    `margins` are the chances by which the quantile lies within the lower and the upper edge of its
    window. It is on the atom itself if those far exceed the chances between the atom and the edges.
    """
    pairs = zip(atom.neighbours, margins, strict=True)
    doubts = [(chance, gap) for (chance, gap), margin in pairs if margin < _WELL_INSIDE * chance]
    if trial.kind == "shortfall":  # only the paths in between are counted on the wrong side
        return sum(chance * gap for chance, gap in doubts) / (1 - trial.level)
    return max((gap for _, gap in doubts), default=0.0)
