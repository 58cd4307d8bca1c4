"""What the samples so far say of each level's variance and of the bias, without wishful zeros.

Arrays have a row per level and a column per output.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmc_cli.choice.case import AnyCase
from mlmc_cli.driver.decay import Decay, observed_decay
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally

_IMAGINED_EVENTS = 4.0
_ENOUGH_EVENTS = 8.0
_DRIFT = 0.2  # by this share, a level's mean may differ from the power law
_COARSE_LEVELS = 4
_USUAL_SHARE = 0.05  # of a correction's standard deviation, for its mean
_CAUTION = 0.3  # standard errors added to a mean
_SURPRISE = 3.0  # a mean this many standard errors from its forecast overrules it


@dataclass(frozen=True)
class Assessment:
    counts: Array
    efforts: Array
    means: Array
    variances: Array  # with an allowance for what the samples may have missed
    seen_variances: Array
    bias: Array  # beyond the finest level
    mean_decay: Decay
    variance_decay: Decay

    @property
    def finest(self) -> int:
        return len(self.counts) - 1

    @property
    def sampling_variance(self) -> Array:
        return (self.variances / self.counts[:, None]).sum(axis=0)

    @property
    def squared_error(self) -> Array:
        return self.sampling_variance + self.bias**2


def assess(case: AnyCase, tallies: Sequence[Tally]) -> Assessment:
    method, theory = case.method, case.method.rates
    refinement = method.setup.refinement
    moments = [tally.moments["correction"] for tally in tallies]
    counts = np.array([tally.count for tally in tallies], dtype=np.float64)
    means, seen = np.array([m.mean for m in moments]), np.array([m.variance for m in moments])

    # A few samples understate their kurtosis, and it seldom falls from one level to the next.
    kurtoses = np.nan_to_num([m.kurtosis for m in moments], nan=1.0)
    kurtoses[1:] = np.maximum.accumulate(kurtoses[1:])
    events = np.where(seen > 0, counts[:, None] / kurtoses, 0)
    variance_errors = seen / np.sqrt(np.maximum(events, 1))
    variance_decay = observed_decay(refinement, theory.beta, seen, variance_errors)
    variances = _allowed_variances(case, tallies, events, variance_decay)
    errors = np.sqrt(variances / counts[:, None])
    mean_decay = observed_decay(refinement, theory.alpha, means, errors)
    bias = 0 * means[0] if method.exact else _bias(means, errors, mean_decay)
    if len(means) <= _COARSE_LEVELS and theory.beta >= 2 * theory.alpha and not method.exact:
        # Error terms of two orders can cancel on all the first levels. Here the corrections'
        # spread falls as their mean does, and so shows how large that mean might well be.
        bias = np.maximum(bias, _USUAL_SHARE * np.sqrt(seen[-1]) * mean_decay.tail(len(means) - 1))
    return Assessment(
        counts=counts,
        efforts=np.array([tally.cost_per_sample.effort for tally in tallies]),
        means=means,
        variances=variances,
        seen_variances=seen,
        bias=bias,
        mean_decay=mean_decay,
        variance_decay=variance_decay,
    )


def _allowed_variances(
    case: AnyCase, tallies: Sequence[Tally], events: Array, decay: Decay
) -> Array:
    """A variance V with kurtosis κ acts as if one sample in κ were an event of squared size κV.

    Four more such events are imagined, in as many samples as the level before would predict for
    them. That changes little once events are many, and stands in for them while they are few.
    """
    jump = (case.problem.functional.jump * case.problem.discount) ** 2
    variances: list[Array] = []
    size = np.zeros_like(tallies[0].moments["correction"].mean)
    for level, tally in enumerate(tallies):
        moments, count = tally.moments["correction"], tally.count
        seen = moments.variance
        if not tally.cost.work or (level and case.method.exact):
            variances.append(0 * seen)
            continue
        own = seen * np.nan_to_num(moments.kurtosis)
        few = np.maximum(own, np.where(size > 0, size, jump))
        size = np.where(events[level] < _ENOUGH_EVENTS, few, own)
        predicted = variances[-1] * decay.ratios[level] if level > 1 else np.inf
        imagined = _IMAGINED_EVENTS * size
        with np.errstate(all="ignore"):
            variances.append(
                np.fmax(seen, (count * seen + imagined) / (count + imagined / predicted))
            )
    return np.array(variances)


def _bias(means: Array, errors: Array, decay: Decay) -> Array:
    """The sum of the means beyond the finest level.

    A Kalman filter weighs each level's mean against what the coarser levels predict, so a mean
    that is lost in noise changes little. The largest forecast from the last three levels counts,
    with its uncertainty, so no lucky small mean or change of sign ends the search.
    """
    if len(means) < 2:
        return np.full(means.shape[1], np.inf)
    mean, doubt = means[1], errors[1] ** 2
    sizes = [np.abs(mean) + _CAUTION * np.sqrt(doubt)]
    for level in range(2, len(means)):
        seen, noise, ratio = means[level], errors[level] ** 2, decay.ratios[level]
        mean, doubt = ratio * mean, ratio**2 * (doubt + (_DRIFT * mean) ** 2)
        doubt = np.maximum(doubt, (seen - mean) ** 2 - _SURPRISE**2 * noise)
        gain = np.divide(doubt, doubt + noise, out=np.ones_like(doubt), where=noise > 0)
        mean, doubt = mean + gain * (seen - mean), (1 - gain) * doubt
        sizes = [ratio * size for size in sizes[-2:]] + [np.abs(mean) + _CAUTION * np.sqrt(doubt)]
    return np.max(sizes, axis=0) * decay.tail(len(means) - 1)
