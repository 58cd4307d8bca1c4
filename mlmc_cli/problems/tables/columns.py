"""Finds the columns of points and values in a file that has a row for each value."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.problems.tables.cells import (
    is_date,
    is_fault,
    is_number,
    is_point,
    is_tenor,
    years_in,
)
from mlmc_cli.problems.tables.headings import names_points, names_row_numbers, names_values
from mlmc_cli.problems.tables.sheet import Row, Sheet

_MOST_ABOVE = 30  # rows of titles and remarks, among which the headings are looked for
_NAME_THEM = "Name the columns that you mean, as in columns: [first, second]."


class Columns(NamedTuple):
    """The rows above the numbers, and the chosen cells of the headings and of each row below."""

    above: list[Row]
    headings: Row
    data: list[Row]
    places: list[int]


def columns_of(sheet: Sheet, names: Sequence[str], count: int, starts_at_one: bool) -> Columns:
    """`count` columns, by their `names` if those are given.

    `starts_at_one` says that the value 1 at the point 0 is to be expected.
    """
    rows = _upright(sheet)
    first = _below_names(sheet, rows, names) if names else _first_row(sheet, rows, count)
    above, seen = rows[:first], [row.cells for row in rows[:first]]
    data = without_notes([row for row in rows[first:] if row.cells not in seen])
    if not data:
        raise _no_numbers(sheet)
    headings = _headings(sheet, above, data, names)
    check_widths(sheet, data, max(len(headings.cells), len(data[0].cells)))
    places = _named(sheet, headings, names) if names else _usual(sheet, headings, data, count)
    for place in places:
        if not any(row.cell(place) for row in data):
            raise SpecError(f"{sheet.path}: Column {place + 1} is empty. Remove it. {_NAME_THEM}")
    if not above and _counts_columns(data[0].cells) and not starts_at_one:
        sheet.warn(
            data[0].line,
            "The row 0, 1 is read as a point. If it is the header that pandas gives columns with "
            "no names, remove it. If it is a point, put a row of headings above it.",
        )
    chosen = [Row(row.line, [row.cell(n) for n in places]) for row in (headings, *data)]
    return Columns(above, chosen[0], chosen[1:], places)


def _no_numbers(sheet: Sheet) -> SpecError:
    return SpecError(
        f"{sheet.path} has no row with two numbers. Give a point and a value in each row."
    )


def _counts_columns(cells: list[str]) -> bool:
    return cells == [str(n) for n in range(len(cells))]


def _size(cell: str) -> float:
    """Roughly, to tell a file's layout. It is NaN for anything but a number or a tenor."""
    try:
        return years_in(cell) if is_tenor(cell) else float(cell.rstrip("%").replace(",", "."))
    except ValueError:
        return float("nan")


def _rise(cells: Sequence[str]) -> bool:
    return all(map(is_date, cells)) or all(a < b for a, b in pairwise(map(_size, cells)))


def _upright(sheet: Sheet) -> list[Row]:
    """The rows, or the columns if the points lie in one row and the values in the next."""
    long = [row for row in sheet.rows[: _MOST_ABOVE + 2] if len(row.cells) > 2]
    if len(long) != 2 or sum(map(_holds_data, sheet.rows[: _MOST_ABOVE + 3])) > 2:
        return sheet.rows
    top, bottom = long
    is_labelled = not is_point(top.cells[0])
    points, values = top.cells[is_labelled:], bottom.cells[is_labelled:]
    if len(points) < 3 or not all(map(is_point, points)) or not _rise(points):
        return sheet.rows
    remedy = "If its rows are the points and the values, start each with a word, such as t or rate."
    if not is_labelled and is_number(points[-1]) and _rise([points[0], values[0]]):
        if len(points) > 3:
            raise sheet.error(
                top.line, f"Its two rows may be two points. If so, add a row of headings. {remedy}"
            )
        sheet.warn(top.line, f"Each of its two rows is read as a point. {remedy}")
        return sheet.rows
    if not is_labelled and is_number(points[-1]) and len(points) == 3:
        sheet.warn(
            top.line,
            "Its rows are read as the points and the values. If each is a point, add a row "
            "of headings.",
        )
    width = max(len(top.cells), len(bottom.cells))
    turned = [Row(bottom.line, [top.cell(n), bottom.cell(n)]) for n in range(width)]
    if is_labelled and is_point(bottom.cells[0]):  # such as the date of the quotes
        turned[0] = Row(top.line, ["point", "value"])
    return [*(row for row in sheet.rows if row.line < top.line and len(row.cells) == 1), *turned]


def _holds_data(row: Row) -> bool:
    """A row with a slip in it is data too, so that the slip is reported and not passed over."""
    first = row.cells[0]
    if not first and _counts_columns(row.cells[1:]):
        return False
    if is_number(first) or len(row.cells) == 1:
        return is_number(first)
    is_word = re.search(r"[^\W\d_]{2}", first) and not first[0].isdigit() and not is_fault(first)
    second = row.cells[1]
    return is_date(first) or ((is_number(second) or is_date(second)) and not is_word)


def is_of_words(row: Row) -> bool:
    return len(row.cells) > 1 and not any(is_point(c) and not c.isalpha() for c in row.cells)


def _first_row(sheet: Sheet, rows: list[Row], count: int) -> int:
    start = 0
    for n, row in enumerate(rows[:_MOST_ABOVE]):
        if sum(map(is_number, row.cells)) > 1 or is_tenor(row.cells[0]) or is_fault(row.cells[0]):
            break
        if is_of_words(row) and not is_point(row.cells[0]):
            is_above_data = any(map(_holds_data, rows[n + 1 : n + 2]))
            start = n + 1 if is_above_data and not any(map(_is_pair, rows[:n])) else start
    later = range(start, len(rows))
    first = next((n for n in later if _holds_data(rows[n])), None)
    if first is None:  # each row starts with a label, or the points are words such as ON
        first = next((n for n in later if sum(map(is_point, rows[n].cells)) >= count), None)
        if first is None:
            raise _no_numbers(sheet)
        return first
    while first and len((row := rows[first - 1]).cells) > 1 and is_number(row.cells[1]):
        # Spot may also be the price that goes with the table.
        sizes = sorted(abs(_size(each.cell(1))) for each in (row, rows[first]))
        if not is_tenor(row.cells[0]) or (
            not years_in(row.cells[0]) and sizes[1] > 30 * sizes[0] > 0
        ):
            if row.cells[0] and (is_tenor(row.cells[0]) or not names_points(row.cells[0])):
                sheet.warn(
                    row.line,
                    f"The row of {excerpt(row.cells[0])} is left out. If it is a point, write a "
                    "number there. If not, put a row of headings below it.",
                )
            break
        first -= 1
    # Below the headings, a tenor or a date whose value is missing is a slip and no title.
    top = first
    while top and is_point(rows[top - 1].cells[0]):
        top -= 1
    return (
        top
        if top and top < first and is_of_words(rows[top - 1]) and not rows[top].cells[0].isalpha()
        else first
    )


def _is_pair(row: Row) -> bool:
    return is_point(row.cells[0]) and is_number(row.cell(1))


def _below_names(sheet: Sheet, rows: list[Row], names: Sequence[str]) -> int:
    wanted = {name.strip().casefold() for name in names}
    for n, row in enumerate(rows):
        if wanted <= {cell.casefold() for cell in row.cells}:
            below = range(n + 1, len(rows))  # a row of units may follow
            is_data = (m for m in below if any(map(is_point, rows[m].cells)))
            return next(
                (m for m in is_data if rows[m].cells[1:] or is_point(rows[m].cells[0])), len(rows)
            )
    first = next((n for n, row in enumerate(rows) if sum(map(is_point, row.cells)) > 1), len(rows))
    if not first:
        raise SpecError(
            f"{sheet.path} has no row of names above its numbers. Add one, or remove columns."
        )
    line, cells = rows[first - 1]
    missing = next(n for n in names if n.strip().casefold() not in map(str.casefold, cells))
    raise sheet.error(line, f"There is no column {excerpt(missing)}. {suggestion(missing, cells)}")


def _headings(sheet: Sheet, above: list[Row], data: list[Row], names: Sequence[str]) -> Row:
    wanted = {name.strip().casefold() for name in names}
    fitting = (row for row in reversed(above) if wanted <= set(map(str.casefold, row.cells)))
    line, cells = headings = next(fitting, Row(0, []))
    wide = [row for row in data if any(map(is_number, row.cells[len(cells) :]))]
    if len(cells) < 2 or not wide or not is_of_words(headings):
        return headings
    if sheet.has_row_names and all(len(row.cells) == len(cells) + 1 for row in data):
        return Row(line, ["", *cells])
    counted = f"The row has {len(wide[0].cells)} cells under {len(cells)} headings."
    if all(_may_be_cut(row, sheet.separator) for row in wide):
        raise sheet.error(
            wide[0].line,
            f"{counted} If a number is cut in two there, as 1,200 would be, write it without the "
            "mark. Otherwise give each column a heading.",
        )
    sheet.warn(wide[0].line, f"{counted} The last are left out. Give each column a heading.")
    return headings


def _may_be_cut(row: Row, separator: str) -> bool:
    """Whether a decimal or a thousands mark may have been taken for the separator."""
    rest = {",": r"\d+ ?%?|\d{3}\.\d+", " ": r"\d{3}([.,]\d+)?"}.get(separator)
    pairs = pairwise(row.cells)
    return bool(rest) and any(re.fullmatch(rf"[-+]?\d+;({rest})", f"{a};{b}") for a, b in pairs)


def _named(sheet: Sheet, headings: Row, names: Sequence[str]) -> list[int]:
    folded = [cell.casefold() for cell in headings.cells]
    wanted = [name.strip().casefold() for name in names]
    if any(folded.count(name) > 1 for name in wanted):
        raise sheet.error(headings.line, "Two columns have the same name. Rename one.")
    return list(map(folded.index, wanted))


def _usual(sheet: Sheet, headings: Row, data: list[Row], count: int) -> list[int]:
    """The first columns, after any that only label or count the rows."""
    width, first = max(len(headings.cells), len(data[0].cells)), 0
    while first + count < width and _labels_rows(sheet, headings, data, first):
        first += 1
    if count > 2 and first + count < width:
        raise sheet.error(
            headings.line,
            "A grid with a row for each cell needs three columns. Name them, as in columns: "
            "[first, second, value].",
        )
    return list(range(first, first + count))


def _labels_rows(sheet: Sheet, headings: Row, data: list[Row], place: int) -> bool:
    """Whether a column comes before the points, as a currency or a row's number does."""
    cells, following = ([row.cell(n) for row in data] for n in (place, place + 1))
    own, second, third = (headings.cell(place + n) for n in range(3))
    if not any(map(is_point, cells)):  # ccy,t,rate
        return any(cells) and not any(map(is_fault, cells))
    is_unnamed, are_whole = not own and bool(third), all(map(str.isdigit, cells))
    if names_points(second) and own and not all(map(is_number, cells)):  # tenor,days,rate
        raise sheet.error(
            headings.line, f"Both {own} and {second} may hold the points. {_NAME_THEM}"
        )
    # R heads its row numbers with X, and those start at 1.
    is_counter = names_row_numbers(own) and (own != "X" or cells[0] == "1")
    if is_counter and are_whole and (names_points(second) or second.startswith("Unnamed")):
        return True  # index,t,rate
    if is_unnamed and names_values(second) and not are_whole:  # ,rate,vol over the times
        return False
    if is_unnamed and names_values(second) and not _rise(following):  # the same over 0, 1, 2
        raise sheet.error(
            headings.line,
            "The first column has no heading, and may count the rows or hold the points. Write "
            f"columns: ['', {second}] if it holds them, and columns: [{second}, {third}] if not.",
        )
    is_doubtful = are_whole and (is_counter or names_points(second)) and not names_points(own)
    if is_unnamed or (is_doubtful and second):
        read = f"{third} against {second}" if is_unnamed else f"{second} against {own}"
        sheet.warn(headings.line, f"The table is {read}. {_NAME_THEM}")
    return is_unnamed


def without_notes(rows: list[Row]) -> list[Row]:
    """A remark below the table has no number of its own."""
    while len(rows) > 1:
        first, *rest = rows[-1].cells
        is_row = first[:1].isdigit() or (rest and (is_tenor(first) or first.startswith("#")))
        if is_row or any(map(is_number, rows[-1].cells)):
            break
        rows = rows[:-1]
    return rows


def check_widths(sheet: Sheet, rows: list[Row], width: int) -> None:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for line, cells in rows:
        if len(cells) > max(width, usual) and is_number(cells[-1]):
            raise sheet.error(
                line,
                f"The row has {len(cells)} cells, and not {width}. If a comma marks decimals or "
                "thousands there, as in 1,234, write the number without it.",
            )
