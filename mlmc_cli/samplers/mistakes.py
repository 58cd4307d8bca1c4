"""The usual mistakes in a level function, as its samples show them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mlmc_cli.driver.moments import Tally

_CLEAR = 4.5  # standard errors, with the test repeated on each level at each stage
_UNCOUPLED = 0.7  # of the fine samples' variance; independent samples give 2


def repeats(tallies: Sequence[Tally]) -> str:
    if not any(tally.moments["repeats"].mean[0] > 0 for tally in tallies):
        return ""
    return (
        "the function ignores its generator and repeats its samples, so the error bar means "
        "nothing. Draw all random numbers from the generator that it is given, and do not seed one."
    )


def broken_telescope(tallies: Sequence[Tally]) -> str:
    """The mean of a level's coarse output must be that of the fine output on the level below."""
    for level, (below, tally) in enumerate(pairwise(tallies), 1):
        correction, fine, before = (
            tally.moments["correction"],
            tally.moments["fine"],
            below.moments["fine"],
        )
        gap = float((fine.mean - correction.mean - before.mean)[0])
        # A few samples may have seen little of the spread, so the largest that is known counts.
        variance = max(each.moments["fine"].variance[0] for each in tallies[: level + 1])
        coarse = (np.sqrt(variance) + np.sqrt(correction.variance[0])) ** 2
        noise = np.sqrt(coarse / tally.count + variance / below.count)
        if abs(gap) > _CLEAR * noise * (1 + 4 / tally.count) + 1e-9 * abs(before.mean[0]):
            return (
                f"the levels do not telescope: the coarse output of level {level} differs from the "
                f"fine output of level {level - 1} by {gap:.3g} ± {noise:.2g} in its mean. Compute "
                "the two in the same way."
            )
    return ""


def unshared_randomness(tallies: Sequence[Tally]) -> list[str]:
    variances = [
        [t.moments[name].variance[0] for name in ("correction", "fine")] for t in tallies[1:]
    ]
    weights = [tally.count for tally in tallies[1:]]
    if len(variances) < 2:
        return []
    correction, fine = np.average(variances[len(variances) // 2 :], 0, weights[len(weights) // 2 :])
    if not correction > _UNCOUPLED * fine > 0:
        return []
    return [
        "The variance of the corrections does not fall from level to level. Fine and coarse may "
        "not share their randomness: compute both from the same random numbers."
    ]
