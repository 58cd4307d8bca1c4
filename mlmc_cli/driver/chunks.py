"""Ranges of samples, cut into chunks whose bounds do not depend on who runs them."""

import hashlib
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import SCRAMBLINGS

SHARED = "sweep"  # ranges with this purpose end on rungs, so that all who ask get the same samples
POINTS = "points"  # this purpose measures what Sobol points gain, so it has them on every level
_FIRST_CHUNK = 4096  # samples
# The work that takes about as long as setting a chunk up, and the work beside which that is little.
_OVERHEAD, _SMALL = 1 << 13, 1 << 17
_MOST_GROWTH = 32


class Chunk(NamedTuple):
    """The samples of one level from number `start` up to `end`.

    Chunks with different purposes are independent of each other.
    """

    purpose: str
    level: int
    start: int
    end: int

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.end - self.start

    def words(self, seed: int) -> tuple[int, ...]:
        name = f"{seed}|{self.purpose}|{self.level}|{self.start}"
        return struct.unpack("<8I", hashlib.sha256(name.encode()).digest())

    def seed(self, seed: int) -> np.random.SeedSequence:
        """The chunk's own random stream, which does not depend on who runs it or when."""
        return np.random.SeedSequence(np.array(self.words(seed), dtype=np.uint32))


class ChunkSize(NamedTuple):
    """The `work` that suits one chunk, and the `fewest` samples that are worth one."""

    work: float
    fewest: int


def _samples_in(work: float, work_per_sample: float) -> int:
    """A power of two, or 0 if one sample takes more."""
    return 1 << int(work / max(work_per_sample, 1)).bit_length() >> 1


def next_rung(count: int, work_per_sample: float) -> int:
    """The next sample count on a grid with four points per doubling, or one while work is small."""
    so_far = 1 << max(count.bit_length() - 1, 0)
    while_small = min(so_far, _samples_in(_SMALL, work_per_sample))
    spacing = max(so_far // 4, while_small, _samples_in(_OVERHEAD, work_per_sample), SCRAMBLINGS)
    return (count // spacing + 1) * spacing


def cut(whole: Chunk, work_per_sample: float, suitable: ChunkSize) -> Iterator[Chunk]:
    """Cuts at points that are the same for every range, so that a longer run reuses a shorter.

    Chunks start small to keep all workers busy, and grow in long runs to keep the store small.
    """
    fitting = 2 ** math.floor(math.log2(suitable.work / max(work_per_sample, 1)))
    usual, start = int(max(fitting, suitable.fewest)), whole.start
    first = max(_FIRST_CHUNK, _samples_in(_SMALL, work_per_sample))
    while start < whole.end:
        so_far = 1 << max(start.bit_length() - 1, 0)
        if start < usual:
            size = max(min(first, usual), so_far)
        else:
            largest = max(usual, int(_MOST_GROWTH * fitting))
            size = min(max(so_far // _MOST_GROWTH, usual), largest)
        end = min((start // size + 1) * size, whole.end)
        if whole.purpose == SHARED:
            end = min(end, next_rung(start, work_per_sample))
        yield whole._replace(start=start, end=end)
        start = end
