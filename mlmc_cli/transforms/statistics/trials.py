"""The first trial value of each statistic, and each next one from a run's means."""

import math
from collections.abc import Mapping

import numpy as np

from mlmc_cli.transforms.statistics.brackets import bracketed, outcome_in_bracket
from mlmc_cli.transforms.statistics.gaps import minding_gaps
from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import (
    MOST_BIAS,
    MOST_BLUR,
    MOST_GRAIN,
    Measured,
    Outcome,
    Precision,
    narrowing,
)

_WINDOW = 0.25  # of the nearer tail's chance lies within the first width, on each side
_MOST_STEP = 0.5  # of the width
_MOST_BEND = 0.25  # by this share the densities over one and over two widths may differ
_FORESEEN_BLUR = 0.3  # of the tolerance
_FEWEST_BESIDE_AN_ATOM = 32  # outcomes that show a narrower window to be free of large atoms
# Among atoms that are smoothed over, the quantile is off by a uniform share of their spacing. The
# root mean square of that is a little under this.
GRAIN_BIAS = 0.35


def first_trial(trial: Trial, law: Law, eps: float, rtol: float) -> Trial:
    """From some outcomes of one level, which need not be a fine one."""
    least = 1e-6 * (law.spread or abs(law.mean) or 1)
    if not trial.level:
        return trial._replace(centre=law.mean, width=max(law.spread, eps / 4 or least))
    # Beyond the outcomes, the search starts from the furthest quantile that they show.
    tail = max(min(trial.level, 1 - trial.level), 20 / law.count)
    p = tail if trial.level < 0.5 else 1 - tail
    low, q, high = (law.quantile(p + side * _WINDOW * tail) for side in (-1, 0, 1))
    width, tolerance = min(high - q, q - low), max(eps, rtol * abs(q)) or least
    if 0 < (grain := law.grain(q, 2 * MOST_GRAIN * tolerance)) <= MOST_GRAIN * tolerance:
        width = max(width, grain)
    elif width < tolerance / 4:
        width = tolerance / 4 if law.grain(q, tolerance / 2) == 0 and width else 0.0
    if not width:
        return bracketed(trial, law, q, tolerance)
    density = len(law.ranks(q, width)) / law.count / (2 * width)
    return _clear_of_atoms(trial._replace(centre=q, width=width, density=density), law, tolerance)


def _clear_of_atoms(trial: Trial, law: Law, tolerance: float) -> Trial:
    """The trial with a window in which smoothing does no harm, or else with a bracket."""
    q, width = trial.centre, trial.width
    if (grain := law.grain(q, 2 * width)) <= min(MOST_GRAIN * tolerance, width):
        return trial._replace(grain=grain)
    while (width := width / 2) >= tolerance / 4:
        if len(law.ranks(q, 2 * width)) < _FEWEST_BESIDE_AN_ATOM:
            break
        if (grain := law.grain(q, 2 * width)) <= min(MOST_GRAIN * tolerance, width):
            density = len(law.ranks(q, 2 * width)) / law.count / (4 * width)
            return trial._replace(width=width, density=density, grain=grain)
    beside = _beside_an_atom(trial, law, law.heaviest_atom(q, 2 * trial.width), tolerance)
    return beside or bracketed(trial, law, law.nearest(q), tolerance)


def _beside_an_atom(trial: Trial, law: Law, atom: range, tolerance: float) -> Trial | None:
    """A window that stops short of the atom, if the law is continuous on the trial's side of it."""
    if not atom or abs(distance := trial.centre - law.outcomes[atom.start]) < tolerance / 2:
        return None
    places = law.beside(atom, 1 if distance > 0 else -1, _FEWEST_BESIDE_AN_ATOM)
    if len(places) < _FEWEST_BESIDE_AN_ATOM:
        return None
    low, high = law.outcomes[places.start], law.outcomes[places.stop - 1]
    if not high - low > abs(distance) / 2 or law.grain((low + high) / 2, (high - low) / 2):
        return None
    density = len(places) / law.count / (high - low)
    return trial._replace(width=abs(distance) / 2.1, density=density, edge="", grain=0.0)


def without_likely_blur(trial: Trial, tolerance: float) -> Trial:
    """The trial with a window that a usual tail would not blur.

    The blur is w²·|f′/f|/6 for the density f. In a tail of chance c, |f′/f| is up to about f/c.
    """
    if trial.kind != "quantile" or trial.edge or trial.grain:
        return trial
    tail = min(trial.level, 1 - trial.level)
    blur = trial.width**2 * (1 - 2 * tail) * trial.density / tail / 6
    if blur <= _FORESEEN_BLUR * tolerance:
        return trial
    width = trial.width * math.sqrt(_FORESEEN_BLUR * tolerance / blur)
    return trial._replace(width=max(width, min(tolerance / 4, trial.width)))


def outcome_of(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], law: Law, precision: Precision
) -> Outcome:
    if trial.kind == "mean":
        return Outcome(trial.centre + step.mean, 1.0, 0.0, trial)
    if not trial.level:
        return outcome_of_spread(trial, step, sides["first"])
    found = _near_a_quantile(trial, step, sides, law, precision)
    return minding_gaps(found, trial, sides, law, precision) if trial.kind == "shortfall" else found


def _near_a_quantile(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], law: Law, precision: Precision
) -> Outcome:
    if trial.edge:
        found = outcome_in_bracket(trial, step, sides, law, precision)
        atom, tolerance = law.heaviest_atom(trial.centre, trial.width), precision.tolerance
        has_left = abs(found.trial.centre - trial.centre) > trial.width
        beside = _beside_an_atom(found.trial, law, atom, tolerance) if has_left else None
        return found._replace(trial=beside or found.trial)
    found = _of_tail(trial, step, sides, precision)
    if found.trial.width <= precision.tolerance / 4 and found.problem == _ON_AN_ATOM:
        return found._replace(trial=bracketed(trial, law, found.trial.centre, precision.tolerance))
    better = _clear_of_atoms(found.trial, law, precision.tolerance)
    changed = better.edge or better.width < found.trial.width
    return found._replace(trial=better, problem=_ON_AN_ATOM if changed else found.problem)


def outcome_of_spread(trial: Trial, step: Measured, shift: Measured) -> Outcome:
    s = trial.width
    per_variance = 1 if trial.kind == "variance" else 2 * s
    variance = s**2 + step.mean * per_variance - shift.mean**2
    variance = variance if variance > 1e-12 * (s**2 + shift.mean**2) else 0.0  # rounding
    spread = math.sqrt(variance)
    better = trial._replace(centre=trial.centre + shift.mean, width=spread or s)
    bias = shift.error * (2 * abs(shift.mean) + shift.error)  # of the squared shift
    if trial.kind == "variance":
        return Outcome(variance, 1.0, bias, better)
    # Near zero, the root of an uncertain variance is as uncertain as the root of its error.
    spread = max(spread, math.sqrt(2 * s * step.rmse + bias) / 2, 1e-8 * s)
    return Outcome(math.sqrt(variance), s / spread, bias / (2 * spread), better)


_ON_AN_ATOM = "lies on an atom or in a gap of the law"


def _of_tail(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], precision: Precision
) -> Outcome:
    p, q, w, tolerance = trial.level, trial.centre, trial.width, precision.for_now
    excess, near, far = (sides[name] for name in ("first", "near", "far"))
    value = q + step.mean
    if near.mean <= 3 * near.error:
        # A density that is only lost in noise is kept, since too low a one makes the next run dear.
        density = min(max(near.mean + near.error, trial.density / 3), trial.density)
        wider = trial._replace(width=w * max(trial.density / density, 1.7), density=density)
        if trial.kind == "shortfall" and abs(excess.mean) * w < 0.1 * tolerance * (1 - p):
            return Outcome(value, 1.0, 0.0, wider)  # anywhere in a gap gives the same shortfall
        return Outcome(value, 1.0, w, wider, "lies in a gap of the law, or too far out in its tail")

    move = excess.mean / near.mean
    side, wanted = (1, 1 - p) if p > 0.5 else (-1, p)
    leap, tail = move, wanted + side * excess.mean
    if tail > 0 and abs(move) > w / 4:  # a far tail falls about exponentially
        leap = side * math.log(tail / wanted) * tail / near.mean
    density = near.mean * min(wanted / tail, 1) if tail > 2 * wanted else near.mean
    better = trial._replace(centre=q + float(np.clip(leap, -20 * w, 20 * w)), density=density)
    if trial.kind == "shortfall":  # it has its minimum at the true quantile
        bias = (abs(excess.mean * move) / 2 + near.mean * trial.grain**2 / 8) / (1 - p)
        problem = "has not settled" if bias > MOST_BIAS * tolerance else ""
        return Outcome(value, 1.0, bias, better, problem)

    factor = trial.density / near.mean
    blur = sides["smoothing"].times(factor)
    value = q + step.mean * factor
    bend = max(abs(far.mean - near.mean) - 2 * math.hypot(near.error, far.error), 0) / near.mean
    curved = move * (bend + near.error / near.mean + abs(move) / (8 * w))
    bias = math.hypot(blur.clear_part, curved, GRAIN_BIAS * trial.grain)
    if abs(move) > _MOST_STEP * w + step.error * factor:
        return Outcome(value, factor, bias, better, "has not settled")
    least = precision.tolerance / 4
    if bend > _MOST_BEND:
        narrower = better._replace(width=max(w / 3, least))
        return Outcome(value, factor, max(bias, bend * w), narrower, _ON_AN_ATOM)
    better = better._replace(width=max(w / narrowing(blur, precision), min(least, w)))
    if blur.clear_part > MOST_BLUR * tolerance:
        problem = _ON_AN_ATOM if better.width >= w else "is blurred by smoothing"
        return Outcome(value, factor, max(bias, bend * w), better, problem)
    return Outcome(value, factor, bias, better)
