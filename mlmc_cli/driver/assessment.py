"""What the samples so far say of each level's variance and of the bias, without wishful zeros.

Arrays have a row per level and a column per output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmc_cli.driver.bias import remaining_bias
from mlmc_cli.driver.decay import Decay, cautious_rate, observed_decay
from mlmc_cli.driver.hierarchy import Hierarchy
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.rare_events import allowed_variances, effective_events
from mlmc_cli.driver.scramblings import with_sobol_gain

_LEAST_RATE = 0.5  # that is assumed where none is given, as in Giles (2015)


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
    theory, refinement, base = hierarchy.rates, hierarchy.refinement, hierarchy.base
    moments = [tally.moments["correction"] for tally in tallies]
    counts = np.array([tally.count for tally in tallies], dtype=np.float64)
    means, seen = np.array([m.mean for m in moments]), np.array([m.variance for m in moments])

    events = effective_events(moments)
    variance_errors = seen / np.sqrt(np.maximum(events, 1))
    if math.isnan(theory.beta):
        theory = replace(theory, beta=cautious_rate(refinement, seen, variance_errors, _LEAST_RATE))
    variance_decay = observed_decay(refinement, theory.beta, seen, variance_errors, base)
    variances = allowed_variances(hierarchy, tallies, events, variance_decay)
    if hierarchy.sobol:
        variances = with_sobol_gain(tallies, seen, variances)
    if hierarchy.noisy_residual:
        variances[0] += 2 * tallies[0].moments["residual"].variance
    errors = np.sqrt(variances / counts[:, None])
    if math.isnan(theory.alpha):  # a mean is at most the root of a second moment, so α ≥ β/2
        least = max(_LEAST_RATE, min(theory.beta / 2, 1.0))
        theory = replace(theory, alpha=cautious_rate(refinement, means, errors, least))
    mean_decay = observed_decay(refinement, theory.alpha, means, errors, base)
    if (last := hierarchy.last_level) is not None:
        mean_decay.ratios[last + 1 :] = 0
    bias = np.zeros(means.shape[1])
    if len(tallies) - 1 != last and (not hierarchy.exact or len(tallies) <= base):
        regular = replace(mean_decay, ratios=mean_decay.ratios[base:])
        bias = remaining_bias(means[base:], errors[base:], seen[base:], regular, theory)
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
