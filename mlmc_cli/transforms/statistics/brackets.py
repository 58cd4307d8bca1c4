"""Quantiles and shortfalls of a law with atoms, where no density leads to the quantile.

The quantile at p lies in the window q ± w exactly if

    P(outcome > q + w) ≤ 1 − p < P(outcome ≥ q − w).

The window is put on an atom, and the run goes on until both sides hold by a clear margin. If one of
them fails, the window moves to the atom that the outcomes suggest. If one is in doubt and the next
atom is near enough, the window takes in both.
"""

import math
from collections.abc import Mapping

import numpy as np

from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import (
    MOST_BIAS,
    MOST_GRAIN,
    Measured,
    Outcome,
    Precision,
)

_CLEAR = 3.5  # errors by which a margin must be positive
_AIM = 5.0  # a run aims at an error this many times below the margin
_LEAST_ERROR = 2e-4  # over the root of the tail's chance, which takes 25 million samples
_LEAST_SHARE = 0.005
_IN_DOUBT = 0.03  # over the root of the tail's chance: a smaller margin takes over 30,000 samples
_WIDE = 0.53 * MOST_GRAIN  # tolerances: half of a window over two atoms, with some room
_UNDECIDED = (
    "lies between two values that the samples cannot tell apart, because its level is so near to "
    "the chance of either"
)


def bracketed(trial: Trial, law: Law, centre: float, tolerance: float) -> Trial:
    """The trial with its window at `centre`, and with the margins that the outcomes show there."""
    p = trial.level
    # A shortfall moves by 1/(1 − p) times as much as the atom at its quantile.
    width = tolerance / 2 if trial.kind == "quantile" else tolerance * (1 - p) / 5
    return _placed(trial, law, centre, width, tolerance)


def _placed(trial: Trial, law: Law, centre: float, width: float, tolerance: float) -> Trial:
    p, ranks = trial.level, law.ranks(centre, width)
    upper, lower = ranks.stop / law.count - p, p - ranks.start / law.count
    noise = math.sqrt(p * (1 - p) / law.count)
    placed = trial._replace(centre=centre, width=width, grain=0.0)
    return _aimed(placed, upper, lower, noise, tolerance)


def _aimed(trial: Trial, upper: float, lower: float, error: float, tolerance: float) -> Trial:
    """The trial whose step measures the smaller margin, to a share of that margin."""
    tail = min(trial.level, 1 - trial.level)
    margin = min(max(min(upper, lower), 0.8 * error), tail)
    aim = max(margin / _AIM, _least_aim(trial))
    return trial._replace(edge="upper" if upper < lower else "lower", density=aim / tolerance)


def _least_aim(trial: Trial) -> float:
    """In a far tail, the least error is a share of its chance."""
    tail = min(trial.level, 1 - trial.level)
    return min(_LEAST_ERROR * math.sqrt(tail), _LEAST_SHARE * tail)


def outcome_in_bracket(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], law: Law, precision: Precision
) -> Outcome:
    p, q, w, tolerance = trial.level, trial.centre, trial.width, precision.tolerance
    margins = {"upper": -sides["upper"].mean, "lower": sides["lower"].mean}
    errors = {edge: sides[edge].error for edge in margins}
    if trial.kind == "quantile":  # the driver has measured one edge, and the bias of its steps
        bias = step.bias * trial.density
        # Sobol points gain about as much on one edge as on the other.
        gain = min(2 * step.error * trial.density / (errors[trial.edge] or math.inf), 1) or 1
        errors = {edge: math.hypot(gain * error, bias) for edge, error in errors.items()}
        errors[trial.edge] = step.rmse * trial.density
    weakest = min(margins, key=lambda edge: margins[edge] - _CLEAR * errors[edge])
    margin, error = margins[weakest], errors[weakest]
    within = margins["upper"] + margins["lower"]
    neighbour = _next_atom(trial, law, 1 if weakest == "upper" else -1, max(-margin, 0), within)
    distance = abs(neighbour - q)
    moved = bracketed(trial, law, neighbour, tolerance)

    if trial.kind == "shortfall":
        bias = (max(-margin, 0) * distance + w * max(within, 0)) / (1 - p)
        if bias > MOST_BIAS * precision.for_now:
            return Outcome(q + step.mean, 1.0, bias, moved, "has not settled")
        return Outcome(q + step.mean, 1.0, bias, moved if margin < -2 * error else trial)

    if margin < -2 * error or within <= 0:
        return Outcome(q, 0.0, distance + w, moved, "has not settled")
    is_wide = _WIDE * tolerance * 0.9 < w <= _WIDE * tolerance * 1.1
    in_doubt = margin < min(within / 4, _IN_DOUBT * math.sqrt(p * (1 - p))) and not is_wide
    if in_doubt and (both := _over_both(trial, law, neighbour, tolerance)):
        return Outcome(q, 0.0, distance + w, both, "has not settled")
    resized = trial if is_wide else trial._replace(width=tolerance / 2)
    again = _aimed(resized, margins["upper"], margins["lower"], error, tolerance)
    if margin > _CLEAR * error:
        exactly_zero = q == 0 and len(law.ranks(0, w)) == len(law.ranks(0, 0))
        return Outcome(q, 0.0, 0.0 if exactly_zero else w, again)
    if precision.looseness > 1:
        return Outcome(q, 0.0, w, again)
    least = _least_aim(trial) / tolerance
    # Sobol points may have done far better than their aim, so the next aim lies below that too.
    density = max(min(again.density, min(trial.density, errors[trial.edge] / tolerance) / 2), least)
    again = again._replace(density=density)
    return Outcome(q, 0.0, distance + w, again, _UNDECIDED, hopeless=trial.density <= 1.1 * least)


def _over_both(trial: Trial, law: Law, neighbour: float, tolerance: float) -> Trial | None:
    """A window over the atoms of this one and their neighbour, if the tolerance allows it."""
    ranks = law.ranks(trial.centre, trial.width)
    atoms = np.append(law.outcomes[ranks.start : ranks.stop], neighbour)
    if not ranks or np.ptp(atoms) > MOST_GRAIN * tolerance:
        return None
    return _placed(trial, law, (atoms.min() + atoms.max()) / 2, _WIDE * tolerance, tolerance)


def _next_atom(trial: Trial, law: Law, side: int, missing: float, within: float) -> float:
    """The outcome above or below the window that makes up for the `missing` chance."""
    ranks = law.ranks(trial.centre, trial.width)
    skipped = int(missing * law.count)
    rank = ranks.stop + skipped if side > 0 else ranks.start - 1 - skipped
    if 0 <= rank < law.count:
        return float(law.outcomes[rank])
    last = float(law.outcomes[-1 if side > 0 else 0])
    if side * (last - trial.centre) > trial.width:
        return last
    # Beyond all the outcomes, the atoms are taken to go on evenly, and their chances geometrically.
    spacings = np.diff(np.unique(law.outcomes))[::-side][:8]
    tail = 1 - trial.level if side > 0 else trial.level
    atoms = math.log1p(missing / tail) / math.log1p(within / (tail + missing)) if within > 0 else 1
    spacing = float(spacings.min()) if len(spacings) else 2 * trial.width
    return trial.centre + side * spacing * min(max(math.ceil(atoms), 1), 20)
