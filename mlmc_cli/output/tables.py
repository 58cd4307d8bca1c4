"""Tables as CSV with every digit, and their numbers for people to read."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mlmc_cli.errors import MlmcError
from mlmc_cli.rows import Row

_TEXT_COLUMNS = (
    "label",
    "check",
    "path",
    "scheme",
    "estimator",
    "sampling",
    "by",
    "differentiation",
    "failure",
    "output",
    "statistic",
    "key",
    "variable",
)
_FORMULA = re.compile(r"'*\s*[-=+@]")  # a spreadsheet would run it, unless it starts with a quote


def columns_of(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def to_csv(rows: list[Row]) -> bytes:
    text, columns = io.StringIO(), columns_of(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_written(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode()


def _written(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def read_csv(path: Path) -> list[Row]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            names = list(reader.fieldnames or ())
            has_keys = path.stem in ("sweep", "fit_residuals") and "value" in names
            swept = names[1 : names.index("value")] if has_keys else []
            return [
                {
                    c: _read(c, text, c in swept or f"{c}=" in row["label"])
                    for c, text in row.items()
                }
                for row in reader
            ]
    except (OSError, ValueError, TypeError, KeyError, AttributeError, csv.Error) as error:
        raise MlmcError(f"Cannot read {path} ({error}). Run its study again.") from None


def _read(column: str, text: str, swept: bool) -> Any:
    """A swept or compared key may have words among its values."""
    unquoted = text[1:] if text.startswith("'") and _FORMULA.match(text) else text
    if column in _TEXT_COLUMNS or column.endswith("_levels"):
        return unquoted
    if text.lower() in ("", "true", "false"):
        return text.lower() == "true" if text else None
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        if swept:
            return unquoted
        raise


def shown(value: Any, digits: int = 4) -> str:
    """A cell for people to read."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and abs(value) < 1e7:
        return f"{value:,}"
    return f"{value:.{digits}g}" if isinstance(value, int | float) else value or ""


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
