"""The functions that a kernel may call, on vectors. `engine/functions.py` says what each means.

A call into the C library would take one lane at a time, so the transcendental functions are
polynomials.
"""

import math
from dataclasses import replace

from mlmc_cli.engine.compiled import series
from mlmc_cli.engine.compiled.series import LOG_TWO, polynomial
from mlmc_cli.engine.compiled.vectors import Vector, where

_LOG_TWO_REST = 2.3190468138462996e-17
_QUARTER_TURN = (math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, held in the low bits
_ROUNDER_BITS = 0x4338000000000000


def sqrt(value: Vector) -> Vector:
    return value.intrinsic("sqrt")


def floor(value: Vector) -> Vector:
    return value.intrinsic("floor")


def absolute(value: Vector) -> Vector:
    return value.intrinsic("fabs")


def log(x: Vector) -> Vector:
    tiny = x < 1e-300
    bits = where(tiny, x * 2.0**64, x).bits()
    exponent = (bits - series.SQRT_HALF_BITS) >> 52
    as_real = (exponent + _ROUNDER_BITS).bits() - _ROUNDER
    result = series.log_of_parts((bits - (exponent << 52)).bits(), as_real)
    result = where(x < math.inf, result - where(tiny, 64 * LOG_TWO, 0.0), x)
    return where(x < 0.0, math.nan, where(x.equals(0.0), -math.inf, result))


def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """exp(x) as (1 + fraction)·2^exponent."""
    rounded = x * (1 / LOG_TWO) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = whole.intrinsic("fma", -LOG_TWO, x) - whole * _LOG_TWO_REST
    return rest + rest * rest * polynomial(series.EXPM1, rest), rounded.bits() - _ROUNDER_BITS


def _two_to(exponent: Vector) -> Vector:
    return ((exponent + 1023) << 52).bits()


def exp(x: Vector) -> Vector:
    # Results below the smallest ordinary number are slow to compute, so they become zero.
    vanishes = x < -708.0
    fraction, exponent = _exp_parts(where(vanishes, 0.0, where(x > 710.0, 710.0, x)))
    return where(vanishes, 0.0, (2.0 + 2.0 * fraction) * _two_to(exponent - 1))


def tanh(x: Vector) -> Vector:
    size = absolute(x)
    fraction, exponent = _exp_parts(where(size > 20.0, 40.0, 2.0 * size))
    scale = _two_to(exponent)
    growth = fraction * scale + (scale - 1.0)
    return (growth / (growth + 2.0)).intrinsic("copysign", x)


def _turned_sine(x: Vector, quarter_turns: int) -> Vector:
    rounded = x * (2 / math.pi) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = whole.intrinsic("fma", -_QUARTER_TURN[0], x)
    rest = whole.intrinsic("fma", -_QUARTER_TURN[1], rest) - whole * _QUARTER_TURN[2]
    quadrant = rounded.bits() + quarter_turns
    sine, cosine = series.sine_and_cosine(rest)
    result = where(quadrant.has_bit(1), cosine, sine)
    result = where(quadrant.has_bit(2), -result, result)
    # Further out, rounding has left too little of the phase for an answer to mean anything.
    return where(absolute(x) < 1e14, result, math.nan)


def sin(x: Vector) -> Vector:
    return _turned_sine(x, 0)


def cos(x: Vector) -> Vector:
    return _turned_sine(x, 1)


def atan(x: Vector) -> Vector:
    size = absolute(x)
    near, far = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    above = where(near, size, where(far, -1.0, size - 1.0))
    rest = above / where(near, 1.0, where(far, size, size + 1.0))
    turned = where(near, 0.0, where(far, math.pi / 2, math.pi / 4))
    return (turned + rest * polynomial(series.ATAN, rest * rest)).intrinsic("copysign", x)


def power(base: Vector, exponent: Vector) -> Vector:
    is_one = exponent.equals(0.0) | absolute(base).equals(1.0)
    size = where(is_one, 1.0, exp(exponent * log(absolute(base))))
    half = exponent * 0.5
    signed = where(floor(half).equals(half), size, -size)
    return where(base < 0.0, where(floor(exponent).equals(exponent), signed, math.nan), size)


def normal_cdf(x: Vector) -> Vector:
    size = absolute(x)
    distance = where(size > series.TAIL_END, series.TAIL_END, size)
    inverse = 1.0 / (distance + 4.0)
    t = (distance - 4.0) * inverse
    # In two halves, which the processor works on at the same time.
    square = t * t
    scaled = t * polynomial(series.TAIL[::2], square) + polynomial(series.TAIL[1::2], square)
    tail = exp(-0.5 * x * x) * (inverse * scaled)
    return where(x > 0.0, 1.0 - tail, tail)


def clipped(value: Vector) -> Vector:
    return where(value < 0.0, 0.0, value)


def maximum(a: Vector, b: Vector) -> Vector:
    return where(a.either_is_nan(a), a, where(a > b, a, b))


def minimum(a: Vector, b: Vector) -> Vector:
    return where(a.either_is_nan(a), a, where(a < b, a, b))


def _truth(holds: Vector, left: Vector, right: Vector) -> Vector:
    number = where(holds, 1.0, where(left.either_is_nan(right), math.nan, 0.0))
    return replace(number, positive=holds)


def less(left: Vector, right: Vector) -> Vector:
    return _truth(left < right, left, right)


def less_equal(left: Vector, right: Vector) -> Vector:
    return _truth(left <= right, left, right)


def select(condition: Vector, if_positive: Vector, otherwise: Vector) -> Vector:
    return where(condition.positive or condition > 0.0, if_positive, otherwise)


def sign(value: Vector) -> Vector:
    return where(value < 0.0, -1.0, 1.0)


def guard(value: Vector, witness: Vector) -> Vector:
    return where(absolute(witness) < math.inf, value, math.nan)


def or_zero(value: Vector) -> Vector:
    return where(absolute(value) < math.inf, value, 0.0)
