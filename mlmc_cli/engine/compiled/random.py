"""Vectorised random numbers: many SFC64 generators side by side, and Box–Muller normals.

One round of the STREAMS generators fills one row of a tile. SFC64 is Chris Doty-Humphrey's
generator; each stream here gives the same bits as `numpy.random.SFC64` from the same state.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mlmc_cli.engine.compiled import INLINE, LANES
from mlmc_cli.engine.compiled.functions import log_of_ordinary, sine_and_cosine
from mlmc_cli.engine.compiled.intrinsics import from_bits, to_bits

STREAMS = LANES // 2
_BITS = np.uint64
_ALIGNMENT = 64


def aligned_zeros(size: int, dtype: type) -> NDArray[Any]:
    """Eight-byte numbers that start on a cache line, so that no vector load straddles two."""
    spare: NDArray[Any] = np.zeros(size + _ALIGNMENT // 8, dtype=dtype)
    first = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[first : first + size]


def seeded_state(seed: np.random.SeedSequence) -> NDArray[np.uint64]:
    """Four rows of STREAMS words. The seed sequence's words are already well mixed."""
    state = aligned_zeros(4 * STREAMS, np.uint64)
    state[: 3 * STREAMS] = seed.generate_state(3 * STREAMS, np.uint64)
    state[3 * STREAMS :] = 1
    return state


@njit(**INLINE)
def _advance(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    word = a + b + counter
    mixed = ((c << _BITS(24)) | (c >> _BITS(40))) + word
    return word, b ^ (b >> _BITS(11)), c + (c << _BITS(3)), mixed, counter + _BITS(1)


@njit(**INLINE)
def two_words(state: Any, stream: int) -> tuple[Any, Any]:
    at_b, at_c, at_counter = stream + STREAMS, stream + 2 * STREAMS, stream + 3 * STREAMS
    first, a, b, c, counter = _advance(state[stream], state[at_b], state[at_c], state[at_counter])
    second, state[stream], state[at_b], state[at_c], state[at_counter] = _advance(a, b, c, counter)
    return first, second


@njit(**INLINE)
def _uniform(word: Any) -> float:
    """The word's top 52 bits, as a number in (0, 1]."""
    return 2.0 - from_bits((word >> _BITS(12)) | to_bits(1.0))


@njit(**INLINE)
def fill_normals(state: Any, row: Any) -> None:
    for stream in range(STREAMS):
        for_radius, for_angle = two_words(state, stream)
        radius = math.sqrt(-2.0 * log_of_ordinary(_uniform(for_radius)))
        # The angle spans one quadrant, where short polynomials do. Two low bits choose which.
        sine, cosine = sine_and_cosine(_uniform(for_angle) * (math.pi / 2) - math.pi / 4)
        cosine = from_bits(to_bits(cosine) ^ (for_angle << _BITS(63)))
        upright = (for_angle & _BITS(2)) != 0
        row[stream] = radius * (sine if upright else cosine)
        row[stream + STREAMS] = radius * (cosine if upright else sine)


@njit(**INLINE)
def fill_uniforms(state: Any, row: Any) -> None:
    for stream in range(STREAMS):
        first, second = two_words(state, stream)
        row[stream], row[stream + STREAMS] = _uniform(first), _uniform(second)
