"""Control variates: terms of known mean that take a part of a payoff's variance with them.

The levels of P − Σ w_k·C_k have the same limit as those of P for any weights, if the mean of each
C_k tends to 0. The best weights are those of a regression of P on the C_k. Glasserman, Monte Carlo
Methods in Financial Engineering, section 4.1. The scheme gives the C_k, and the weights come from
samples that stay out of the value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mlmc_cli.driver.moments import Array, Moments
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.transforms.base import Simulate, Transform

_WORTHWHILE = 0.6  # of the variance, at most, is left by each further control
# Beyond this, rare paths decide the weights. A control could then be large on paths that a run
# misses, and where the payoff alone is small.
_MOST_KURTOSIS = 30.0
_NONE = 1e-100  # a weight that is not quite 0 keeps its term, so that one kernel serves all weights


@dataclass(frozen=True)
class Control(Transform):
    """Has the scheme subtract its first control variates, with these weights.

    Several outputs either share the weights, or have one after another a weight for every control.
    """

    place = 5
    key = "scheme"
    keeps_the_mean = True
    weights: tuple[float, ...]

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        return inner(_weighted(setup, self.weights), level)


@lru_cache(maxsize=8)
def _weighted(setup: Setup, weights: tuple[float, ...]) -> Setup:
    return replace(setup, problem=replace(setup.problem, controls=weights))


def best_control(samples: Callable[[Control], Array], count: int) -> Control | None:
    """`samples` gives those of the same paths under any weights. None if no control is worth it."""
    ones = np.atleast_2d(samples(Control((1.0,) * count)))
    doubled = (
        np.atleast_2d(samples(Control(tuple(each)))) for each in (1 + np.eye(count)).tolist()
    )
    controls = np.array([ones[0] - each[0] for each in doubled])
    plain = ones + controls.sum(axis=0)
    if not np.isfinite(plain).all():
        return None
    found = [_best_weights(each, controls) for each in plain]
    if len(found) > 1 and any(found):
        return Control(tuple(w for each in found for w in (*each, *[_NONE] * (count - len(each)))))
    return Control(found[0]) if found[0] else None


def _best_weights(plain: Array, controls: Array) -> tuple[float, ...]:
    best, least = tuple[float, ...](), plain.var()
    centred = controls - controls.mean(axis=1, keepdims=True)
    for used in range(1, len(controls) + 1):
        weights, *_ = np.linalg.lstsq(centred[:used].T, plain - plain.mean(), rcond=1e-6)
        left = plain - weights @ controls[:used]
        is_tame = Moments.of(np.array([left, *controls[:used]])).kurtosis.max() < _MOST_KURTOSIS
        if is_tame and left.var() < _WORTHWHILE * least:
            # The last digits stay out of the key of stored samples.
            best, least = tuple(float(f"{each:.7g}") for each in weights), left.var()
    return best
