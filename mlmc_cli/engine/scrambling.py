"""Sobol points under nested scrambling, with their binary digits held in reverse order.

Reversed, sums and products let each digit depend on the earlier ones alone, which is what Owen's
scrambling asks. Burley, "Practical hash-based Owen scrambling", Journal of Computer Graphics
Techniques 9 (2020).
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.moments import SCRAMBLINGS
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.joe_kuo import joe_and_kuo

DIGITS, KEYS, MOST_DIMENSIONS = 48, 4, 1024
Words = NDArray[np.uint64]
_ONE, _EVEN = np.uint64(1), np.uint64(0x9E3779B97F4A7C16)


def scrambled(word: Any, shift: Any, factor: Any, mixer: Any, last: Any) -> Any:
    """For random keys, each result is uniform."""
    word = (word + shift) * (factor | _ONE)
    word = (word ^ (word * (mixer << _ONE))) + last
    return word ^ (word * _EVEN)


@cache
def directions(dimension: int) -> Words:
    """The direction numbers of one dimension, by Sobol's recurrence from its first few."""
    polynomial, initial = joe_and_kuo(dimension)
    degree = polynomial.bit_length() - 1
    numbers = initial[:degree] if degree else [1] * DIGITS
    while len(numbers) < DIGITS:
        number = numbers[-degree]
        for back in range(1, degree + 1):
            number ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(number)
    return np.array([int(f"{m:0{n}b}"[::-1], 2) for n, m in enumerate(numbers, 1)], dtype=np.uint64)


_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], dtype=np.uint8)


def fill_points(table: Words, keys: Words, first: int, normal_rows: int, target: Array) -> None:
    """A row for each row of `table` and `keys`, from point `first` on."""
    from scipy.special import ndtri  # slow to import

    index = np.arange(first, first + target.shape[1] // SCRAMBLINGS, dtype=np.uint64)
    digits = np.arange(int(index[-1]).bit_length(), dtype=np.uint64)
    chosen = (index ^ (index >> _ONE))[:, None] >> digits & _ONE
    for row, own, (shift, factor, mixer, last) in zip(target, table, keys, strict=True):
        points = np.bitwise_xor.reduce(chosen * own[: len(digits)], axis=1)
        words = scrambled(points[:, None], shift, factor, mixer, last).ravel()
        words = _REVERSED_BYTES[words.view(np.uint8)].view(np.uint64).byteswap()
        row[:] = ((words >> np.uint64(12)) + 0.5) * 2.0**-52
    ndtri(target[:normal_rows], out=target[:normal_rows])
