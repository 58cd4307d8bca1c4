"""Random numbers that depend only on the seed, their purpose and the path.

A generator with a state would fall out of step as soon as one path jumped or stopped. These numbers
do not, so two grids, or two nearby specs, see the same noise.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True)
class Noise:
    """The random numbers of one seed."""

    seed: int

    def uniform(self, ids: np.ndarray, *purpose: object) -> np.ndarray:
        """Gives each id a number in (0, 1), by the mixing function of SplitMix64."""
        digest = hashlib.blake2b(repr((self.seed, purpose)).encode(), digest_size=8).digest()
        bits = ids * np.uint64(0x9E3779B97F4A7C15) + np.uint64(int.from_bytes(digest))
        bits ^= bits >> np.uint64(30)
        bits *= np.uint64(0xBF58476D1CE4E5B9)
        bits ^= bits >> np.uint64(27)
        bits *= np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        return ((bits >> np.uint64(12)).view(np.int64) + 0.5) / 2.0**52

    def normals(self, ids: np.ndarray, count: int, *purpose: object) -> np.ndarray:
        """Gives `count` rows of standard normal numbers, with a column for each id."""
        rows = np.empty((count, len(ids)))
        for row in range(count):
            rows[row] = ndtri(self.uniform(ids, row, *purpose))
        return rows
