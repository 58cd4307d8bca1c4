"""A table of numbers as a function of one or two arguments.

Between its knots a table is a polynomial in the distance from the cell's first knot. The expression
looks the coefficients up, so it has the derivatives that a scheme may ask for.
"""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array, axis
from mlmc_cli.engine.symbolic import (
    Cell,
    Expr,
    Guard,
    Item,
    Maximum,
    Minimum,
    Parameter,
    StepItem,
    TableData,
)
from mlmc_cli.expressions.ambient import Ambient


class Table:
    """`values` has a dimension for each of the `axes`, whose knots rise."""

    def __init__(self, name: str, axes: Sequence[Array], values: Array, interpolation: str) -> None:
        self.name, self.axes, self.values, self.interpolation = name, axes, values, interpolation

    @cached_property
    def digest(self) -> str:
        numbers = b"".join(
            np.ascontiguousarray(each).tobytes() for each in (*self.axes, self.values)
        )
        return (
            f"{self.interpolation} {self.values.shape} {hashlib.sha256(numbers).hexdigest()[:24]}"
        )

    @cached_property
    def _coefficients(self) -> dict[tuple[int, ...], TableData]:
        """By their powers of the distances. Each array has an item for every knot."""
        found: dict[tuple[int, ...], Array] = {(): self.values}
        for number, knots in enumerate(self.axes):
            found = {
                (*powers, power): np.moveaxis(each, 0, number)
                for powers, values in found.items()
                for power, each in enumerate(
                    self._pieces(knots, np.moveaxis(values, number, 0), powers)
                )
            }
        return {p: TableData(f"table {self.name} {p}", each) for p, each in found.items()}

    def _pieces(self, knots: Array, values: Array, powers: tuple[int, ...]) -> list[Array]:
        if self.interpolation == "previous" or len(knots) == 1:
            return [values]
        widths = np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))
        secants = np.diff(values, axis=0) / widths
        pieces = [secants]
        if self.interpolation == "cubic":
            slopes = self._slopes(knots, values, powers)
            first, last = slopes[:-1], slopes[1:]
            pieces = [
                first,
                (3 * secants - 2 * first - last) / widths,
                (first + last - 2 * secants) / widths**2,
            ]
        return [values, *(np.concatenate([each, 0 * each[:1]]) for each in pieces)]

    def _slopes(self, knots: Array, values: Array, powers: tuple[int, ...]) -> Array:
        """The slope at each knot is a weighted harmonic mean of the secants on its two sides.

        It is 0 where those differ in sign, so the curve adds no wiggle (Fritsch and Butland, 1984).
        Such slopes are not linear in the values. So along a grid's second argument they are found
        on the grid itself, and carried along the first by straight lines, which keeps it whole.
        """
        from scipy.interpolate import PchipInterpolator  # slow to import

        if not powers:
            return PchipInterpolator(knots, values)(knots, 1)
        on_grid = PchipInterpolator(knots, self.values.T)(knots, 1)
        rises = np.diff(on_grid, axis=1, append=on_grid[:, -1:]) / np.diff(
            self.axes[0], append=np.inf
        )
        return {0: on_grid, 1: rises}.get(powers[0], 0 * on_grid)

    @cached_property
    def _knots(self) -> list[tuple[TableData, TableData]]:
        return [
            (
                TableData(f"table {self.name} axis {n}", axis(knots)),
                TableData(f"table {self.name} knots {n}", knots),
            )
            for n, knots in enumerate(self.axes)
        ]

    def at(self, *arguments: Expr) -> Expr:
        """Beyond its ends, the table keeps the value of the nearest end."""
        cells, distances = [], []
        for n, (x, (searched, knots)) in enumerate(zip(arguments, self._knots, strict=True)):
            low, high = (
                Parameter(f"table {self.name} end {n} {k}", float(self.axes[n][k])) for k in (0, -1)
            )
            cells.append(Cell(searched, x))
            distances.append(Minimum(Maximum(x, low), high) - Item(knots, cells[-1]))
        place = cells[0]
        if len(cells) > 1:
            place = (
                place * Parameter(f"table {self.name} width", float(len(self.axes[1]))) + cells[1]
            )
        if self.interpolation == "previous":
            (values,) = self._coefficients.values()
            return Guard(StepItem(values, place), sympy.Add(*arguments))
        return sympy.Add(
            *(
                sympy.Mul(
                    Item(data, place), *(d**p for d, p in zip(distances, powers, strict=True))
                )
                for powers, data in self._coefficients.items()
            )
        )


def is_end_of_a_table(node: Expr) -> bool:
    """Whether this maximum or minimum is one with which `Table.at` keeps to a table's range."""
    return isinstance(node.args[-1], Parameter) and node.args[-1].name.startswith("table ")


_TABLES = Ambient[Table]("tables")
named_tables, with_tables = _TABLES.get, _TABLES.holding
