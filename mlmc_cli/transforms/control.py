"""A control variate: a term of known mean that takes a part of a payoff's variance with it.

The levels of P − w·C have the same limit as those of P for any weight w, if the mean of C tends to
0. The best weight is the slope of P on C. Glasserman, Monte Carlo Methods in Financial Engineering,
section 4.1. The scheme gives C, and the weight comes from samples that stay out of the value.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mlmc_cli.driver.moments import Array, Moments
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.transforms.base import Simulate, Transform

_WORTHWHILE = 0.7  # of the variance, at most, is left
# Beyond this, rare paths decide the slope. The control could then be large on paths that a run
# misses, and where the payoff alone is small.
_MOST_KURTOSIS = 40.0


@dataclass(frozen=True)
class Control(Transform):
    """Has the scheme subtract `weight` times its control variate."""

    place = 5
    key = "scheme"
    keeps_the_mean = True
    weight: float

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        return inner(_weighted(setup, self.weight), level)


@lru_cache(maxsize=8)
def _weighted(setup: Setup, weight: float) -> Setup:
    return replace(setup, problem=replace(setup.problem, control=weight))


def best_control(plain: Array, less_one: Array) -> Control | None:
    """From the same paths' samples with the weights 0 and 1. None if it is not worth having."""
    control = plain - less_one
    with np.errstate(all="ignore"):
        weight = np.cov(plain, control)[0, 1] / control.var(ddof=1)
    moments = Moments.of(np.array([plain, plain - weight * control, control]))
    is_better = moments.variance[1] < _WORTHWHILE * moments.variance[0]
    if not is_better or not moments.kurtosis[1:].max() < _MOST_KURTOSIS:
        return None
    return Control(float(f"{weight:.5g}"))  # the last digits stay out of the key of stored samples
