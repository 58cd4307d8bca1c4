"""Powers fitted to noisy values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
