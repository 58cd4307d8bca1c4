"""Tables as CSV: UTF-8, commas, one header row and every digit."""

import csv
import io
import re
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
            swept = (
                names[1 : names.index("value")] if path.stem == "sweep" and "value" in names else []
            )
            return [{c: _read(c, text, c in swept) for c, text in row.items()} for row in reader]
    except (OSError, ValueError, TypeError, AttributeError, csv.Error) as error:
        raise MlmcError(f"Cannot read {path} ({error}). Run its study again.") from None


def _read(column: str, text: str, swept: bool) -> Any:
    """A swept key may have words among its values."""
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
