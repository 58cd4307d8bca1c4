"""What the samples so far say of each level's variance and of the bias, without wishful zeros.

Arrays have a row per level and a column per output.

The allowance for what the samples may have missed.

A variance V with kurtosis κ acts as if one sample in κ were an event of squared size κV. A few more
such events are imagined, in as many samples as the level before would predict for them. That
changes little once events are many, and stands in for them while they are few.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.bias import remaining_bias
from mlmc_cli.driver.decay import Decay, cautious_rate, observed_decay
from mlmc_cli.driver.hierarchy import Hierarchy, Rates
from mlmc_cli.driver.moments import Array, Moments, Tally

_LEAST_RATE = 0.5  # that is assumed where none is given, as in Giles (2015)
_CLEAR = 3.0  # standard errors


@dataclass(frozen=True)
class Assessment:
    """The state of a run. Its mean square error is Σ variances/counts + bias²."""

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
    def spent(self) -> float:
        return float(self.counts @ self.efforts)

    @property
    def sampling_variance(self) -> Array:
        return (self.variances / self.counts[:, None]).sum(axis=0)

    @property
    def squared_error(self) -> Array:
        return self.sampling_variance + self.bias**2


def assess(hierarchy: Hierarchy, tallies: Sequence[Tally]) -> Assessment:
    """The variances come first, because they say how far each level's mean can be trusted."""
    theory = hierarchy.rates
    refinement, base = hierarchy.ladder.refinement, hierarchy.ladder.base
    moments = [tally.moments["correction"] for tally in tallies]
    counts = np.array([tally.count for tally in tallies], dtype=np.float64)
    means, seen = np.array([m.mean for m in moments]), np.array([m.variance for m in moments])

    events = effective_events(moments)
    variance_errors = seen / np.sqrt(np.maximum(events, 1))
    if math.isnan(theory.beta):
        theory = replace(theory, beta=cautious_rate(refinement, seen, variance_errors, _LEAST_RATE))
    variance_decay = observed_decay(refinement, theory.beta, seen, variance_errors, base)
    variances = allowed_variances(hierarchy, tallies, events, variance_decay)
    if hierarchy.ladder.sobol:
        variances = with_sobol_gain(tallies, seen, variances)
    if hierarchy.ladder.noisy_residual:
        variances[0] += 2 * tallies[0].moments["residual"].variance
    errors = np.sqrt(variances / counts[:, None])
    if is_fitted := math.isnan(theory.alpha):  # a mean is at most a second moment's root: α ≥ β/2
        least = max(_LEAST_RATE, min(theory.beta / 2, 1.0))
        theory = replace(theory, alpha=cautious_rate(refinement, means, errors, least))
    mean_decay = observed_decay(refinement, theory.alpha, means, errors, base)
    if (last := hierarchy.ladder.last_level) is not None:
        mean_decay.ratios[last + 1 :] = 0
    bias = np.zeros(means.shape[1])
    if len(tallies) - 1 != last and (not hierarchy.ladder.exact or len(tallies) <= base):
        regular = replace(mean_decay, ratios=mean_decay.ratios[base:])
        bias = remaining_bias(means[base:], errors[base:], seen[base:], regular, theory)
        if is_fitted and last is None and len(bias) > 1:
            bias = np.maximum(bias, _at_own_rates(refinement, means, errors, seen, theory))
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


def _at_own_rates(
    refinement: int, means: Array, errors: Array, variances: Array, theory: Rates
) -> Array:
    """The bias of those outputs whose means clearly fall more slowly than all of them together.

    The common rate is that of the largest outputs, and no theory says that the others share it.
    """
    bias = np.zeros(means.shape[1])
    sizes = np.abs(means)
    is_clear = sizes > _CLEAR * errors
    is_slow = sizes[2:] - errors[2:] > refinement**-theory.alpha * (sizes[1:-1] + errors[1:-1])
    for output in np.flatnonzero((is_slow & is_clear[2:] & is_clear[1:-1]).any(axis=0)):
        own_means, own_errors, own = (each[:, [output]] for each in (means, errors, variances))
        alpha = cautious_rate(refinement, own_means, own_errors, _LEAST_RATE)
        decay = observed_decay(refinement, alpha, own_means, own_errors)
        rates = replace(theory, alpha=alpha)
        (bias[output],) = remaining_bias(own_means, own_errors, own, decay, rates)
    return bias


_ENOUGH_EVENTS = 8.0  # fewer may all have been small, so they do not show an event's size


def effective_events(moments: Sequence[Moments]) -> Array:
    """How many events each level's variance rests on."""
    # A few samples understate their kurtosis, and it seldom falls from one level to the next.
    seen = np.array([each.kurtosis for each in moments])
    kurtoses = np.fmax(seen, 1.0)
    kurtoses[1:] = np.maximum.accumulate(kurtoses[1:])
    counts = np.array([[each.count] for each in moments], dtype=np.float64)
    # Without a kurtosis, the samples differ by nothing, or by so little that it underflows.
    return np.where(np.isnan(seen), 0, counts / kurtoses)


def allowed_variances(
    hierarchy: Hierarchy, tallies: Sequence[Tally], events: Array, decay: Decay
) -> Array:
    """Each level's variance with its imagined events. It is never below the samples' own."""
    with np.errstate(over="ignore"):  # a payoff such as exp(x^2) has no largest outcome
        jump = np.square(hierarchy.unseen_size(few_events=events[0].min() < _ENOUGH_EVENTS))
    if hierarchy.ladder.is_opaque:  # what any level has met, level 0 may have missed
        jump = np.maximum(jump, np.max([_largest_event(tally) for tally in tallies]))
    base = hierarchy.ladder.base
    variances: list[Array] = []
    size = np.zeros_like(events[0])
    for level, tally in enumerate(tallies):
        moments = tally.moments["correction"]
        if not tally.cost.work or (level > base and hierarchy.ladder.exact):
            variances.append(0 * size)
            continue
        size = _event_size(moments, events[level], np.where(size > 0, size, jump))
        predicted = (
            variances[-1] * decay.ratios[level]
            if level > 1 and level not in (base, base + 1)
            else np.inf
        )
        variances.append(_with_imagined_events(moments, size, predicted))
    return np.array(variances)


def _largest_event(tally: Tally) -> float:
    """The squared size of the larger outcomes among a level's samples."""
    both = tally.moments["correction"], tally.moments["fine"]
    return max(float(each.squared_event_size.max()) for each in both)


def _event_size(moments: Moments, events: Array, before: Array) -> Array:
    """The squared size of an event. While events are few, that of the level before counts too."""
    own = moments.variance * np.fmax(moments.kurtosis, 0)
    return np.where(events < _ENOUGH_EVENTS, np.maximum(own, before), own)


def _with_imagined_events(moments: Moments, size: Array, predicted: Array | float) -> Array:
    """(N·V + k·s)/(N + k·s/V′), for k events of squared size s and the predicted variance V′."""
    seen, count, imagined = moments.variance, moments.count, settings.IMAGINED_EVENTS * size
    with np.errstate(all="ignore"):
        return np.fmax(seen, (count * seen + imagined) / (count + imagined / predicted))


STUDENT_QUANTILE = 2.0395134463964077  # for 95%, from 32 scramblings
_CLEAR_GAIN = 1.6  # 32 scramblings show a smaller gain by chance, and the samples know better


def with_sobol_gain(tallies: Sequence[Tally], seen: Array, allowed: Array) -> Array:
    """The scramblings' spread stands for the samples' variance. The allowance stays on top."""
    rows = []
    for tally, own, with_allowance in zip(tallies, seen, allowed, strict=True):
        between = tally.variance_between_scramblings
        between = own if between is None else between  # a level without points
        unclear = (own < _CLEAR_GAIN * between) & (between < _CLEAR_GAIN * own)
        rows.append(
            np.where(
                unclear,
                with_allowance,
                between + np.maximum(with_allowance - own, 0),
            )
        )
    return np.array(rows)
