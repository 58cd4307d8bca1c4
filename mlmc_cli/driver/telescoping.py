"""The test that levels telescope: a coarse path must have the mean of the fine one a level below.

It follows the consistency check of Giles, "Multilevel Monte Carlo methods" (2015), section 3.3.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.driver.moments import Array, Tally

_CLEAR = 4.5  # standard errors, with the test repeated on each level at each stage
_ROUNDING = 1e-12


class Mismatch(NamedTuple):
    """The coarse paths' mean less that of the fine ones below, with the standard error of each."""

    gap: Array
    coarse_error: Array
    below_error: Array

    @property
    def consistency(self) -> Array:
        """The gap over three times the sum of the errors, which should stay below 1."""
        return np.abs(self.gap) / (3 * (self.coarse_error + self.below_error) + 1e-300)


def mismatch(tally: Tally, below: Tally, least_variance: Array | float = 0.0) -> Mismatch:
    """A few samples may have met no event, so both levels get the largest known variance."""
    correction, fine = tally.moments["correction"], tally.moments["fine"]
    before = below.moments["fine"]
    spread = np.sqrt(np.maximum(np.maximum(fine.variance, before.variance), least_variance))
    own, other = (spread / math.sqrt(each.count) * bool(each.cost.work) for each in (tally, below))
    rounding = _ROUNDING / 3 * (np.abs(fine.mean) + np.abs(before.mean))
    return Mismatch(
        fine.mean - correction.mean - before.mean, correction.mean_se + own, other + rounding
    )


def broken_levels(tallies: Sequence[Tally], remedy: str) -> Iterator[Finding]:
    """A fatal finding for each level whose mismatch is far beyond chance."""
    variance: Array | float = 0.0
    for level, (below, tally) in enumerate(pairwise(tallies), 1):
        before = below.moments["fine"]
        variance = np.maximum(variance, before.variance)
        gap, *errors = mismatch(tally, below, variance)
        noise = np.hypot(*errors)
        excess = np.abs(gap) - _CLEAR * noise * (1 + 4 / tally.count) - 1e-9 * np.abs(before.mean)
        if excess[worst := excess.argmax()] > 0:
            reason = (
                f"the levels do not telescope: the coarse output of level {level} differs from the "
                f"fine output of level {level - 1} by {gap[worst]:.3g} ± {noise[worst]:.2g} in "
                "its mean"
            )
            yield Finding(reason, remedy, force=Force.FATAL)
