"""What a fit is to meet: rows of observed values, from a file, from columns or from a target."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.hierarchies.statement import read_statistic
from mlmc_cli.problems.fields import clean_word
from mlmc_cli.problems.tables.cells import (
    decimal_mark,
    is_date,
    is_fault,
    is_number,
    is_tenor,
    number_in,
    years_in,
)
from mlmc_cli.problems.tables.sheet import MOST_BYTES, read_sheet
from mlmc_cli.rows import Row

MOST_ROWS = 100_000
SELECTORS = "output", "statistic", "time", "at"  # the columns that name a row of an estimate
_REMARKS = "", "label", "note", "notes", "comment", "id", "index"
_MEANT = {
    word: ours
    for ours, words in {
        "value": "price quote mid observed observation measured y target premium",
        "sd": "std stdev se stderr error err uncertainty weight",
        "horizon": "T maturity expiry tenor",
        "time": "t times",
        "payoff.strike": "K",
    }.items()
    for word in words.split()
}


class Observation(NamedTuple):
    """One row of the data."""

    place: str  # its file and line, for a message
    value: float
    sd: float | None
    settings: Mapping[str, str]  # entries of the spec, by their dotted keys
    selector: Row  # which row of an estimate it is


@dataclass(frozen=True)
class Data:
    rows: Sequence[Observation]

    @property
    def values(self) -> Array:
        return np.array([row.value for row in self.rows])

    @property
    def has_sd(self) -> bool:
        return self.rows[0].sd is not None

    @property
    def sds(self) -> Array:
        return np.array([row.sd or 1.0 for row in self.rows])

    def as_columns(self) -> dict[str, list[str]]:
        """The same data, as a spec can hold them."""
        rows = [
            {**row.settings, **row.selector, "value": row.value, "sd": row.sd} for row in self.rows
        ]
        names = dict.fromkeys(name for row in rows for name in row if row[name] is not None)
        return {name: [str(row.get(name, "")) for row in rows] for name in names}


class _Line(NamedTuple):
    place: str
    cells: Sequence[str]


@contextmanager
def blamed_on(place: str) -> Iterator[None]:
    """Puts a place in the data before the message of any SpecError."""
    try:
        yield
    except SpecError as error:
        key = f"{error.key}: " if error.key else ""
        raise SpecError(f"{place}: {key}{error}") from None


def read_data(given: str | Mapping[str, Sequence[str]], keys: Sequence[str]) -> Data:
    """From a file's name or from columns. `keys` are the entries that a column may set."""
    (header, *lines), mark = _from_file(Path(given)) if isinstance(given, str) else _from(given)
    with blamed_on(header.place):
        names = _columns(header.cells, keys)
        if not lines:
            raise SpecError("There is no row below the headings. Add the observed values.")
        if len(lines) > MOST_ROWS:
            raise SpecError(f"The data have over {MOST_ROWS:,} rows, the limit. Average some.")
    rows = []
    for line in lines:
        with blamed_on(line.place):
            rows.append(_observation(line, names, mark))
    return Data(rows)


def _from_file(path: Path) -> tuple[list[_Line], str]:
    """The lines from the headings on, and the decimal mark."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise SpecError(f"{path} is over the limit of 100 MB. Use fewer rows.")
        rows = read_sheet(path, has_headings=True).rows
    except OSError as error:
        reason = error.strerror or error
        raise SpecError(f"{path}: {reason}. A data file is found from the spec's folder.") from None
    if not rows:
        raise SpecError(f"{path} is empty. It needs a column headed value.")
    # A title may stand above the headings.
    first = next((n for n, row in enumerate(rows) if "value" in map(clean_word, row.cells)), 0)
    if first and sum(map(is_number, rows[first - 1].cells)) > 1:
        first = 0
    lines = [_Line(f"{path}:{row.line}", row.cells) for row in rows[first:]]
    return lines, decimal_mark(cell for line in lines for cell in line.cells if is_number(cell))


def _from(columns: Mapping[str, Sequence[str]]) -> tuple[list[_Line], str]:
    if len({len(cells) for cells in columns.values()}) > 1:
        counts = ", ".join(f"{name} has {len(cells)}" for name, cells in columns.items())
        raise SpecError(f"fit.data: The columns differ in length: {counts}. Give each row a cell.")
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    lines = [_Line(f"Row {number} of fit.data", cells) for number, cells in rows]
    return [_Line("fit.data", list(columns)), *lines], "."


def _columns(headings: Sequence[str], keys: Sequence[str]) -> list[str | None]:
    """What each column holds. None stands for a remark."""
    if all(is_number(each) for each in headings):
        raise SpecError("The first row must name the columns, as in horizon,payoff.strike,value.")
    names = [_column(heading, keys) for heading in headings]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise SpecError(f"Two columns give {name}. Remove one.")
    if "value" not in names:
        raise SpecError("No column is headed value. Give that heading to the observed numbers.")
    return names


def _column(heading: str, keys: Sequence[str]) -> str | None:
    word = clean_word(heading)
    if f"parameters.{heading}" in keys and word not in ("value", "sd"):
        return f"parameters.{heading}"
    if word in ("value", "sd", *SELECTORS):
        return word
    bare = re.sub(r"\[\d+\]$", "", heading)
    if heading in keys or bare in keys:
        return heading
    for spelling in heading, word:
        if len(found := [key for key in keys if f".{key}".endswith(f".{spelling}")]) == 1:
            return found[0]
    if word in _REMARKS or heading.startswith(("_", "#", "Unnamed")):
        return None
    meant = _MEANT.get(heading) or _MEANT.get(word)
    hint = f"Is it {meant}?" if meant else suggestion(heading, ["value", "sd", *SELECTORS, *keys])
    raise SpecError(
        f"The column {excerpt(heading)} is no entry of this spec. {hint} To pass over a column, "
        "start its heading with _."
    )


def _observation(line: _Line, names: Sequence[str | None], mark: str) -> Observation:
    if len(line.cells) > len(names):
        raise SpecError(
            f"The row has {len(line.cells)} cells, for {len(names)} headings. Put a number with a "
            "comma in quotes, or remove the extra cell."
        )
    padded = [*line.cells, *[""] * (len(names) - len(line.cells))]
    cells = {name: cell for name, cell in zip(names, padded, strict=True) if name}
    value = _number(cells.pop("value"), mark, "value")
    sd = _number(cells.pop("sd"), mark, "sd") if "sd" in cells else None
    if sd is not None and sd <= 0:
        raise SpecError(f"It must be above 0, not {sd:g}. Give the value's uncertainty.", "sd")
    selector: Row = {}
    for name in SELECTORS:
        if (cell := cells.pop(name, "")) and name in ("time", "at"):
            selector[name] = years_in(cell) if is_tenor(cell) else _number(cell, mark, name)
        elif cell:
            selector[name] = read_statistic(cell) if name == "statistic" else cell
    settings = {key: _setting(cell, mark, key) for key, cell in cells.items()}
    return Observation(line.place, value, sd, settings, selector)


def _number(cell: str, mark: str, column: str) -> float:
    if cell and not is_number(cell):
        raise SpecError(f"{excerpt(cell)} is no number. Write one, or remove its row.", column)
    try:
        number = number_in(cell, mark)
    except SpecError as error:  # its remedy may name a key that only a table has
        cause = re.sub(r"(, or give| If a point marks).*", ".", str(error)).replace("..", ".")
        raise SpecError(cause, column) from None
    if not math.isfinite(number):
        raise SpecError(f"{excerpt(cell)} is too large. Check its exponent.", column)
    return number


def _setting(cell: str, mark: str, key: str) -> str:
    """A number in its plain spelling, or else a word or an expression as it stands."""
    if is_tenor(cell):
        return repr(years_in(cell))
    if is_date(cell):
        raise SpecError(f"{excerpt(cell)} is a date. Give the time from the start, or 3M.", key)
    if not cell or is_fault(cell) or is_number(cell):
        return repr(_number(cell, mark, key)).removesuffix(".0")
    return cell
