"""A bias that finer levels do not cure, such as that of a derivative's bump.

A hierarchy measures it in the moments `residual`, whose means add up over the levels. If it is too
large, the run starts again with a hierarchy that has less of it.
"""

import math
from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.moments import Array, Tally

_LEAST_LEFT, _MOST_LEFT = 0.92, 0.985  # of eps; the first is a little under √(1 − _MOST²)
_MOST = 0.35  # of eps
_UNSEEN = 0.15  # of eps: a little under √(1 − _MOST_LEFT²)
_NOISE = 0.5  # of the value's standard error, which the residual's estimate has at most


def residual_bias(tallies: Sequence[Tally], state: Assessment) -> Array:
    """The part of each output's residual that stands clear of the noise."""
    means = (tally.moments["residual"].mean for tally in tallies if "residual" in tally.moments)
    total = sum(means, np.zeros_like(state.bias))
    return np.maximum(np.abs(total) - _NOISE * np.sqrt(state.sampling_variance), 0)


def left_by_residual(tallies: Sequence[Tally], state: Assessment, eps: float) -> float:
    """The part of `eps` that sampling and the finest level may take."""
    if "residual" not in tallies[0].moments:
        return eps
    is_clear = residual_bias(tallies, state).max() > _UNSEEN * eps
    return eps * (_LEAST_LEFT if is_clear else _MOST_LEFT)


def residual_excess(tallies: Sequence[Tally], state: Assessment, eps: float) -> float:
    """The factor by which the residual must fall, or 0 if it is small enough or still unclear."""
    error, bias = math.sqrt(state.sampling_variance.max()), residual_bias(tallies, state).max()
    allowed = _MOST * eps + (error if error > eps else 0)
    return float(bias / (_MOST * eps)) if bias > allowed else 0.0
