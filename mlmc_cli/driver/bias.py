"""The sum of the means beyond the finest level.

A Kalman filter weighs each level's mean against what the coarser levels predict, so a mean that is
lost in noise changes little.
"""

from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.decay import Decay
from mlmc_cli.engine.functions import Array
from mlmc_cli.paths.rates import Rates

_DRIFT = 0.2  # by this share a level's mean may leave the power law, so old levels do not rule
_SURPRISE = 3.0  # a mean this many standard errors from its forecast overrules it
_CAUTION = 0.3  # standard errors added to a mean, because runs stop where it came out small
_FORECASTS = 3  # the largest of so many counts, against a lucky small mean or a change of sign
_COARSE_LEVELS = 4  # on so few, error terms of two orders can cancel throughout
_USUAL_SHARE = 0.05  # of a correction's standard deviation, for a mean that has not cancelled


class _Belief(NamedTuple):
    """About one level's mean."""

    mean: Array
    doubt: Array  # a variance

    def forecast(self, ratio: float) -> "_Belief":
        return _Belief(ratio * self.mean, ratio**2 * (self.doubt + (_DRIFT * self.mean) ** 2))

    def seeing(self, seen: Array, noise: Array) -> "_Belief":
        doubt = np.maximum(self.doubt, (seen - self.mean) ** 2 - _SURPRISE**2 * noise)
        gain = np.divide(doubt, doubt + noise, out=np.ones_like(doubt), where=noise > 0)
        return _Belief(self.mean + gain * (seen - self.mean), (1 - gain) * doubt)

    @property
    def size(self) -> Array:
        return np.abs(self.mean) + _CAUTION * np.sqrt(self.doubt)


def remaining_bias(
    means: Array, errors: Array, variances: Array, decay: Decay, theory: Rates
) -> Array:
    if len(means) < 2:
        return np.full(means.shape[1], np.inf)
    size = _finest_mean(means, errors, decay)
    if len(means) <= _COARSE_LEVELS and theory.beta >= 2 * theory.alpha:
        # The corrections' spread falls as their mean does, and shows how large that might be.
        size = np.maximum(size, _USUAL_SHARE * np.sqrt(variances[-1]))
    return size * decay.tail(len(means) - 1)


def _finest_mean(means: Array, errors: Array, decay: Decay) -> Array:
    belief = _Belief(means[1], errors[1] ** 2)
    sizes = [belief.size]
    for level in range(2, len(means)):
        ratio = decay.ratios[level]
        belief = belief.forecast(ratio).seeing(means[level], errors[level] ** 2)
        sizes = [ratio * size for size in sizes[1 - _FORECASTS :]] + [belief.size]
    return np.max(sizes, axis=0)
