"""A CSV file as rows of cells, in whichever encoding and with whichever separator it has."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.tables.cells import is_fault, is_point, tidy
from mlmc_cli.problems.text import decoded

MOST_BYTES, MOST_CELLS = 100_000_000, 4_000_000
_SEPARATORS = "\t;|, "  # where two fit equally well, the earlier is taken
_SAMPLE_LINES = 200


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass
class Sheet:
    """The rows that hold anything, without their empty cells at the end.

    Its readers add `warnings` where the file could also be read in another way.
    """

    path: Path
    rows: list[Row]
    separator: str
    has_row_names: bool  # as R writes them: quoted, before numbers that are not
    warnings: list[str] = field(default_factory=list)

    def error(self, line: int, message: str) -> SpecError:
        return SpecError(f"{self.path}:{line}: {message}")

    def warn(self, line: int, message: str) -> None:
        self.warnings.append(f"{self.path.name}:{line}: {message}")


def read_sheet(path: Path, has_headings: bool = False) -> Sheet:
    """With `has_headings`, the sheet may have a single column, and columns of words."""
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SpecError(f"{path} is a workbook. Save its sheet as CSV.")
    text = decoded(data)[0].rstrip("\x1a")
    separator = (has_headings and _between_headings(text)) or _separator(text)
    if _is_surely_too_large(text, separator):
        raise too_large(path)
    lines = io.StringIO(text, newline=None).readlines()
    rows = list(_split(lines, separator, path))
    while (
        rows
        and not any(row.cells[0] for row in rows if len(row.cells) > 1)
        and any(len(row.cells) > 1 for row in rows)
    ):
        rows = [Row(line, cells[1:] if len(cells) > 1 else cells) for line, cells in rows]
    is_named = bool(rows and re.match(r'"[^"]*".(?!")', lines[rows[-1].line - 1]))
    return Sheet(path, rows, separator, is_named)


def _is_surely_too_large(text: str, separator: str) -> bool:
    """Counting rows of two cells or more, and separators, is far quicker than reading them."""
    rows = re.finditer(r"\d[^\r\n]*", text)
    has_too_many_rows = any(islice(rows, MOST_CELLS // 2 + _SAMPLE_LINES, None))
    return has_too_many_rows or (separator != " " and text.count(separator) > 2 * MOST_CELLS)


def too_large(path: Path) -> SpecError:
    return SpecError(f"{path} is over the limit of {MOST_CELLS:,} numbers. Use fewer points.")


def _between_headings(text: str) -> str | None:
    """The separator beside the heading `value`. A lone column gets one that no number holds."""
    found = re.search(
        r"""(?im)^(?!#)(?:.*([\t;|,]))? *["']?value["']? *(?:([\t;|,]).*)?\r?$""", text[:100_000]
    )
    return (found[1] or found[2] or ";") if found else None


def _separator(text: str) -> str:
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    first_lines = re.split(r"\r\n?|\n", text, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    sample = [line[:2000] for line in first_lines]

    def fit(separator: str) -> float:
        """The rows with several cells, by the share of them that are numbers."""
        split = (row for line in sample for row in _split([line], separator, Path()))
        rows = [[cell for cell in row.cells if cell] for row in split]
        return sum(sum(map(is_point, row)) / len(row) for row in rows if len(row) > 1)

    fits = {separator: fit(separator) for separator in _SEPARATORS}
    # Decimal commas also cut a row into numbers, so another separator needs to fit only half as
    # well.
    return next(
        each
        for each, found in fits.items()
        if found >= max(fits.values()) / 2 and (found or each == " ")
    )


def _split(lines: list[str], separator: str, path: Path) -> Iterator[Row]:
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0

    def check_quotes() -> None:
        """A remark may run over several lines, but none of those is a row of numbers."""
        for line in lines[done + 1 : reader.line_num]:
            first, *rest = map(tidy, line.strip().split(separator))
            if rest and is_point(first) and any(map(is_point, rest)):
                raise SpecError(
                    f"{path}:{done + 1}: A quote opens here, and takes in the rows below. Close "
                    "it on this line, or remove it."
                )

    try:
        for raw in reader:
            check_quotes()
            done, cells = reader.line_num, [tidy(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _is_comment(cells, separator):
                yield Row(done, cells)
    except csv.Error as error:
        check_quotes()
        raise SpecError(f"{path} is no CSV file ({error}). Save it as one.") from None


def _is_comment(cells: list[str], separator: str) -> bool:
    """A row may also start with #REF!, and a column of row numbers may be headed #."""
    is_heading = (
        cells[0] == "#" and len(cells) > 2 and separator != " " and not any(map(is_point, cells))
    )
    return cells[0].startswith("#") and not is_heading and not (is_fault(cells[0]) and cells[1:])
