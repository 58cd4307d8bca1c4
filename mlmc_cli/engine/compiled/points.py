"""Scrambled Sobol points, with the scramblings as the lanes of vector instructions."""

from typing import Any

import numpy as np
from numba import njit

from mlmc_cli.engine import scrambling
from mlmc_cli.engine.compiled import INLINE
from mlmc_cli.engine.compiled.functions import normal_quantile
from mlmc_cli.engine.compiled.intrinsics import from_bits, pointer, reversed_bits, to_bits
from mlmc_cli.engine.scrambling import DIGITS, KEYS, SCRAMBLINGS

_scrambled = njit(**INLINE)(scrambling.scrambled)


def fill_points(table: Any, keys: Any, first: int, normal_rows: int, target: Any) -> None:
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
                row[index] = normal_quantile(row[index])
