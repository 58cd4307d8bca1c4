"""What the samples so far say of each level's variance and of the bias, without wishful zeros.

Arrays have a row per level and a column per output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally
from mlmc_cli.spec.cases import Case
from mlmc_cli.studies.fitting import Fit, fit_power

_IMAGINED_EVENTS = 2.0
_ENOUGH_EVENTS = 8.0
_LEVELS_IN_FITS = 4
_DRIFT = 0.3  # by this share, a level's mean may differ from the power law
_SURPRISE = 3.0  # a mean this many standard errors from its forecast overrules it


@dataclass(frozen=True)
class Assessment:
    counts: Array
    efforts: Array
    means: Array
    variances: Array  # with an allowance for what the samples may have missed
    seen_variances: Array
    bias: Array  # beyond the finest level
    bias_decay: float  # per level
    variance_decay: float
    fitted_alpha: Fit
    fitted_beta: Fit

    @property
    def finest(self) -> int:
        return len(self.counts) - 1

    @property
    def sampling_variance(self) -> Array:
        return (self.variances / self.counts[:, None]).sum(axis=0)

    @property
    def squared_error(self) -> Array:
        return self.sampling_variance + self.bias**2


def assess(case: Case, tallies: Sequence[Tally]) -> Assessment:
    method, theory = case.method, case.method.rates
    refinement = method.setup.refinement
    moments = [tally.moments["correction"] for tally in tallies]
    counts = np.array([tally.count for tally in tallies], dtype=np.float64)
    means, seen = np.array([m.mean for m in moments]), np.array([m.variance for m in moments])

    beta = _decay(refinement, seen, np.array([m.variance_se for m in moments]))
    variance_decay = refinement ** -_clamped(beta, theory.beta)
    variances = _allowed_variances(case, tallies, variance_decay)
    errors = np.sqrt(variances / counts[:, None])
    alpha = _decay(refinement, np.abs(means), errors)
    bias_decay = refinement ** -_clamped(alpha, theory.alpha)
    return Assessment(
        counts=counts,
        efforts=np.array([tally.cost_per_sample.effort for tally in tallies]),
        means=means,
        variances=variances,
        seen_variances=seen,
        bias=0 * means[0] if method.exact else _bias(means, errors, bias_decay),
        bias_decay=bias_decay,
        variance_decay=variance_decay,
        fitted_alpha=alpha,
        fitted_beta=beta,
    )


def _decay(refinement: int, values: Array, errors: Array) -> Fit:
    """The rate on the finest levels that stand clear of their noise."""
    size, noise = np.linalg.norm(values, axis=1), np.linalg.norm(errors, axis=1)
    clear = [level for level in range(1, len(size)) if size[level] > 2 * noise[level]]
    levels = clear[-_LEVELS_IN_FITS:]
    return fit_power([float(refinement) ** -level for level in levels], size[levels], noise[levels])


def _clamped(fit: Fit, theory: float) -> float:
    """The theory's rate, unless the samples clearly show a slower one."""
    if math.isnan(fit.power):
        return theory
    return min(max(fit.power + fit.error, theory / 2), theory)


def _allowed_variances(case: Case, tallies: Sequence[Tally], decay: float) -> Array:
    """A variance V with kurtosis κ acts as if one sample in κ were an event of squared size κV.

    Two more such events are imagined, in as many samples as the level before would predict for
    them. That changes little once events are many, and stands in for them while they are few.
    """
    jump = (case.problem.functional.jump * case.problem.discount) ** 2
    variances: list[Array] = []
    size = np.zeros_like(tallies[0].moments["correction"].mean)
    for level, tally in enumerate(tallies):
        moments, count = tally.moments["correction"], tally.count
        seen, kurtosis = moments.variance, np.nan_to_num(moments.kurtosis, nan=np.inf)
        if not tally.cost.work or (level and case.method.exact):
            variances.append(0 * seen)
            continue
        own = seen * np.minimum(kurtosis, count)
        few = np.maximum(own, np.where(size > 0, size, jump))
        size = np.where(count < _ENOUGH_EVENTS * kurtosis, few, own)
        predicted = variances[-1] * decay if level > 1 else np.inf
        imagined = _IMAGINED_EVENTS * size
        with np.errstate(all="ignore"):
            variances.append(
                np.fmax(seen, (count * seen + imagined) / (count + imagined / predicted))
            )
    return np.array(variances)


def _bias(means: Array, errors: Array, decay: float) -> Array:
    """The sum of the means beyond the finest level, if they go on falling by `decay`.

    A Kalman filter weighs each level's mean against what the coarser levels predict, so a mean
    that is lost in noise changes little. The largest forecast from the last three levels counts,
    with its uncertainty, so no lucky small mean or change of sign ends the search.
    """
    if len(means) < 2:
        return np.full(means.shape[1], np.inf)
    mean, doubt = means[1], errors[1] ** 2
    sizes = [np.sqrt(mean**2 + doubt)]
    for seen, noise in zip(means[2:], errors[2:] ** 2, strict=True):
        mean, doubt = decay * mean, decay**2 * (doubt + (_DRIFT * mean) ** 2)
        doubt = np.maximum(doubt, (seen - mean) ** 2 - _SURPRISE**2 * noise)
        gain = np.divide(doubt, doubt + noise, out=np.ones_like(doubt), where=noise > 0)
        mean, doubt = mean + gain * (seen - mean), (1 - gain) * doubt
        sizes = [decay * size for size in sizes[-2:]] + [np.sqrt(mean**2 + doubt)]
    return np.max(sizes, axis=0) * decay / (1 - decay)
