"""The polynomials that stand for exp, log, sin, cos, atan and Φ on short intervals.

The functions here use arithmetic alone. So they serve the stages' vectors and, once Numba has
compiled them, the generator's single numbers.
"""

import math
from collections.abc import Sequence
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial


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
EXPM1 = economised([1 / math.factorial(k + 2) for k in range(16)], -0.347, 0.347, 11)
ATAN = economised([(-1) ** k / (2 * k + 1) for k in range(24)], 0, 0.1716, 12)
TAIL_END = 37.0
TAIL = _coefficients(Chebyshev.interpolate(_scaled_tail, 21, [-1, (TAIL_END - 4) / (TAIL_END + 4)]))

LOG_TWO = math.log(2)
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def polynomial(coefficients: tuple[float, ...], z: Any) -> Any:
    """By Horner's rule, from the highest power down."""
    total = coefficients[0] * z + coefficients[1]
    for index in range(2, len(coefficients)):
        total = total * z + coefficients[index]
    return total


def log_of_parts(mantissa: Any, exponent: Any) -> Any:
    """The logarithm of mantissa·2^exponent, for a mantissa from √(1/2) to √2."""
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return s * (2.0 + s * s * polynomial(_ATANH, s * s)) + exponent * LOG_TWO


def sine_and_cosine(angle: Any) -> tuple[Any, Any]:
    """For angles within an eighth of a turn from zero."""
    square = angle * angle
    sine = angle + angle * square * polynomial(_SINE, square)
    return sine, 1.0 + square * polynomial(_COSINE, square)
