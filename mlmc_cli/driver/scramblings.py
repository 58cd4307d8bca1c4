"""The variance of a mean of Sobol points, from the spread of their scramblings."""

from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.moments import Array, Tally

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
                settings.SCRAMBLING_MARGIN * between + np.maximum(with_allowance - own, 0),
            )
        )
    return np.array(rows)
