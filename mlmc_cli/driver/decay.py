"""How a level's mean or variance falls, on and beyond the levels that show it clearly.

On coarse levels the rate is often below the theory's, and closes that gap as the step shrinks.
A Kalman filter follows the gap, as a share of the theory's rate, from level to level. It fades
where the samples say nothing, and lasts where they show clearly that it does: from one level to the
next, or over a long run of levels of which each is too noisy to show it alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.moments import Array

# Pre-asymptotic terms bend every real curve a little, so no point counts as more exact than this.
_LEAST_RELATIVE_ERROR = 0.02


class Fit(NamedTuple):
    """A power that was fitted to some values, with its standard error."""

    power: float = math.nan
    error: float = math.nan


def fit_power(x: Sequence[float], y: Sequence[float], errors: Sequence[float]) -> Fit:
    """y ~ x^power, by weighted least squares on logarithms. Scatter widens the error."""
    if len(x) < 2:
        return Fit()
    across, up = np.log(x), np.log(y)
    relative = np.divide(errors, y)
    weights = 1 / (relative**2 + _LEAST_RELATIVE_ERROR**2)
    across, up = (each - np.average(each, weights=weights) for each in (across, up))
    influence = weights * across / np.sum(weights * across**2)
    power = float(influence @ up)
    from_sampling = np.sum((influence * relative) ** 2)
    scatter = np.sum(weights * (up - power * across) ** 2) / max(len(x) - 2, 1)
    return Fit(power, math.sqrt(max(from_sampling, scatter / np.sum(weights * across**2))))


_CLEAR = 3.0  # standard errors: the logarithm of a smaller value is mostly noise
_FIRST_ERROR = 0.35  # of the gap that is expected before any sample
_DRIFT = 0.08  # of the gap, per level, so that coarse levels do not rule the fine ones
_FADING_RATE = 0.85  # the gap is expected to fall as this power of h
_LASTING_GAP = 0.5  # at most, or the sum of all later means might not be finite
_LEVELS_IN_FITS = 4  # the finest, because the coarse ones are not yet asymptotic
_LONG_RUN, _SLOWER = 6, 0.2  # so many levels whose rate is that share below the theory's refute it
_MOST_RATE = 4.0  # a faster fall between a few levels is more likely luck
_LEVELS_AHEAD = 160  # past any level cap, so that every tail is complete


@dataclass(frozen=True)
class Decay:
    """The ratios r_l = refinement^(−rate·(1 − gap_l)) between successive levels."""

    ratios: Array  # each level's size over that of the level before
    fit: Fit  # the plain fit, as it is reported

    def tail(self, level: int) -> float:
        """The sum of all later levels' sizes over this one's."""
        return float(np.cumprod(self.ratios[level + 1 :]).sum())


def cautious_rate(refinement: int, values: Array, errors: Array, least: float) -> float:
    """A rate to assume where no theory gives one: the fitted rate, less its standard error."""
    fit = observed_decay(refinement, 1.0, values, errors).fit
    return least if math.isnan(fit.power) else min(max(fit.power - fit.error, least), _MOST_RATE)


def observed_decay(
    refinement: int, theory: float, values: Array, errors: Array, base: int = 0
) -> Decay:
    """The decay of `values`, for which the theory gives the rate `theory`.

    The values and their standard `errors` have a row for each level and a column for each output.

    The levels up to `base` follow no law.
    """
    values, errors = values[base:], errors[base:]
    if len(values) == 1 and not base:
        return Decay(_unobserved(refinement, theory).copy(), Fit())
    return _filtered(refinement, theory, values, errors, base)


@lru_cache(maxsize=16)
def _unobserved(refinement: int, theory: float) -> Array:
    """One level shows no decay, and a sweep asks for this at each of its points."""
    return _filtered(refinement, theory, np.zeros((1, 1)), np.zeros((1, 1)), 0).ratios


def _filtered(refinement: int, theory: float, values: Array, errors: Array, base: int) -> Decay:
    size, noise = np.linalg.norm(values, axis=1), np.linalg.norm(errors, axis=1)
    clear = [level for level in range(1, len(size)) if size[level] > _CLEAR * noise[level]]
    expected, usual_fading = theory * math.log(refinement), refinement**-_FADING_RATE
    gaps, gap, variance, fading = [0.0, 0.0], settings.SLOW_START, _FIRST_ERROR**2, usual_fading
    certain_before = False
    for level in range(2, max(len(size), 3)):
        if level - 1 in clear and level in clear:
            seen = 1 - math.log(size[level - 1] / size[level]) / expected
            error = math.hypot(*(noise[n] / size[n] for n in (level - 1, level))) / expected
            gain = variance / (variance + error**2)
            gap, variance = gap + gain * (seen - gap), (1 - gain) * variance
            certain = gap > _DRIFT + 2 * _CLEAR * error
            lasts = certain and certain_before
            fading = min(max(gap / gaps[-1], usual_fading), 1.0) if lasts else usual_fading
            certain_before = certain
        gaps.append(min(max(gap, 0.0), 1.0))
        gap, variance = fading * gaps[-1], fading**2 * variance + _DRIFT**2
    ahead = np.arange(1, _LEVELS_AHEAD)
    later = np.minimum(gaps[-1] * fading**ahead, _LASTING_GAP + usual_fading**ahead / 2)

    def fit_of(levels: list[int]) -> Fit:
        return fit_power([float(refinement) ** -n for n in levels], size[levels], noise[levels])

    shares = np.concatenate([gaps, later])
    run = clear[1:][-_LONG_RUN:]  # the first correction often follows no law
    if len(run) == _LONG_RUN:
        gap = _steady_gap(fit_of(run), fit_of(run[:2]), fit_of(run[2:]), theory)
        # A level's ratio is to the level before, so the run's first ratio is its second level's.
        shares[run[1] :] = np.maximum(shares[run[1] :], gap)
    ratios = np.exp(-expected * (1 - np.concatenate([np.zeros(base), shares])))
    return Decay(ratios, fit_of(clear[-_LEVELS_IN_FITS:]))


def _steady_gap(whole: Fit, start: Fit, rest: Fit, theory: float) -> float:
    """The gap that a long run of levels shows, or 0 if it is in doubt or closes on the way."""
    is_slow = whole.power + _CLEAR * whole.error < (1 - _SLOWER) * theory
    is_closing = rest.power - start.power > math.hypot(start.error, rest.error) + _DRIFT * theory
    return min(1 - whole.power / theory, _LASTING_GAP) if is_slow and not is_closing else 0.0
