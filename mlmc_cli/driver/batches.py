"""A level's samples in batches, whose spread gives the error of a kurtosis.

That error depends on the eighth moment, which no tally keeps. The jackknife needs no moment: it
leaves out one batch at a time.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Moments
from mlmc_cli.driver.source import AnySource

_PER_DOUBLING = 8
_LARGEST_FIRST = 1024  # samples, so that a larger run has the batches of a smaller one


def batches_of(whole: Chunk, fewest: int = 1) -> Iterator[Chunk]:
    """Cuts a range from 0 into at least eight batches, if each can have the `fewest` samples."""
    first, start = min(whole.end // _PER_DOUBLING, _LARGEST_FIRST), 0
    while start < whole.end:
        size = 1 << max(first, start // _PER_DOUBLING, fewest).bit_length() - 1
        yield whole._replace(start=start, end=min(start + size, whole.end))
        start += size


def kurtosis_error(batches: Sequence[Moments]) -> Array:
    """For each output, the standard error of the kurtosis κ of all batches together.

    Its square is Σ (1 − w_b)·(κ_b − κ)², where batch b has the share w_b of the samples, and κ_b is
    the kurtosis without it.
    """
    whole = Moments.pooled(batches)
    if len(batches) < 2:
        return np.nan * whole.kurtosis
    squares = np.zeros_like(whole.kurtosis)
    for number, batch in enumerate(batches):
        others = Moments.pooled([*batches[:number], *batches[number + 1 :]])
        # If all that varies lies in one batch, the kurtosis is as uncertain as it is large.
        change = np.nan_to_num(others.kurtosis) - whole.kurtosis
        squares += (1 - batch.count / whole.count) * change**2
    return np.sqrt(squares)


def equal_ranges(
    source: AnySource, purpose: str, level: int, size: float, count: int
) -> list[Chunk]:
    """Equal ranges of at least that size. Sobol points are even only in powers of two."""
    whole = max(int(np.ceil(size)), 2)
    if source.hierarchy.ladder.sobol:
        whole = max(1 << (whole - 1).bit_length(), SCRAMBLINGS)
    return [Chunk(purpose, level, n * whole, (n + 1) * whole) for n in range(count)]
