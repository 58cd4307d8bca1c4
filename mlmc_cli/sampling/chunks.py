"""Cuts a range of samples into chunks, whose bounds do not depend on who runs them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.driver.moments import SCRAMBLINGS, Cost, Moments, Tally

SHARED = "sweep"  # ranges with this purpose end on rungs, so that all who ask get the same samples
POINTS = "points"  # this purpose measures what Sobol points gain, so it has them on every level
_FIRST_CHUNK = 4096
_MOST_GROWTH = 32


class ChunkSize(NamedTuple):
    """The `work` that suits one chunk, and the `fewest` samples that are worth one."""

    work: float
    fewest: int


def next_rung(count: int) -> int:
    """The next sample count on a grid with four points per doubling."""
    spacing = max(1 << max(count.bit_length() - 3, 0), SCRAMBLINGS)
    return (count // spacing + 1) * spacing


def cut(whole: Chunk, work_per_sample: float, suitable: ChunkSize) -> Iterator[Chunk]:
    """Cuts at points that are the same for every range, so that a longer run reuses a shorter.

    Chunks start small to keep all workers busy, and grow in long runs to keep the store small.
    """
    fitting = 2 ** math.floor(math.log2(suitable.work / max(work_per_sample, 1)))
    usual, start = int(max(fitting, suitable.fewest)), whole.start
    while start < whole.end:
        so_far = 1 << max(start.bit_length() - 1, 0)
        if start < usual:
            size = max(min(_FIRST_CHUNK, usual), so_far)
        else:
            largest = max(usual, int(_MOST_GROWTH * fitting))
            size = min(max(so_far // _MOST_GROWTH, usual), largest)
        end = min((start // size + 1) * size, whole.end)
        if whole.purpose == SHARED:
            end = min(end, next_rung(start))
        yield whole._replace(start=start, end=end)
        start = end


def encode(tally: Tally) -> dict[str, Any]:
    """Plain numbers, for the store and the network."""
    moments = {name: each.sums.tolist() for name, each in tally.moments.items()}
    return {"count": tally.count, "cost": list(vars(tally.cost).values()), "moments": moments}


def decode(data: dict[str, Any]) -> Tally:
    moments = {
        name: Moments(data["count"], np.array(sums)) for name, sums in data["moments"].items()
    }
    return Tally(moments, Cost(*data["cost"]))
