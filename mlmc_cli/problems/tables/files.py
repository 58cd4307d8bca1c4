"""Reads a table from a CSV file, as people and spreadsheets save one."""

import re
from collections.abc import Hashable, Sequence
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.problems.tables.cells import (
    decimal_mark,
    is_number,
    is_point,
    is_tenor,
    may_be_thousands,
    number_in,
)
from mlmc_cli.problems.tables.columns import check_widths, columns_of, is_of_words, without_notes
from mlmc_cli.problems.tables.dates import BadPoint, Calendar
from mlmc_cli.problems.tables.sheet import MOST_BYTES, MOST_CELLS, Row, Sheet, read_sheet, too_large

_SCALED = re.compile(r"(?i)%|(?<![a-z])(percent|pct|bps?|basis points)(?![a-z])")


class Request(NamedTuple):
    """What a spec says of a file."""

    is_grid: bool = False
    columns: tuple[str, ...] = ()
    calendar: Calendar = Calendar()
    decimal: str = ""
    starts_at_one: bool = False  # as discount factors do


class Contents(NamedTuple):
    """The axes and the values, in the order in which they were given."""

    axes: list[Array]
    values: Array
    source: str = ""  # in words
    titles: str = ""  # all that stands above the values' column
    warnings: tuple[str, ...] = ()
    has_tenors: bool = False


def read_table(path: Path, request: Request) -> Contents:
    try:
        status = path.stat()
        if status.st_size > MOST_BYTES:
            raise SpecError(
                f"{path} is over the limit of {MOST_BYTES // 10**6} MB. Use fewer points."
            )
        return _read(path, (status.st_mtime_ns, status.st_size), request)
    except OSError as error:
        raise SpecError(
            f"{path}: {error.strerror or error}. A path is relative to the spec."
        ) from None


@lru_cache(maxsize=16)
def _read(path: Path, _: object, request: Request) -> Contents:
    sheet = read_sheet(path)
    is_wide = request.is_grid and len(request.columns) < 3 and not _is_long(sheet.rows)
    contents = _wide_grid(sheet, request) if is_wide else _by_rows(sheet, request)
    return contents._replace(warnings=tuple(sheet.warnings))


def _is_long(rows: list[Row]) -> bool:
    """Whether the numbers start below three or more words, and each row is as wide as those."""
    first = next((n for n, row in enumerate(rows) if sum(map(is_point, row.cells)) > 1), 0)
    if not first or len(rows[first - 1].cells) < 3 or not is_of_words(rows[first - 1]):
        return False
    # The top row of a wide grid has a corner, and its first column repeats no point.
    firsts = [row.cells[0] for row in rows[first:]]
    has_corner = not is_point(firsts[0]) or not firsts[0].strip("0.,")
    is_numbered = (
        not rows[first - 1].cells[0] and is_number(firsts[0]) and len(rows[first].cells) == 4
    )
    return not has_corner or is_numbered or len(set(firsts)) < len(firsts)


def _by_rows(sheet: Sheet, request: Request) -> Contents:
    count = 3 if request.is_grid else 2
    names = request.columns if len(request.columns) == count else ()
    above, headings, data, places = columns_of(sheet, names, count, request.starts_at_one)
    reader = _Reader(sheet, request, data)
    lines = [row.line for row in data]
    *points, values = columns = [[row.cells[n] for row in data] for n in range(count)]
    axes = [reader.points(each, lines) for each in points]
    numbers = reader.values([Row(line, [cell]) for line, cell in zip(lines, values, strict=True)])[
        :, 0
    ]
    reader.check_calendar(points)
    for heading, column in zip(headings.cells, columns, strict=True):
        reader.check_scale(Row(headings.line, [heading]), list(zip(lines, column, strict=True)))
    _check_repeats(sheet, list(zip(*(each.tolist() for each in axes), strict=True)), lines)
    *along, of = (cell or f"column {n + 1}" for cell, n in zip(headings.cells, places, strict=True))
    source = f"{of} against {' and '.join(along)} in {sheet.path.name}"
    titles = " ".join([*(row.cells[0] for row in above if len(row.cells) == 1), of])
    if not request.is_grid:
        return Contents(axes, numbers, source, titles, has_tenors=is_tenor(points[0][-1]))
    try:
        down, across, grid = gridded(axes[0].tolist(), axes[1].tolist(), numbers.tolist())
    except SpecError as error:
        raise SpecError(f"{sheet.path}: {error}") from None
    return Contents([np.array(down), np.array(across)], np.array(grid), source)


def gridded(
    first: Sequence[Hashable], second: Sequence[Hashable], values: Sequence[Any]
) -> tuple[list[Any], list[Any], list[list[Any]]]:
    """The two axes and the rows of a grid, from a value for each of its cells."""
    cells = dict(zip(zip(first, second, strict=True), values, strict=True))
    if len(cells) < len(values):
        raise SpecError("Two rows are for the same cell of the grid. Keep one.")
    down, across = list(dict.fromkeys(first)), list(dict.fromkeys(second))
    if missing := next((cell for cell in product(down, across) if cell not in cells), None):
        raise SpecError(
            f"There is no row for {_shown(missing)}. A grid needs a value for each of its "
            f"{len(down)} by {len(across)} pairs of points. Add the rows that are missing."
        )
    return down, across, [[cells[a, b] for b in across] for a in down]


def _shown(point: Sequence[Any]) -> str:
    return " and ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in point)


def _check_repeats(sheet: Sheet, points: Sequence[Sequence[float]], lines: Sequence[int]) -> None:
    seen: dict[Hashable, int] = {}
    for point, line in zip(map(tuple, points), lines, strict=True):
        if point in seen:
            raise sheet.error(
                line, f"The point {_shown(point)} is on line {seen[point]} too. Keep one."
            )
        seen[point] = line


def _wide_grid(sheet: Sheet, request: Request) -> Contents:
    """The first argument runs down the side, and the second along the top."""
    rows = sheet.rows
    top = next(
        (
            n
            for n, row in enumerate(rows)
            if len(row.cells) > 1
            and all(map(is_point, row.cells[1:]))
            and (len(row.cells) > 2 or is_number(row.cells[0]))
        ),
        None,
    )
    if top is None or top + 1 == len(rows):
        raise SpecError(
            f"{sheet.path} is no grid. Put the second argument's points along the top row, and the "
            "first one's down the first column. Or give each cell a row, under three headings."
        )
    if top and is_point(rows[top].cells[0]) and len(rows[top - 1].cells) >= len(rows[top].cells):
        top -= 1  # that row has the points, with a slip that must be reported and not passed over
    data = without_notes([row for row in rows[top + 1 :] if row.cells != rows[top].cells])
    if len(data) > 1 and len(data[0].cells) == 1 and not is_point(data[0].cells[0]):
        data = data[1:]  # a pivot table names its first argument there
    line, across = rows[top]
    has_corner = not is_point(across[0]) or len(across) >= len(data[0].cells)
    if has_corner and is_number(across[0]) and across[0].strip("0.,"):
        raise sheet.error(
            line,
            "The corner cell holds a number, so the row or the column of points may be missing. "
            "Add that, or else leave the corner empty. A grid with a row for each cell needs "
            "three headings.",
        )
    corner, across = across[:has_corner], across[has_corner:]
    check_widths(sheet, data, len(across) + 1)
    if wide := next((row for row in data if len(row.cells) > len(across) + 1), None):
        raise sheet.error(wide.line, "The row has more values than the top row has points.")
    reader = _Reader(sheet, request, [Row(line, across), *data])
    inner = [Row(row.line, [row.cell(n + 1) for n in range(len(across))]) for row in data]
    sides = [(row.line, row.cells[0]) for row in data], [(line, cell) for cell in across]
    axes: list[Array] = []
    for side in reversed(sides):
        lines, cells = zip(*side, strict=True)
        axes.insert(0, reader.points(cells, lines))
        _check_repeats(sheet, axes[0][:, None].tolist(), lines)
        reader.check_scale(Row(0, []), side)
    values = reader.values(inner)
    reader.check_calendar([[cell for _, cell in side] for side in sides])
    # A corner such as `T \\ K (%)` speaks of the points.
    if any("%" in cell for side in sides for _, cell in side) or re.search(
        r"[\\/]|(?i:strike|money|delta)", "".join(corner)
    ):
        corner = []
    cells_by_line = [(row.line, cell) for row in inner for cell in row.cells]
    reader.check_scale(Row(line, corner), cells_by_line, rows[:top])
    return Contents(axes, values, f"the grid in {sheet.path.name}")


class _Reader:
    """Turns cells into numbers, with the one decimal mark that the `rows` have."""

    def __init__(self, sheet: Sheet, request: Request, rows: list[Row]) -> None:
        if sum(len(row.cells) for row in rows) > MOST_CELLS:
            raise too_large(sheet.path)
        self._sheet, self._calendar = sheet, request.calendar
        numeric = (cell for row in rows for cell in row.cells if is_number(cell))
        self._mark = request.decimal or decimal_mark(numeric)
        self._number = partial(number_in, mark=self._mark, is_declared=bool(request.decimal))

    def _plain(self, cells: Sequence[Any]) -> Array | None:
        """Most files need no look at each cell."""
        try:
            found = np.array(cells, dtype=float)
        except ValueError:
            return None
        is_plain = self._mark != "," and "_" not in "".join(map("".join, cells))
        return found if is_plain and np.isfinite(found).all() else None

    def points(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        if not self._calendar.origin and (plain := self._plain(cells)) is not None:
            return plain
        try:
            return np.array(self._calendar.points(cells, self._number))
        except BadPoint as error:
            raise self._sheet.error(lines[error.place], str(error)) from None

    def values(self, rows: list[Row]) -> Array:
        if (plain := self._plain([row.cells for row in rows])) is not None:
            return plain
        found = []
        for line, cells in rows:
            try:
                found.append(list(map(self._number, cells)))
            except SpecError as error:
                raise self._sheet.error(line, str(error)) from None
        return np.array(found)

    def check_calendar(self, axes: Sequence[Sequence[str]]) -> None:
        self._calendar.check_use([cell for axis in axes for cell in axis])

    def check_scale(
        self, heading: Row, cells: Sequence[tuple[int, str]], titles: Sequence[Row] = ()
    ) -> None:
        """Looks for numbers that are a hundred or a thousand times what they seem."""
        numbers = [(line, cell) for line, cell in cells if cell.strip("0.,")[-1:].isdigit()]
        if any(cell.endswith("%") for _, cell in cells):
            for line, cell in numbers[:1]:
                self._sheet.warn(
                    line,
                    f"{cell} has no percent sign, and others beside it have. It is read as it "
                    f"stands. If it is a percentage, write {cell}%.",
                )
        elif numbers and "%" in heading.cell(0):
            raise self._sheet.error(
                heading.line,
                f"The heading {excerpt(heading.cell(0))} speaks of percent, and its numbers have "
                f"no percent sign. Add that to each, as in {numbers[0][1]}%, or remove it from the "
                "heading and divide by 100 in the spec.",
            )
        elif scaled := [row for row in (*titles, heading) if _SCALED.search(" ".join(row.cells))]:
            self._sheet.warn(
                scaled[0].line,
                f"It says {excerpt(' '.join(scaled[0].cells))}, and the numbers are read as they "
                "stand. Check that the spec divides them.",
            )
        has_hundreds = any(cell.lstrip("-").isdigit() and len(cell) > 2 for _, cell in numbers)
        if not self._mark and (has_hundreds or self._sheet.separator in ";\t"):
            for line, cell in [each for each in numbers if may_be_thousands(each[1])][:1]:
                self._sheet.warn(
                    line,
                    f"{cell} is read as {float(cell):g}, and may be {cell.replace('.', '')}. Give "
                    "the table decimal: comma if it is, and decimal: point if not.",
                )
