"""Reads a table from a CSV file, as people and spreadsheets save one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.problems.text import decoded

MOST_BYTES, MOST_CELLS = 100_000_000, 4_000_000
_SEPARATORS = "\t;|, "  # where two fit equally well, the earlier is taken
_SAMPLE_LINES = 200


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, columns: Sequence[str] | None, grid: bool) -> tuple[list[Array], Array]:
    """The axes and the values, in the file's order."""
    try:
        status = path.stat()
        if status.st_size > MOST_BYTES:
            raise SpecError(
                f"{path} is over the limit of {MOST_BYTES // 10**6} MB. Use fewer points."
            )
        return _read(path, (status.st_mtime_ns, status.st_size), tuple(columns or ()), grid)
    except OSError as error:
        raise SpecError(
            f"{path}: {error.strerror or error}. A path is relative to the spec."
        ) from None
    except csv.Error as error:
        raise SpecError(f"{path} is no CSV file ({error}). Save it as one.") from None


@lru_cache(maxsize=16)
def _read(path: Path, _: object, columns: tuple[str, ...], grid: bool) -> tuple[list[Array], Array]:
    rows = _rows(path)
    if grid:
        return _grid(path, rows)
    first = next((n for n, row in enumerate(rows) if _holds_data(row, columns)), None)
    if first is None:
        raise SpecError(
            f"{path} has no row with two numbers. Give a point and a value in each row."
        )
    places = _places(path, rows[:first], columns)
    data = _without_notes(
        [row for row in rows[first:] if row.cells not in [r.cells for r in rows[:first]]]
    )
    for place in places:
        if not any("".join(row.cells[place : place + 1]) for row in data):
            raise SpecError(
                f"{path}: Column {place + 1} is empty. Remove it, or name the two that you mean, "
                "as in columns: [first, second]."
            )
    width = max(len(rows[first - 1].cells) if first else 0, len(data[0].cells))
    _check_widths(path, data, width)
    numbers = _numbers(
        path, [_Row(line, [[*cells, *[""] * width][n] for n in places]) for line, cells in data]
    )
    _check_repeats(path, numbers[:, 0], [row.line for row in data])
    header = rows[first - 1].cells if first else []
    for n, place in enumerate(places):
        if "%" in "".join(header[place : place + 1]) and "%" not in "".join(
            data[0].cells[place : place + 1]
        ):
            raise SpecError(
                f"{path}:{rows[first - 1].line}: The heading {excerpt(header[place])} speaks of "
                "percent, and its numbers have no percent sign. Add that to each, as in "
                f"{numbers[0, n]:g}%, or remove it from the heading and divide by 100 in the spec."
            )
    return [numbers[:, 0]], numbers[:, 1]


def _text(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SpecError(f"{path} is a workbook. Save its sheet as CSV.")
    return decoded(data)[0]


def _split(text: str, separator: str) -> list[_Row]:
    """The rows that hold anything, without their empty cells at the end."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = []
    for raw in reader:
        cells = [tidy(cell) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("#"):
            rows.append(_Row(reader.line_num, cells))
    return rows


def _rows(path: Path) -> list[_Row]:
    text = _text(path).rstrip("\x1a")
    sample = "\n".join(line[:2000] for line in text.splitlines()[:_SAMPLE_LINES])

    def fit(separator: str) -> float:
        """The rows with several cells, by the share of them that are numbers."""
        rows = [[cell for cell in row.cells if cell] for row in _split(sample, separator)]
        return sum(
            sum(is_number(c) or is_date(c) for c in row) / len(row) for row in rows if len(row) > 1
        )

    fits = {separator: fit(separator) for separator in _SEPARATORS}
    # Decimal commas also cut a row into numbers, so another separator needs to fit only half as
    # well.
    separator = next(
        each
        for each, found in fits.items()
        if found >= max(fits.values()) / 2 and (found or each == " ")
    )
    if declared := re.match(r'"?sep=(.)', text):
        separator = declared[1]
    if text.count(separator) > 2 * MOST_CELLS and separator != " ":
        raise SpecError(f"{path} is over the limit of {MOST_CELLS:,} numbers. Use fewer points.")
    rows = _split(text, separator)
    while (
        rows
        and not any(row.cells[0] for row in rows if len(row.cells) > 1)
        and any(len(row.cells) > 1 for row in rows)
    ):
        rows = [_Row(line, cells[1:] if len(cells) > 1 else cells) for line, cells in rows]
    return rows


def _holds_data(row: _Row, columns: Sequence[str]) -> bool:
    """A row with a slip in it is data too, so that the slip is reported and not passed over."""
    numbers = [is_number(cell) or is_date(cell) for cell in row.cells]
    if columns:
        return (
            any(numbers) and len(numbers) > 1 and not _names(row) >= set(map(str.casefold, columns))
        )
    worded = (
        len(numbers) > 1
        and re.search(r"[^\W\d_]{2}", row.cells[0])
        and not row.cells[0][0].isdigit()
    )
    return (numbers[0] or (len(numbers) > 1 and numbers[1] and not worded)) and not (
        len(numbers) == 1 and is_date(row.cells[0])
    )


def _names(row: _Row) -> set[str]:
    return {cell.casefold() for cell in row.cells}


def _places(path: Path, above: list[_Row], columns: Sequence[str]) -> list[int]:
    if not columns:
        if above and not above[-1].cells[0] and len(above[-1].cells) > 2:
            return [1, 2]  # the first column has no name: it is a DataFrame's row number
        return [0, 1]
    wanted = [name.strip().casefold() for name in columns]
    for line, cells in reversed(above):
        folded = [cell.casefold() for cell in cells]
        if set(wanted) <= set(folded):
            if any(folded.count(name) > 1 for name in wanted):
                raise SpecError(f"{path}:{line}: Two columns have the same name. Rename one.")
            return [folded.index(name) for name in wanted]
    if not above:
        raise SpecError(
            f"{path} has no row of names above its numbers. Add one, or remove columns."
        )
    line, cells = above[-1]
    missing = next(name for name in columns if name.casefold() not in _names(above[-1]))
    raise SpecError(
        f"{path}:{line}: There is no column {excerpt(missing)}. {suggestion(missing, cells)}"
    )


def _without_notes(rows: list[_Row]) -> list[_Row]:
    """A remark below the table has no number of its own."""
    while (
        len(rows) > 1
        and not any(map(is_number, rows[-1].cells))
        and not rows[-1].cells[0][:1].isdigit()
    ):
        rows = rows[:-1]
    return rows


def _check_widths(path: Path, rows: list[_Row], width: int) -> None:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for line, cells in rows:
        if len(cells) > max(width, usual) and is_number(cells[-1]):
            raise SpecError(
                f"{path}:{line}: The row has {len(cells)} cells, and not {width}. If a comma marks "
                "decimals or thousands there, as in 1,234, write the number without it."
            )


def _numbers(path: Path, rows: list[_Row]) -> Array:
    if sum(len(row.cells) for row in rows) > MOST_CELLS:
        raise SpecError(f"{path} is over the limit of {MOST_CELLS:,} numbers. Use fewer points.")
    mark = decimal_mark(cell for row in rows for cell in row.cells if is_number(cell))
    found = []
    for line, cells in rows:
        try:
            plain = (
                np.array(cells, dtype=float) if mark != "," and "_" not in "".join(cells) else None
            )
        except ValueError:
            plain = None
        try:
            quick = plain is not None and np.isfinite(plain).all()
            found.append(plain if quick else [number_in(cell, mark) for cell in cells])
        except SpecError as error:
            raise SpecError(f"{path}:{line}: {error}") from None
    return np.array(found, dtype=float)


def _check_repeats(path: Path, points: Array, lines: Sequence[int]) -> None:
    seen: dict[float, int] = {}
    for point, line in zip(points.tolist(), lines, strict=True):
        if point in seen:
            raise SpecError(
                f"{path}:{line}: The point {point:g} is on line {seen[point]} too. Keep one."
            )
        seen[point] = line


def _grid(path: Path, rows: list[_Row]) -> tuple[list[Array], Array]:
    """The first argument runs down the side, and the second along the top."""
    top = next(
        (
            n
            for n, row in enumerate(rows)
            if len(row.cells) > 1
            and all(is_number(c) or is_date(c) for c in row.cells[1:])
            and (len(row.cells) > 2 or is_number(row.cells[0]))
        ),
        None,
    )
    if top is None or top + 1 == len(rows):
        raise SpecError(
            f"{path} is no grid. Put the second argument's points along the top row, and the first "
            "one's down the first column."
        )
    if top and is_number(rows[top].cells[0]) and len(rows[top - 1].cells) >= len(rows[top].cells):
        top -= 1  # that row has the points, with a slip that must be reported and not passed over
    data = _without_notes([row for row in rows[top + 1 :] if row.cells != rows[top].cells])
    line, across = rows[top]
    has_corner = not is_number(across[0]) or len(across) >= len(data[0].cells)
    if has_corner and is_number(across[0]) and across[0].strip("0.,"):
        raise SpecError(
            f"{path}:{line}: The corner cell holds a number, so the row or the column of points "
            "may be missing. Add that, or else leave the corner empty."
        )
    across = across[1:] if has_corner else across
    _check_widths(path, data, len(across) + 1)
    padded = [_Row(row.line, [*row.cells, *[""] * len(across)][: len(across) + 1]) for row in data]
    if wide := next((row for row in data if len(row.cells) > len(across) + 1), None):
        raise SpecError(f"{path}:{wide.line}: The row has more values than the top row has points.")
    numbers = _numbers(path, [_Row(line, ["0", *across]), *padded])
    _check_repeats(path, numbers[0, 1:], [line] * len(across))
    _check_repeats(path, numbers[1:, 0], [row.line for row in data])
    return [numbers[1:, 0], numbers[0, 1:]], numbers[1:, 1:]


_TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)? ?%?")
_DATE = re.compile(
    r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}([ T]\d\d?:\d\d.*)?|\d\d?:\d\d(:\d\d)?"
)
_TENOR = re.compile(r"\d+ ?[DWMY]", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def tidy(text: str) -> str:
    return text.translate(_TIDY).strip().strip("'\u200b\ufeff").strip()


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text)) and not _GROUPED["."].fullmatch(text)


def is_number(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text)) and not is_date(text)


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that some cell shows to be the decimal one, or nothing if none does."""
    for text in cells:
        bare, marks = text.rstrip(" %"), [mark for mark in ".," if mark in text]
        if len(marks) == 2:
            return max(marks, key=text.rfind)
        if marks and text.count(marks[0]) > 1:
            return _OTHER[marks[0]]
        if marks and not _GROUPED[marks[0]].fullmatch(bare):
            return marks[0]
    return ""


def number_in(text: str, mark: str) -> float:
    """`mark` is the file's decimal mark. A percent sign divides by 100."""
    if not text:
        raise SpecError("A cell is empty. Fill it in, or remove its row.")
    if is_date(text):
        raise SpecError(
            f"{excerpt(text)} is a date or a time of day. Write a number, such as years from now."
        )
    if _TENOR.fullmatch(text):
        raise SpecError(f"{excerpt(text)} has a unit. Write a number, such as 0.5 for six months.")
    if not is_number(text):
        raise SpecError(f"{excerpt(text)} is no number. Write one, or remove its row.")
    bare = re.sub(r"(?<=\d)[ '](?=\d{3}(\D|$))", "", text.rstrip(" %"))
    if not mark and "," in bare:
        raise SpecError(
            f"{excerpt(text)} is ambiguous: its comma may mark decimals or thousands. Write "
            f"{bare.replace(',', '.')} or {bare.replace(',', '')}."
        )
    whole, _, rest = bare.partition(mark or ".")
    other = _OTHER[mark or "."]
    try:
        if other in whole and not _GROUPED[other].fullmatch(whole):
            raise ValueError
        if other in whole and not rest and whole.count(other) == 1 and other == ".":
            raise ValueError  # 1.234 among decimal commas may as well be a slip as a thousand
        exact = f"{whole.replace(other, '')}.{rest}" if rest else whole.replace(other, "")
        return float(exact) / 100 if text.endswith("%") else float(exact)
    except ValueError:
        raise SpecError(
            f"{excerpt(text)} is ambiguous in a file whose decimal mark is '{mark or '.'}'. "
            "Use that mark throughout, and no thousands separator."
        ) from None
