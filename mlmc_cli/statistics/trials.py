"""The first trial value of each statistic, and each next one from a run's means."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.statistics.linearised import Trial

_WINDOW = 0.25  # of the nearer tail's chance lies within the first width, on each side
_MOST_SMOOTHING = 0.3  # of the tolerance, for the bias of the width
_MOST_STEP = 0.5  # of the width
_MOST_BEND = 0.25  # by this share the densities over one and over two widths may differ


class Measured(NamedTuple):
    """A mean over all levels, and its standard error."""

    mean: float = 0.0
    error: float = 0.0


class Outcome(NamedTuple):
    """What a run says of one row."""

    value: float
    factor: float  # on the run's errors, for the density or the spread that was measured
    bias: float  # of the linearisation and the smoothing
    trial: Trial  # a better one
    problem: str = ""  # why the run must be repeated with that trial


def first_trial(trial: Trial, outcomes: Array, tolerance: float) -> Trial:
    """From some outcomes of one level, which need not be a fine one."""
    mean, spread = float(outcomes.mean()), float(outcomes.std())
    floor = tolerance / 4 or 1e-6 * (spread or abs(mean) or 1)
    if not trial.level:
        return trial._replace(centre=mean, width=spread or floor)
    # Beyond the outcomes, the search starts from the furthest quantile that they show.
    tail = max(min(trial.level, 1 - trial.level), 20 / len(outcomes))
    p = tail if trial.level < 0.5 else 1 - tail
    low, q, high = np.quantile(
        outcomes, [p - _WINDOW * tail, p, p + _WINDOW * tail], method="inverted_cdf"
    )
    width = max(min(high - q, q - low), floor)
    density = np.mean(np.abs(outcomes - q) < width) / (2 * width)
    return trial._replace(centre=float(q), width=float(width), density=float(density))


def outcome_of(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], tolerance: float
) -> Outcome:
    if trial.kind == "mean":
        return Outcome(trial.centre + step.mean, 1.0, 0.0, trial)
    if trial.level:
        return _of_tail(trial, step, sides, tolerance)
    shift, s = sides["first"], trial.width
    excess = step.mean * (1 if trial.kind == "variance" else 2 * s)
    variance = max(s**2 + excess - shift.mean**2, 0.0)
    better = trial._replace(centre=trial.centre + shift.mean, width=math.sqrt(variance) or s)
    bias = shift.error * (
        2 * abs(shift.mean) + shift.error
    )  # of the squared shift that was taken off
    if trial.kind == "variance":
        return Outcome(variance, 1.0, bias, better)
    # Near zero, the root of an uncertain variance is as uncertain as the root of its error.
    spread = max(math.sqrt(variance), math.sqrt(2 * s * step.error) / 2, 1e-300)
    return Outcome(math.sqrt(variance), s / spread, bias / (2 * spread), better)


def _of_tail(
    trial: Trial, step: Measured, sides: Mapping[str, Measured], tolerance: float
) -> Outcome:
    p, q, w = trial.level, trial.centre, trial.width
    above, near, far = (sides[name] for name in ("first", "near", "far"))
    value = q + step.mean
    if near.mean <= 3 * near.error:
        wider = trial._replace(width=3 * w, density=trial.density / 3)
        if trial.kind == "shortfall" and abs(above.mean - (1 - p)) * w < 0.1 * tolerance * (1 - p):
            return Outcome(value, 1.0, 0.0, wider)  # anywhere in a gap gives the same shortfall
        return Outcome(value, 1.0, w, wider, "lies in a gap of the law, or too far out in its tail")

    move = (above.mean - (1 - p)) / near.mean
    leap, side = move, 1 if p > 0.5 else -1
    tail, wanted = (above.mean, 1 - p) if p > 0.5 else (1 - above.mean, p)
    if tail > 0 and abs(move) > w / 4:  # a far tail falls about exponentially
        leap = side * math.log(tail / wanted) * tail / near.mean
    density = near.mean * min(wanted / tail, 1) if tail > 2 * wanted else near.mean
    better = trial._replace(centre=q + float(np.clip(leap, -20 * w, 20 * w)), density=density)
    if trial.kind == "shortfall":  # it has its minimum at the true quantile
        atom = abs(move) < w and w <= tolerance / 2
        bias = 0.0 if atom else abs(above.mean - (1 - p)) / (1 - p) * abs(move) / 2
        problem = "has not settled" if bias > _MOST_SMOOTHING * tolerance else ""
        return Outcome(value, 1.0, bias, better, problem)

    factor, smoothing = trial.density / near.mean, sides["smoothing"]
    value = q + step.mean * factor
    if w <= tolerance / 2 and abs(move) < w:  # the quantile lies within the width, as on an atom
        return Outcome(
            q if far.mean < 0.6 * near.mean else value, factor, abs(move), better._replace(centre=q)
        )
    bend = max(abs(far.mean - near.mean) - 2 * math.hypot(near.error, far.error), 0) / near.mean
    rounded = max(abs(smoothing.mean) - smoothing.error, 0) * factor
    bias = math.hypot(rounded, move * (bend + near.error / near.mean + abs(move) / (8 * w)))
    if abs(move) > _MOST_STEP * w + step.error * factor:
        return Outcome(value, factor, bias, better, "has not settled")
    if bend > _MOST_BEND or rounded > _MOST_SMOOTHING * tolerance:
        narrower = max(w / (3 if bend > _MOST_BEND else 1.6), tolerance / 4)
        problem = (
            "lies on an atom or in a gap of the law"
            if bend > _MOST_BEND
            else "is blurred by its smoothing"
        )
        return Outcome(value, factor, max(bias, bend * w), better._replace(width=narrower), problem)
    return Outcome(value, factor, bias, better)
