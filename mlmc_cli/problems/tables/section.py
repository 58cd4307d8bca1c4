"""One entry of a spec's `tables`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from mlmc_cli.engine.functions import Array
from mlmc_cli.errors import SpecError, under
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    Formula,
    Section,
    clean_word,
    read_number,
    spread_out,
)
from mlmc_cli.problems.tables.cells import is_date, is_tenor
from mlmc_cli.problems.tables.dates import Calendar, read_date
from mlmc_cli.problems.tables.files import Contents, Request, read_table
from mlmc_cli.problems.tables.sheet import MOST_CELLS
from mlmc_cli.problems.tables.stated import Holds, StatedTable

_MARKS = {"point": ".", "comma": ","}


def _read_point(value: Any) -> float | str:
    """A tenor or a date stays a text, until the table's origin and unit are known."""
    is_text = isinstance(value, str) and value not in named_numbers()
    return value if is_text and (is_tenor(value) or is_date(value)) else read_number(value)


def _read_numbers(value: Any, read: Callable[[Any], Any] = read_number) -> list[Any]:
    value = spread_out(value)
    if not isinstance(value, list) or not value:
        raise SpecError("Expected a list of numbers, such as [0, 1, 3].")
    if all(isinstance(row, list) for row in value):
        return [_read_numbers(row, read) for row in value]
    try:  # the parser is too slow for a large table, and most cells need none
        if np.isfinite(numbers := np.array(value, dtype=float)).all() and numbers.ndim == 1:
            return list(numbers.tolist())
    except (ValueError, TypeError):
        pass
    return list(map(read, value))


_LISTED = (
    PlainSerializer(lambda each: each),
    WithJsonSchema({"type": ["array", "object", "string"]}),
)
_Numbers = Annotated[list[Any], PlainValidator(lambda value: _read_numbers(value)), *_LISTED]
_Points = Annotated[
    list[Any], PlainValidator(lambda value: _read_numbers(value, _read_point)), *_LISTED
]
_MARK_SPELLING = BeforeValidator(
    lambda word: {".": "point", "dot": "point", ",": "comma"}.get(str(word), clean_word(word))
)


class TableSection(Section):
    """A function that is given by its values at some points."""

    file: Formula | None = None
    """A CSV file, relative to the spec. A table that is called with two arguments is a grid."""
    columns: Annotated[list[Formula], Field(min_length=2, max_length=3)] | None = None
    """The headings of the points and of the values. By default the first two columns. A grid with
    a row for each cell has three."""
    points: _Points | None = None
    """The points, in place of a file. They may be tenors such as `3M`, or dates. For a grid, a
    list for each of its two arguments."""
    values: _Numbers | None = None
    """The value at each point. For a grid, a row for each point of the first argument."""
    interpolation: Annotated[Literal["linear", "previous", "cubic"], LOOSE_SPELLING] = "linear"
    """Between the points. `cubic` keeps the shape of the data."""
    holds: Annotated[Holds, LOOSE_SPELLING] | None = None
    """What the values are. The function is then the forward rate, which is flat between the points.
    Zero rates are continuously compounded."""
    origin: Formula | None = None
    """The date that is time 0, such as `2027-01-01`. The points may then be dates."""
    unit: Annotated[Literal["years", "days"], LOOSE_SPELLING] | None = None
    """What dates and tenors are counted in. By default years of 365 days."""
    decimal: Annotated[Literal["point", "comma"], _MARK_SPELLING] | None = None
    """The file's decimal mark, where its numbers do not show it. The other marks thousands."""

    @model_validator(mode="before")
    @classmethod
    def _from_file_name(cls, entry: Any) -> Any:
        by_number = isinstance(entry, dict) and any(str(key)[:1].isdigit() for key in entry)
        if by_number or isinstance(entry, list):
            raise SpecError(
                "List the points and the values apart, as in {points: [0, 1], values: [2, 3]}."
            )
        return {"file": entry} if isinstance(entry, str) else entry

    def table(self, name: str, grid: bool) -> StatedTable:
        with under("origin"):
            calendar = Calendar(read_date(self.origin) if self.origin else None, self.unit)
        if len(self.columns or ()) == 3 and not grid:
            raise SpecError(
                f"Three columns make a grid. Call it with two arguments, as in {name}(t, x), or "
                "name two columns.",
                "columns",
            )
        if self.file and not (self.points or self.values):
            mark, is_factors = _MARKS.get(self.decimal or "", ""), self.holds == "discount_factors"
            request = Request(grid, tuple(self.columns or ()), calendar, mark, is_factors)
            with under("file"):
                contents = read_table(Path(self.file), request)
        elif self.points and self.values and not self.file:
            axes, values = self._inline(self.points, self.values, calendar)
            contents = Contents(axes, values, has_tenors=is_tenor(str(self.points[-1])))
        else:
            raise SpecError("Give either a file, or both points and values.")
        is_smooth = "interpolation" in self.model_fields_set and self.interpolation != "previous"
        if self.holds and (len(contents.axes) > 1 or is_smooth):
            raise SpecError(
                f"It makes a curve {name}(t) of forward rates that are flat between the points. "
                "Call it with one argument, and remove interpolation.",
                "holds",
            )
        return StatedTable(name, contents, self.interpolation, self.holds)

    @staticmethod
    def _inline(
        points: list[Any], given: list[Any], calendar: Calendar
    ) -> tuple[list[Array], Array]:
        with under("points"):
            axes = _axes(points if isinstance(points[0], list) else [points], calendar)
        shape = tuple(map(len, axes))
        rows = {len(row) if isinstance(row, list) else 0 for row in given}
        if len(axes) > 2 or len(given) != shape[0] or rows != {shape[1] if len(axes) > 1 else 0}:
            raise SpecError(
                f"Give {' rows of '.join(map(str, shape))} values, one for each point.", "values"
            )
        if np.prod(shape) > MOST_CELLS:
            raise SpecError(f"It is over the limit of {MOST_CELLS:,} numbers. Use fewer points.")
        for knots in axes:
            unique, counts = np.unique(knots, return_counts=True)
            if counts.max() > 1:
                raise SpecError(
                    f"The point {unique[counts.argmax()]:g} is repeated. Keep one.", "points"
                )
        return axes, np.array(given, dtype=float)


def _axes(listed: list[list[Any]], calendar: Calendar) -> list[Array]:
    if calendar == Calendar() and not any(isinstance(x, str) for each in listed for x in each):
        return list(map(np.array, listed))

    def text(point: float | str) -> str:
        if isinstance(point, str) and is_date(point) and not calendar.origin:
            point = read_number(point)  # 1/4/2 is arithmetic too, and a date gets a warning
        return point if isinstance(point, str) else f"{point:.17g}"

    texts = [list(map(text, each)) for each in listed]
    calendar.check_use([point for each in texts for point in each])
    return [np.array(calendar.points(each, float)) for each in texts]
