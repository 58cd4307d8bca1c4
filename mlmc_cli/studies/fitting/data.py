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
    may_be_thousands,
    number_in,
    years_in,
)
from mlmc_cli.problems.tables.sheet import MOST_BYTES, read_sheet
from mlmc_cli.problems.text import decoded
from mlmc_cli.rows import Row

MOST_ROWS = 100_000
SELECTORS = "output", "statistic", "time", "at"  # the columns that name a row of an estimate
_MAY_BE_TIMES = "horizon", "parameters.", "sampler.options."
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
    warnings: Sequence[str] = ()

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

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


class _Sheet(NamedTuple):
    lines: list[_Line]  # from the headings on
    mark: str  # the decimal one, if any cell shows it
    warnings: list[str]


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
    sheet = _from_file(Path(given)) if isinstance(given, str) else _from(given)
    (header, *lines), mark, warnings = sheet
    with blamed_on(header.place):
        names = _columns(header.cells, keys)
        if not lines:
            raise SpecError("There is no row below the headings. Add the observed values.")
        if len(lines) > MOST_ROWS:
            raise SpecError(f"The data have over {MOST_ROWS:,} rows, the limit. Average some.")
    for place, heading in enumerate(header.cells):
        cells = [(line.place, line.cell(place)) for line in lines]
        if names[place]:
            _refuse_mixed_percentages(cells)
        else:
            is_alone = set(names) <= {None, "value", "sd"}
            warnings += _doubts_about_remarks(heading, cells, is_alone)
    rows = []
    for line in lines:
        with blamed_on(line.place):
            rows.append(_observation(line, names, mark))
    return Data(rows, warnings)


def _refuse_mixed_percentages(cells: Sequence[tuple[str, str]]) -> None:
    numbers = [(place, cell) for place, cell in cells if is_number(cell) and cell != "0"]
    for place, cell in numbers:
        if cell.endswith("%") != numbers[0][1].endswith("%"):
            raise SpecError(
                f"{place}: {excerpt(cell)} stands below {excerpt(numbers[0][1])}. Write a percent "
                "sign in all of the column's cells, or in none."
            )


def _doubts_about_remarks(
    heading: str, cells: Sequence[tuple[str, str]], is_alone: bool
) -> Iterator[str]:
    """A column that is passed over may have been meant. `is_alone` if no other tells rows apart."""
    word, numbers = clean_word(heading), [each for each in cells if is_number(each[1])]
    if numbers and (not word or heading.startswith("Unnamed")):
        counts = [int(cell) for _, cell in numbers if cell.isdigit()]
        is_unbroken = bool(counts) and counts == list(range(counts[0], counts[0] + len(counts)))
        if len(counts) < len(numbers) or (is_alone and not is_unbroken):
            raise SpecError(
                f"{numbers[0][0]}: A column of numbers has no heading, or is an index without a "
                "name. Name it, such as horizon or time, or remove it."
            )
    elif word in ("note", "notes", "comment") and numbers:
        place, cell = numbers[0]
        yield f"{place}: The note is the number {cell}. If a decimal comma cut it off, mend that."
    elif word == "label" and len({cell for _, cell in cells}) > 1:
        yield "The data's column label is passed over, so every label is fitted to all rows."


def _from_file(path: Path) -> _Sheet:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise SpecError(f"{path} is over the limit of 100 MB. Use fewer rows.")
        sheet = read_sheet(path, has_headings=True)
    except OSError as error:
        reason = error.strerror or error
        raise SpecError(f"{path}: {reason}. A data file is found from the spec's folder.") from None
    if not (rows := sheet.rows):
        raise SpecError(f"{path} is empty. It needs a column headed value.")
    # A title may stand above the headings.
    first = next((n for n, row in enumerate(rows) if "value" in map(clean_word, row.cells)), 0)
    if first and sum(map(is_number, rows[first - 1].cells)) > 1:
        first = 0
    lines = [_Line(f"{path}:{row.line}", row.cells) for row in rows[first:]]
    mark = decimal_mark(cell for line in lines for cell in line.cells if is_number(cell))
    unclear = [(line, cell) for line in lines for cell in line.cells if may_be_thousands(cell)]
    for line, cell in unclear[:1] if sheet.separator == ";" and not mark else ():
        sheet.warnings.append(
            f"{line.place}: The point in {cell} is read as a decimal point. If it marks thousands, "
            "remove it."
        )
    text = decoded(path.read_bytes())[0].splitlines()
    hidden = [n for n, line in enumerate(text, 1) if re.match(r'"?#\d*"?[,;\t]\s*\S', line)]
    if hidden and hidden[-1] > rows[first].line:
        sheet.warn(hidden[-1], "A row that starts with # is a comment, and is left out.")
    return _Sheet(lines, mark, sheet.warnings)


def _from(columns: Mapping[str, Sequence[str]]) -> _Sheet:
    if len({len(cells) for cells in columns.values()}) > 1:
        counts = ", ".join(f"{name} has {len(cells)}" for name, cells in columns.items())
        raise SpecError(f"fit.data: The columns differ in length: {counts}. Give each row a cell.")
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    lines = [_Line(f"Row {number} of fit.data", cells) for number, cells in rows]
    return _Sheet([_Line("fit.data", list(columns)), *lines], ".", [])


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
    cells = {name: line.cell(place) for place, name in enumerate(names) if name}
    is_share = cells.get("sd", "").endswith("%") and not cells["value"].endswith("%")
    value = _number(cells.pop("value"), mark, "value")
    sd = _number(cells.pop("sd"), mark, "sd") if "sd" in cells else None
    sd = sd and sd * (abs(value) if is_share else 1)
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
    except SpecError as error:  # a table's remedy for a number would name a key of its own
        unclear = f"{excerpt(cell)} is ambiguous. Use one decimal mark, and none for thousands."
        raise SpecError(unclear if cell else str(error), column) from None
    if not math.isfinite(number):
        raise SpecError(f"{excerpt(cell)} is too large. Check its exponent.", column)
    return number


def _setting(cell: str, mark: str, key: str) -> str:
    """A number in its plain spelling, or else a word or an expression as it stands."""
    if is_tenor(cell) and key.startswith(_MAY_BE_TIMES):
        return repr(years_in(cell))
    if is_date(cell):
        raise SpecError(f"{excerpt(cell)} is a date. Give the time from the start, or 3M.", key)
    if not cell or is_fault(cell) or is_tenor(cell) or is_number(cell):
        return repr(_number(cell, mark, key)).removesuffix(".0")
    return cell
