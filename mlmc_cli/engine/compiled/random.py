"""Vectorised random numbers: many SFC64 generators side by side, and Box–Muller normals.

One round of the STREAMS generators fills one row of a tile. SFC64 is Chris Doty-Humphrey's
generator; each stream here gives the same bits as `numpy.random.SFC64` from the same state.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

from mlmc_cli.engine.compiled import INLINE, LANES, OPTIONS
from mlmc_cli.engine.compiled.intrinsics import (
    as_singles,
    from_bits,
    single_from_bits,
    single_to_bits,
    to_bits,
)
from mlmc_cli.engine.compiled.layout import STREAMS
from mlmc_cli.engine.compiled.series import (
    ATANH_SERIES,
    COSINE_SERIES,
    SINE_SERIES,
    SQRT_HALF_BITS,
    economised,
    log_of_parts,
    polynomial,
    sine_and_cosine,
)

_BITS = np.uint64
_F = np.float32
_ROOT_HALF_BITS = _F(math.sqrt(0.5)).view(np.uint32)
_SINE = tuple(map(_F, economised(SINE_SERIES, 0, 0.617, 3)))
_COSINE = tuple(map(_F, economised(COSINE_SERIES, 0, 0.617, 4)))
_ATANH = tuple(_F(-2 * each) for each in economised(ATANH_SERIES, 0, 0.0295, 3))


for _shared in polynomial, log_of_parts, sine_and_cosine:
    register_jitable(**OPTIONS, forceinline=True)(_shared)


@njit(**INLINE)
def _log(x: float) -> float:
    """The logarithm of a positive, finite number that is not subnormal."""
    exponent = np.int64(to_bits(x) - np.uint64(SQRT_HALF_BITS)) >> 52
    return log_of_parts(from_bits(to_bits(x) - np.uint64(exponent << 52)), exponent)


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
def _fill_precise_normals(state: Any, row: Any) -> None:
    for stream in range(STREAMS):
        for_radius, for_angle = two_words(state, stream)
        radius = math.sqrt(-2.0 * _log(_uniform(for_radius)))
        # The angle spans one quadrant, where short polynomials do. Two low bits choose which.
        sine, cosine = sine_and_cosine(_uniform(for_angle) * (math.pi / 2) - math.pi / 4)
        cosine = from_bits(to_bits(cosine) ^ (for_angle << _BITS(63)))
        upright = (for_angle & _BITS(2)) != 0
        row[stream] = radius * (sine if upright else cosine)
        row[stream + STREAMS] = radius * (cosine if upright else sine)


@njit(**INLINE)
def _fill_quick_normals(state: Any, row: Any) -> None:
    """In 32 bits, from one word for a pair. They reach 6.7, and their variance is 1 to 1e-7."""
    # The loops in the middle touch no 64-bit number, and so have twice the lanes. They are short,
    # so that the processor can overlap their rounds. Their numbers lie in the row's second half,
    # which the last loop overwrites only after it has read them.
    halves = as_singles(row)
    for stream in range(STREAMS):
        at_b, at_c, at_counter = stream + STREAMS, stream + 2 * STREAMS, stream + 3 * STREAMS
        word, state[stream], state[at_b], state[at_c], state[at_counter] = _advance(
            state[stream], state[at_b], state[at_c], state[at_counter]
        )
        halves[LANES + stream] = single_from_bits(np.uint32(word >> _BITS(32)))
        halves[LANES + STREAMS + stream] = single_from_bits(np.uint32(word))
    for at in range(LANES, LANES + STREAMS):
        halves[at] = (_F(single_to_bits(halves[at])) + _F(0.5)) * _F(2.0**-32)
    for at in range(LANES, LANES + STREAMS):
        halves[at] = _minus_two_log(halves[at])
    for at in range(LANES, LANES + STREAMS):
        radius, for_angle = math.sqrt(halves[at]), single_to_bits(halves[at + STREAMS])
        angle = (_F(np.int32(for_angle >> np.uint32(9))) + _F(0.5 - 2.0**22)) * _F(math.pi / 2**24)
        square = angle * angle
        sine = angle + angle * square * (_SINE[2] + square * (_SINE[1] + square * _SINE[0]))
        cosine = _F(1) + square * (
            _COSINE[3] + square * (_COSINE[2] + square * (_COSINE[1] + square * _COSINE[0]))
        )
        cosine = single_from_bits(
            np.uint32(single_to_bits(cosine) ^ np.uint32(for_angle << np.uint32(31)))
        )
        upright = np.uint32(for_angle & np.uint32(2)) != np.uint32(0)
        halves[at] = radius * (sine if upright else cosine)
        halves[at + STREAMS] = radius * (cosine if upright else sine)
    for lane in range(STREAMS):
        row[lane] = halves[LANES + lane]
    for lane in range(STREAMS, LANES):
        row[lane] = halves[LANES + lane]


@njit(**INLINE)
def _minus_two_log(x: Any) -> Any:
    exponent = np.int32(np.int32(single_to_bits(x) - _ROOT_HALF_BITS) >> np.int32(23))
    mantissa = single_from_bits(np.uint32(single_to_bits(x) - np.uint32(exponent << np.int32(23))))
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    series = _F(-4) + s * s * (_ATANH[2] + s * s * (_ATANH[1] + s * s * _ATANH[0]))
    return s * series - _F(exponent) * _F(2 * math.log(2))


@njit(**INLINE)
def fill_normals(state: Any, row: Any) -> None:
    if state[4 * STREAMS]:
        _fill_precise_normals(state, row)
    else:
        _fill_quick_normals(state, row)


@njit(**INLINE)
def fill_uniforms(state: Any, row: Any) -> None:
    for stream in range(STREAMS):
        first, second = two_words(state, stream)
        row[stream], row[stream + STREAMS] = _uniform(first), _uniform(second)
