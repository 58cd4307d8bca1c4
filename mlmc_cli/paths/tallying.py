"""Turns single samples into a tally."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import Array, Cost, Moments, Tally
from mlmc_cli.engine.kernel import Backend

Samples = tuple[dict[str, Array], Cost]  # by the name of their moments, an array of output × sample
Block = Callable[[Any, int], Samples]  # from a random stream and a number of samples
Sampler = Callable[[Any, int], Tally]


def sampler_of(block: Block, backend: Backend, numbers_per_sample: int) -> Sampler:
    """Tallies the samples of `block`, a few thousand at a time."""
    power_sums, groups = backend.summer(), backend.scramblings

    def tally(stream: Any, count: int) -> Tally:
        rows, cost = block(stream, count)
        moments = {name: Moments(count, power_sums(each)) for name, each in rows.items()}
        if groups:
            means = sums_by_group(rows["correction"], groups).ravel() * (groups / count)
            moments["scramblings"] = Moments.of_constants(count, means)
        return Tally(moments, cost)

    def sample(stream: Any, count: int) -> Tally:
        sizes = blocks(count, backend, numbers_per_sample)
        with np.errstate(all="ignore"):
            return Tally.pooled([tally(stream, size) for size in sizes])

    return sample


def sums_by_group(rows: Array, groups: int) -> Array:
    """For each row, the sum of the samples in each scrambling."""
    return np.ones(rows.shape[1] // groups) @ rows.reshape(len(rows), -1, groups)


def blocks(count: int, backend: Backend, numbers_per_sample: int) -> Iterator[int]:
    """Sizes that add up to `count`, and keep the arrays in the cache."""
    lanes = backend.narrowest
    size = max(backend.block // numbers_per_sample // lanes, 1) * lanes
    for first in range(0, count, size):
        yield min(size, count - first)


def twin_streams(stream: Any, count: int) -> list[Any]:
    """Streams that all give the same numbers. The last is the stream itself, which so moves on."""
    return [*(deepcopy(stream) for _ in range(count - 1)), stream]
