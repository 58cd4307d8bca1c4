"""The polynomials and first direction numbers of Sobol's sequence, as SciPy has them.

Joe and Kuo, SIAM Journal on Scientific Computing 30 (2008).
"""

import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_DIMENSIONS, _MOST_DEGREE = 1100, 14


def joe_and_kuo(dimension: int) -> tuple[int, list[int]]:
    """The primitive polynomial, with a bit for each power, and the numbers m_1, m_2, ..."""
    polynomials, initial = from_file() or from_generator()
    return int(polynomials[dimension]), [int(each) for each in initial[dimension]]


@cache
def from_file() -> tuple[Any, Any] | None:
    """SciPy's private table, if it is there.

    That saves the half second of importing scipy.stats.
    """
    scipy = importlib.util.find_spec("scipy")
    assert scipy and scipy.origin
    try:
        with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as table:
            return table["poly"][:_DIMENSIONS].copy(), table["vinit"][:_DIMENSIONS].copy()
    except (OSError, KeyError, ValueError):
        return None


@cache
def from_generator() -> tuple[Any, Any]:
    """The same numbers by SciPy's public interface: point 2^k − 1 of the sequence is m_k/2^k."""
    from scipy.stats import qmc

    generator, initial = qmc.Sobol(_DIMENSIONS, scramble=False), []
    for k in range(1, _MOST_DEGREE + 1):
        generator.reset().fast_forward(2**k - 1)
        initial.append(generator.random(1)[0] * 2**k)
    # The table has every primitive polynomial, in order.
    polynomials = [1]
    for candidate in range(3, 2 << _MOST_DEGREE, 2):
        if len(polynomials) < _DIMENSIONS and _is_primitive(candidate):
            polynomials.append(candidate)
    return polynomials, np.transpose(initial)


def _is_primitive(polynomial: int) -> bool:
    """Whether x has the order 2^degree − 1, modulo the polynomial."""
    from sympy import primefactors

    degree = polynomial.bit_length() - 1

    def product(a: int, b: int) -> int:
        total = 0
        for bit in reversed(range(degree + 1)):
            total <<= 1
            total ^= (polynomial if total >> degree else 0) ^ (a if b >> bit & 1 else 0)
        return total

    def power_of_x(exponent: int) -> int:
        total = 1
        for bit in f"{exponent:b}":
            total = product(product(total, total), 2 if bit == "1" else 1)
        return total

    order = 2**degree - 1
    return power_of_x(order) == 1 and all(power_of_x(order // p) != 1 for p in primefactors(order))
