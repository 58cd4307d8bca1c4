"""A shortfall whose quantile may lie across a gap in the law, such as that below a rare loss.

From a trial q, the shortfall comes out too high by the integral of |F − p|/(1 − p) between q and
the true quantile. Across a gap, a tiny error in the chance F is thus multiplied by the gap's width.
From below the gap the samples show that in their own variance. From above they do not.
"""

from collections.abc import Mapping

import numpy as np

from mlmc_cli.transforms.statistics.brackets import bracketed
from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import MOST_BIAS, Measured, Outcome, Precision

_DOUBT = 2.5  # standard errors of the chance above the window
_LEAST_GAP = 0.1  # of the spread: a narrower one adds less than the error of sampling
_MOST_SAMPLES = 3e7
_MORE_SAMPLES = 8.0  # times as many, for as long as the side of the gap is in doubt


def minding_gaps(
    found: Outcome, trial: Trial, sides: Mapping[str, Measured], law: Law, precision: Precision
) -> Outcome:
    """The outcome of a shortfall's trial, with the bias that a gap beside its window may give."""
    p, lower = trial.level, sides["lower"]
    missing = {-1: -lower.mean, 1: sides["upper"].mean}  # the chances that lie beyond the window
    below = _loss(trial, law, -1, missing[-1] + _DOUBT * lower.error)
    loss = max(below, _loss(trial, law, 1, missing[1]))
    better = found.trial._replace(fewest=trial.fewest)
    if loss <= MOST_BIAS * precision.for_now:
        return found._replace(bias=max(found.bias, loss), trial=better)
    side = -1 if loss == below else 1
    if missing[side] > 0:
        centre = _next_centre(_passed(trial, law, side, missing[side]))
        better = bracketed(trial, law, centre, precision.tolerance)
    # The outcomes of the next `Law` follow this number, and then show the gap's ends more closely.
    if side < 0 and abs(missing[side]) < _DOUBT * lower.error:
        so_far = max(p * (1 - p) / lower.error**2, trial.fewest)
        better = better._replace(fewest=min(_MORE_SAMPLES * so_far, _MOST_SAMPLES))
    problem = "has its level at a gap of the law, and the samples cannot tell on which side"
    return found._replace(bias=max(found.bias, loss), trial=better, problem=problem)


def _passed(trial: Trial, law: Law, side: int, chance: float) -> list[float]:
    """The window's edge, and then the outcomes beyond it that make up the `chance`."""
    window = law.ranks(trial.centre, trial.width)
    places = law.beside(window, side, int(chance * law.count) + 1)[::side]
    return [trial.centre + side * trial.width, *law.outcomes[places].tolist()]


def _next_centre(passed: list[float]) -> float:
    """A few outcomes place a gap only roughly by chance, so a move stops at its near end first."""
    widest = int(np.abs(np.diff(passed)).argmax())
    return passed[widest] if widest else passed[-1]


def _loss(trial: Trial, law: Law, side: int, chance: float) -> float:
    """What the gaps add to the shortfall, if the quantile lies so much chance beyond the window."""
    if chance <= 0:
        return 0.0
    spacings = np.abs(np.diff(_passed(trial, law, side, chance)))
    left = chance - np.arange(len(spacings)) / law.count
    is_gap = spacings > max(trial.width, _LEAST_GAP * law.spread)
    return float(spacings[is_gap] @ left[is_gap]) / (1 - trial.level)
