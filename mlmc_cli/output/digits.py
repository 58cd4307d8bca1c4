"""Numbers for people to read."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from mlmc_cli.output.tables import shown

_MOST_DIGITS = 12


def to_error(error: float | None, size: float) -> Callable[[float | None], str]:
    """A format that ends on the error's second digit, for numbers up to `size`."""
    size = abs(size)
    if not error or error < size * 10.0**-_MOST_DIGITS:
        return lambda number: (
            ""
            if number is None
            else f"{number if abs(number) > 1e-12 * size else 0:.{_MOST_DIGITS}g}"
        )
    last, first = math.floor(math.log10(error)) - 1, math.floor(math.log10(max(size, error)))
    if first > -6 and last <= 0:
        return lambda number: "" if number is None else f"{number:z.{-last}f}"
    return lambda number: (
        "" if number is None else f"{number / 10.0**first:z.{first - last}f}e{first}"
    )


def plus_minus(value: float | None, error: float | None) -> str:
    if value is None:
        return "not measured"
    written = to_error(error, value)
    return shown(value) if error is None else f"{written(value)} ± {written(error)}"


def in_one_format(values: Sequence[Any], digits: int = 3) -> list[str]:
    """A column's cells."""
    numbers = [
        each for each in values if isinstance(each, int | float) and not isinstance(each, bool)
    ]
    sizes = [abs(each) for each in numbers if each]
    if not sizes or (all(each == int(each) for each in numbers) and max(sizes) < 1e7):
        form = ",.0f"
    elif min(sizes) >= 1e-3 and max(sizes) < min(1e6, 1e4 * min(sizes)):
        form = f",.{max(digits - 1 - math.floor(math.log10(min(sizes))), 0)}f"
    else:
        form = f".{digits - 1}e"
    return [
        format(each, form) if each in numbers and not isinstance(each, bool) else shown(each)
        for each in values
    ]
