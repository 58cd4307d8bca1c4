"""Sample counts for Sobol points, whose error falls faster than 1/√N."""

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.moments import Array

_POWER_OF_TWO_FROM = 4.0  # with this gain, a part of a doubling is worse than none
_DOUBLING, _SMALL_STEP = 2.6, 2**0.25  # what twice the points divide the variance by, at least
_MOST_GROWTH = 16  # in one round: the gain is only a guess


def by_doubling(state: Assessment, counts: Array) -> Array:
    """Reaches the variance that `counts` aim at, with points for the level where they buy most."""
    target = (state.variances / counts[:, None]).sum(axis=0).max()
    variances, planned = state.variances / state.counts[:, None], state.counts.copy()
    gains = state.seen_variances.max(axis=1) > _POWER_OF_TWO_FROM * state.variances.max(axis=1)
    growth, fall = np.where(gains, 2, _SMALL_STEP), np.where(gains, _DOUBLING, _SMALL_STEP)
    while (totals := variances.sum(axis=0)).max() > target:
        bought = (
            variances[:, totals.argmax()]
            * (1 - 1 / fall)
            / (planned * (growth - 1) * state.efforts)
        )
        level = int(bought.argmax())
        if planned[level] >= _MOST_GROWTH * state.counts[level]:
            break
        planned[level] *= growth[level]
        variances[level] /= fall[level]
    whole_powers = 2 ** np.round(np.log2(planned))
    return np.where(gains & (planned > state.counts), whole_powers, np.ceil(planned))
