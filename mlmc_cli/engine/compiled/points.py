"""Scrambled Sobol points, with the scramblings as the lanes of vector instructions."""

import math
from typing import Any

import numpy as np
from numba import njit

from mlmc_cli.driver.moments import SCRAMBLINGS
from mlmc_cli.engine import scrambling
from mlmc_cli.engine.compiled import INLINE
from mlmc_cli.engine.compiled.intrinsics import from_bits, pointer, reversed_bits, to_bits
from mlmc_cli.engine.compiled.layout import FIRST_PIECE, LOW_BITS, PIECE_BITS, TERMS
from mlmc_cli.engine.scrambling import DIGITS, KEYS

_scrambled = njit(**INLINE)(scrambling.scrambled)


@njit(**INLINE)
def _normal_quantile(table: Any, u: float) -> float:
    """A table has shorter chains of operations than a formula, and is three times as fast."""
    bits = to_bits(0.5 - abs(u - 0.5))
    c = pointer(table, np.int64((bits >> LOW_BITS) - FIRST_PIECE) * TERMS)
    x = from_bits((bits << np.uint64(12 + PIECE_BITS) >> np.uint64(12)) | to_bits(1.0)) - 1.0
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
            # The count is SCRAMBLINGS, but a known count would be unrolled and not vectorised.
            for lane in range(target.shape[1] // (count // SCRAMBLINGS)):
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
