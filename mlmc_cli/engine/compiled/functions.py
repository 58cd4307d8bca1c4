"""The functions that a kernel may call, on single numbers.

A call into the C library would stop a loop from vectorising, so the transcendental functions are
polynomials, and every `if` is a choice between two values that are already computed.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.polynomial import Chebyshev, Polynomial

from mlmc_cli.engine.compiled import INLINE
from mlmc_cli.engine.compiled.intrinsics import from_bits, fused, to_bits

sqrt = math.sqrt  # one vector instruction


def _coefficients(series: Chebyshev) -> tuple[float, ...]:
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef[::-1])


def economised(taylor: Sequence[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """A Taylor series cut in the Chebyshev basis, which keeps its accuracy with fewer terms."""
    series: Any = Polynomial(taylor).convert(domain=[low, high], kind=Chebyshev)
    return _coefficients(series.truncate(terms))


def _scaled_tail(t: Any) -> Any:
    """Φ(−x)·exp(x²/2)·(x + 4) at t = (x − 4)/(x + 4), which is nearly flat in t."""
    points = 4 * (1 + t) / (1 - t)
    return [math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2) * (x + 4) for x in points]


ATANH_SERIES = [2 / (2 * k + 3) for k in range(14)]
_ATANH = economised(ATANH_SERIES, 0, 0.0295, 7)
SINE_SERIES = [(-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(9)]
_SINE = economised(SINE_SERIES, 0, 0.617, 6)
COSINE_SERIES = [(-1) ** (k + 1) / math.factorial(2 * k + 2) for k in range(9)]
_COSINE = economised(COSINE_SERIES, 0, 0.617, 6)
_EXPM1 = economised([1 / math.factorial(k + 2) for k in range(16)], -0.347, 0.347, 11)
_ATAN = economised([(-1) ** k / (2 * k + 1) for k in range(24)], 0, 0.1716, 12)
_TAIL_END = 37.0
_TAIL = _coefficients(
    Chebyshev.interpolate(_scaled_tail, 21, [-1, (_TAIL_END - 4) / (_TAIL_END + 4)])
)
_TAIL_ODD, _TAIL_EVEN = _TAIL[::2], _TAIL[1::2]

_LOG_TWO, _LOG_TWO_REST = math.log(2), 2.3190468138462996e-17
_QUARTER_TURN = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)
_SQRT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, held in the low bits
_BITS = np.uint64


@njit(**INLINE)
def _polynomial(coefficients: tuple[float, ...], z: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * z + coefficients[index]
    return total


@njit(**INLINE)
def log_of_ordinary(x: float) -> float:
    """The logarithm of a positive, finite number that is not subnormal."""
    exponent = np.int64(to_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = from_bits(to_bits(x) - _BITS(exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return s * (2.0 + s * s * _polynomial(_ATANH, s * s)) + exponent * _LOG_TWO


@njit(**INLINE)
def log(x: float) -> float:
    tiny = x < 1e-300
    result = log_of_ordinary(x * 2.0**64 if tiny else x) - (64 * _LOG_TWO if tiny else 0.0)
    result = result if x < math.inf else x
    result = -math.inf if x == 0.0 else result
    return math.nan if x < 0.0 else result


@njit(**INLINE)
def _exp_parts(x: float) -> tuple[float, Any]:
    """exp(x) as (1 + fraction)·2^exponent."""
    rounded = x * (1 / _LOG_TWO) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = fused(-whole, _LOG_TWO, x) - whole * _LOG_TWO_REST
    exponent = np.int64(to_bits(rounded) - to_bits(_ROUNDER))
    return rest + rest * rest * _polynomial(_EXPM1, rest), exponent


@njit(**INLINE)
def _two_to(exponent: Any) -> float:
    return from_bits(_BITS((exponent + 1023) << 52))


@njit(**INLINE)
def exp(x: float) -> float:
    # Results below the smallest ordinary number are slow to compute, so they become zero.
    bounded = 710.0 if x > 710.0 else x
    fraction, exponent = _exp_parts(-708.0 if x < -708.0 else bounded)
    result = (2.0 + 2.0 * fraction) * _two_to(exponent - 1)
    return 0.0 if x < -708.0 else result


@njit(**INLINE)
def tanh(x: float) -> float:
    fraction, exponent = _exp_parts(40.0 if abs(x) > 20.0 else 2.0 * abs(x))
    scale = _two_to(exponent)
    growth = fraction * scale + (scale - 1.0)
    return math.copysign(growth / (growth + 2.0), x)


@njit(**INLINE)
def sine_and_cosine(angle: float) -> tuple[float, float]:
    """For angles within an eighth of a turn from zero."""
    square = angle * angle
    sine = angle + angle * square * _polynomial(_SINE, square)
    return sine, 1.0 + square * _polynomial(_COSINE, square)


@njit(**INLINE)
def _turned_sine(x: float, quarter_turns: int) -> float:
    rounded = x * (2 / math.pi) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = fused(-whole, _QUARTER_TURN[0], x)
    rest = fused(-whole, _QUARTER_TURN[1], rest) - whole * _QUARTER_TURN[2]
    quadrant = np.int64(to_bits(rounded)) + quarter_turns
    sine, cosine = sine_and_cosine(rest)
    result = cosine if quadrant & 1 else sine
    result = -result if quadrant & 2 else result
    # Further out, rounding has left too little of the phase for an answer to mean anything.
    return result if abs(x) < 1e14 else math.nan


@njit(**INLINE)
def sin(x: float) -> float:
    return _turned_sine(x, 0)


@njit(**INLINE)
def cos(x: float) -> float:
    return _turned_sine(x, 1)


@njit(**INLINE)
def atan(x: float) -> float:
    size = abs(x)
    near, far = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    above = size if near else (-1.0 if far else size - 1.0)
    rest = above / (1.0 if near else (size if far else size + 1.0))
    turned = 0.0 if near else (math.pi / 2 if far else math.pi / 4)
    return math.copysign(turned + rest * _polynomial(_ATAN, rest * rest), x)


@njit(**INLINE)
def floor(value: float) -> float:
    return np.floor(value)


@njit(**INLINE)
def clipped(value: float) -> float:
    return 0.0 if value < 0.0 else value


@njit(**INLINE)
def power(base: float, exponent: float) -> float:
    size = 1.0 if (exponent == 0.0) | (abs(base) == 1.0) else exp(exponent * log(abs(base)))
    signed = size if np.floor(exponent / 2) == exponent / 2 else -size
    of_negative = signed if np.floor(exponent) == exponent else math.nan
    return of_negative if base < 0.0 else size


@njit(**INLINE)
def normal_cdf(x: float) -> float:
    distance = _TAIL_END if abs(x) > _TAIL_END else abs(x)
    inverse = 1.0 / (distance + 4.0)
    t = (distance - 4.0) * inverse
    # In two halves, because a loop over all the terms is too long to be unrolled and vectorised.
    scaled = t * _polynomial(_TAIL_ODD, t * t) + _polynomial(_TAIL_EVEN, t * t)
    tail = exp(-0.5 * x * x) * (inverse * scaled)
    return 1.0 - tail if x > 0.0 else tail


@njit(**INLINE)
def absolute(value: float) -> float:
    return abs(value)


@njit(**INLINE)
def maximum(a: float, b: float) -> float:
    larger = a if a > b else b
    return a if a != a else larger


@njit(**INLINE)
def minimum(a: float, b: float) -> float:
    smaller = a if a < b else b
    return a if a != a else smaller


@njit(**INLINE)
def less(left: float, right: float) -> float:
    otherwise = 0.0 if left >= right else math.nan
    return 1.0 if left < right else otherwise


@njit(**INLINE)
def less_equal(left: float, right: float) -> float:
    otherwise = 0.0 if left > right else math.nan
    return 1.0 if left <= right else otherwise


@njit(**INLINE)
def select(condition: float, if_positive: float, otherwise: float) -> float:
    return if_positive if condition > 0.0 else otherwise


@njit(**INLINE)
def sign(value: float) -> float:
    return -1.0 if value < 0.0 else 1.0


@njit(**INLINE)
def guard(value: float, witness: float) -> float:
    return value if abs(witness) < math.inf else math.nan


@njit(**INLINE)
def or_zero(value: float) -> float:
    return value if abs(value) < math.inf else 0.0


@njit(**INLINE)
def cell_in(constants: Any, axis: float, value: float) -> float:
    """A table lies among the constants, and its own constant says where."""
    at = np.int64(axis)
    count, first = np.int64(constants[at]), constants[at + 2]
    last = constants[at + 1 + count]
    inside = value if value > first else first  # this also takes a NaN into the range
    inside = inside if inside < last else last
    cell = np.int64(constants[at + 3 + count + np.int64((inside - first) * constants[at + 1])])
    while constants[at + 3 + cell] <= inside:
        cell += 1
    return np.float64(cell)


@njit(**INLINE)
def item_of(constants: Any, data: float, place: float) -> float:
    return constants[np.int64(data) + np.int64(place)]
