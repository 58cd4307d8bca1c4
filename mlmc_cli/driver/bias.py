"""The bias, which is the sum of the means of all corrections beyond the finest level.

The means are taken to follow m_l = r_l·m_(l−1), with the ratios r_l of `decay.py`. A Kalman filter
weighs each level's sample mean against that forecast, so a mean that is lost in noise changes
little. The bias is then |m_L|·(r_(L+1) + r_(L+1)·r_(L+2) + ...). With a constant ratio 2^−α, that
is Giles's |m_L|/(2^α − 1).
"""

from typing import NamedTuple

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.decay import Decay
from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.driver.moments import Array

_DRIFT = 0.2  # by this share a level's mean may leave the power law, so old levels do not rule
_SURPRISE = 3.0  # a mean this many standard errors from its forecast overrules it
_CAUTION = 0.3  # standard errors added to a mean, because runs stop where it came out small
_COARSE_LEVELS = 4  # on so few, error terms of two orders can cancel throughout
_USUAL_SHARE = 0.05  # of a correction's standard deviation, for a mean that has not cancelled


class _Belief(NamedTuple):
    """A normal estimate of E[P_l − P_(l−1)], with its variance."""

    mean: Array
    variance: Array

    def forecast(self, ratio: float) -> "_Belief":
        """The estimate for the next level, before its samples are seen."""
        return _Belief(ratio * self.mean, ratio**2 * (self.variance + (_DRIFT * self.mean) ** 2))

    def seeing(self, seen: Array, noise: Array) -> "_Belief":
        """The estimate after a sample mean `seen`, whose variance is `noise`."""
        variance = np.maximum(self.variance, (seen - self.mean) ** 2 - _SURPRISE**2 * noise)
        gain = np.divide(variance, variance + noise, out=np.ones_like(variance), where=noise > 0)
        return _Belief(self.mean + gain * (seen - self.mean), (1 - gain) * variance)

    @property
    def size(self) -> Array:
        return np.abs(self.mean) + _CAUTION * np.sqrt(self.variance)


def remaining_bias(
    means: Array, errors: Array, variances: Array, decay: Decay, theory: Rates
) -> Array:
    """The bias of each output. The arrays have a row for each level; one level shows no bias."""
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
        sizes = [ratio * size for size in sizes] + [belief.size]
    return np.max(sizes[-settings.FORECASTS :], axis=0)
