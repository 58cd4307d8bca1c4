"""One entry of a spec's `tables`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from mlmc_cli.engine.functions import Array
from mlmc_cli.errors import SpecError, under
from mlmc_cli.expressions.tables import Table
from mlmc_cli.problems.fields import LOOSE_SPELLING, Formula, Section, read_number
from mlmc_cli.problems.tables.files import MOST_CELLS, read_table


def _read_numbers(value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise SpecError("Expected a list of numbers, such as [0, 1, 3].")
    if all(isinstance(row, list) for row in value):
        return list(map(_read_numbers, value))
    try:  # the parser is too slow for a large table, and most cells need none
        if np.isfinite(numbers := np.array(value, dtype=float)).all() and numbers.ndim == 1:
            return list(numbers.tolist())
    except (ValueError, TypeError):
        pass
    return list(map(read_number, value))


_Numbers = Annotated[
    list[Any],
    PlainValidator(_read_numbers),
    PlainSerializer(lambda each: each),
    WithJsonSchema({"type": "array"}),
]


class TableSection(Section):
    """A function that is given by its values at some points."""

    file: Formula | None = None
    """A CSV file, relative to the spec. A table that is called with two arguments is a grid."""
    columns: Annotated[list[Formula], Field(min_length=2, max_length=2)] | None = None
    """The headings of the points and of the values. By default the first two columns."""
    points: _Numbers | None = None
    """The points, in place of a file. For a grid, a list for each of its two arguments."""
    values: _Numbers | None = None
    """The value at each point. For a grid, a row for each point of the first argument."""
    interpolation: Annotated[Literal["linear", "previous", "cubic"], LOOSE_SPELLING] = "linear"
    """Between the points. `cubic` keeps the shape of the data."""

    @model_validator(mode="before")
    @classmethod
    def _from_file_name(cls, entry: Any) -> Any:
        by_number = isinstance(entry, dict) and any(str(key)[:1].isdigit() for key in entry)
        if by_number or isinstance(entry, list):
            raise SpecError(
                "List the points and the values apart, as in {points: [0, 1], values: [2, 3]}."
            )
        return {"file": entry} if isinstance(entry, str) else entry

    def table(self, name: str, grid: bool) -> Table:
        if self.file and not (self.points or self.values):
            with under("file"):
                axes, values = read_table(Path(self.file), self.columns, grid)
        elif self.points and self.values and not self.file:
            axes, values = self._inline(self.points, self.values)
        else:
            raise SpecError("Give either a file, or both points and values.")
        for number, knots in enumerate(axes):
            order = np.argsort(knots)
            axes, values = (
                [*axes[:number], knots[order], *axes[number + 1 :]],
                values.take(order, number),
            )
        return Table(name, axes, values, self.interpolation)

    @staticmethod
    def _inline(points: list[Any], given: list[Any]) -> tuple[list[Array], Array]:
        axes = [np.array(each) for each in (points if isinstance(points[0], list) else [points])]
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


def as_section(table: Table, values: Array | None = None) -> dict[str, Any]:
    """The table with its numbers written out, so that it needs no file."""
    points = [knots.tolist() for knots in table.axes]
    return {
        "points": points if len(points) > 1 else points[0],
        "values": (table.values if values is None else values).tolist(),
        "interpolation": table.interpolation,
    }
