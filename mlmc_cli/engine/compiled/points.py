"""Scrambled Sobol points, with the scramblings as the lanes of vector instructions."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import njit

from mlmc_cli.driver.moments import SCRAMBLINGS
from mlmc_cli.engine import scrambling
from mlmc_cli.engine.compiled import INLINE
from mlmc_cli.engine.compiled.intrinsics import from_bits, pointer, reversed_bits, to_bits
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.scrambling import DIGITS, KEYS

_scrambled = njit(**INLINE)(scrambling.scrambled)
_PIECE_BITS, _TERMS = 5, 6  # each halving of a tail has 32 polynomials, good to 1e-12
_LOW_BITS = np.uint64(52 - _PIECE_BITS)
_FIRST_PIECE = np.float64(2.0**-53).view(np.uint64) >> _LOW_BITS


@cache
def quantile_table() -> Array:
    """For each piece, the normal quantile in powers of the share of the piece."""
    pieces = _FIRST_PIECE + np.arange((52 << _PIECE_BITS) + 1, dtype=np.uint64)
    ends = (pieces << _LOW_BITS).view(np.float64)
    shares, widths = (1 + np.polynomial.chebyshev.chebpts1(_TERMS)) / 2, np.diff(ends)
    values = np.vectorize(NormalDist().inv_cdf)(ends[:-1] + np.outer(shares, widths))
    powers = np.linalg.solve(np.vander(shares, increasing=True), values).T
    return np.ascontiguousarray(powers)


@njit(**INLINE)
def _normal_quantile(table: Any, u: float) -> float:
    """A table has shorter chains of operations than one formula, which made it three times as
    fast."""
    bits = to_bits(0.5 - abs(u - 0.5))
    c = pointer(table, np.int64((bits >> _LOW_BITS) - _FIRST_PIECE) * _TERMS)
    x = from_bits((bits << np.uint64(12 + _PIECE_BITS) >> np.uint64(12)) | to_bits(1.0)) - 1.0
    return math.copysign(
        c[0] + x * c[1] + x * x * (c[2] + x * c[3] + x * x * (c[4] + x * c[5])), u - 0.5
    )


def fill_points(
    quantiles: Any, table: Any, keys: Any, first: int, normal_rows: int, target: Any
) -> None:
    count = target.shape[1]
    for number in range(target.shape[0]):
        own, key = pointer(table, number * DIGITS), pointer(keys, number * KEYS * SCRAMBLINGS)
        word, code = np.uint64(0), first ^ (first >> 1)
        for digit in range(DIGITS):
            word ^= own[digit] * np.uint64(code >> digit & 1)
        for point in range(count // SCRAMBLINGS):
            row = pointer(target, number * count + point * SCRAMBLINGS)
            for lane in range(
                target.shape[1] // (count // SCRAMBLINGS)
            ):  # a known count is unrolled
                a, b, c, d = (
                    key[lane],
                    key[SCRAMBLINGS + lane],
                    key[2 * SCRAMBLINGS + lane],
                    key[3 * SCRAMBLINGS + lane],
                )
                digits = reversed_bits(_scrambled(word, a, b, c, d)) >> np.uint64(12)
                row[lane] = from_bits(digits | to_bits(1.0)) - (1.0 - 2.0**-53)
            digit = 0
            while (first + point) >> digit & 1:
                digit += 1
            word ^= own[digit]
        if number < normal_rows:
            row = pointer(target, number * count)
            for index in range(count):
                row[index] = _normal_quantile(quantiles, row[index])
