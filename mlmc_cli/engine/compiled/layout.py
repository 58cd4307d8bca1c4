"""The arrays that the compiled code reads. Making them needs no Numba."""

from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.engine.compiled import LANES
from mlmc_cli.engine.functions import Array

STREAMS = LANES // 2
_ALIGNMENT = 64
PIECE_BITS, TERMS = 5, 6  # each halving of a tail has 32 polynomials, good to 1e-12
LOW_BITS = np.uint64(52 - PIECE_BITS)
FIRST_PIECE = np.float64(2.0**-53).view(np.uint64) >> LOW_BITS

# One record per leg. `constants` and `table` are offsets into arrays that all legs share, and
# `saved` is the row where a fork keeps the path that its copies start from. From `lanes` on,
# if that is not 0, the tables have four numbers for each draw: its lane, and two rows of the tile.
# From `keeps` on they have `kept` pairs of rows, the second of which is copied to the first.
LEG = np.dtype(
    [(name, np.int64) for name in ("address", "repeats", "copies", "normals", "uniforms")]
    + [(name, np.int64) for name in ("first_draw", "constants", "table", "saved", "lanes")]
    + [("keeps", np.int64), ("kept", np.int64)]
    + [("time", np.float64), ("duration", np.float64)]
)


def aligned_zeros(size: int, dtype: type) -> NDArray[Any]:
    """Eight-byte numbers that start on a cache line, so that no vector load straddles two."""
    spare: NDArray[Any] = np.zeros(size + _ALIGNMENT // 8, dtype=dtype)
    first = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[first : first + size]


def seeded_state(seed: np.random.SeedSequence, precise: bool = True) -> NDArray[np.uint64]:
    """Four rows of STREAMS words, and a flag. The seed sequence's words are already well mixed."""
    state = aligned_zeros(4 * STREAMS + 1, np.uint64)
    state[: 3 * STREAMS] = seed.generate_state(3 * STREAMS, np.uint64)
    state[3 * STREAMS :] = 1
    state[-1] = precise
    return state


@cache
def quantile_table() -> Array:
    """For each piece, the normal quantile in powers of the share of the piece."""
    pieces = FIRST_PIECE + np.arange((52 << PIECE_BITS) + 1, dtype=np.uint64)
    ends = (pieces << LOW_BITS).view(np.float64)
    shares, widths = (1 + np.polynomial.chebyshev.chebpts1(TERMS)) / 2, np.diff(ends)
    values = np.vectorize(NormalDist().inv_cdf)(ends[:-1] + np.outer(shares, widths))
    powers = np.linalg.solve(np.vander(shares, increasing=True), values).T
    return np.ascontiguousarray(powers)
