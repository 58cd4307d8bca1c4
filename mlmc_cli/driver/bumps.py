"""The bias of a derivative by differences, and the smaller bump that cures it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmc_cli.choice.derivative import SMALLEST_BUMP
from mlmc_cli.choice.method import Method
from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally
from mlmc_cli.errors import NumericalError

LEFT_FOR_THE_REST = 0.92  # of eps
_MOST_BIAS = 0.35  # of eps
_NOISE = 0.5  # of the value's standard error, which the estimate of this bias has at most


def bump_bias(tallies: Sequence[Tally], state: Assessment) -> Array:
    gap = sum(
        (tally.moments["bump"].mean for tally in tallies if "bump" in tally.moments),
        np.zeros_like(state.bias),
    )
    return np.maximum(np.abs(gap) - _NOISE * np.sqrt(state.sampling_variance), 0)


def smaller_bump(
    method: Method, tallies: Sequence[Tally], state: Assessment, eps: float
) -> Method | None:
    error, bias = math.sqrt(state.sampling_variance.max()), bump_bias(tallies, state).max()
    if not method.stencil or bias <= _MOST_BIAS * eps + error * (error > eps):
        return None
    halvings = min(
        math.ceil(math.log2(bias / (_MOST_BIAS * eps)) + 1) / 2, 3
    )  # it falls like bump²
    if (bump := method.stencil.bump * 2**-halvings) < 16 * SMALLEST_BUMP:
        raise NumericalError(
            "The differences do not settle as the bump shrinks, so the value has no such "
            "derivative here. Move the number a little."
        )
    return replace(method, bump=bump)
