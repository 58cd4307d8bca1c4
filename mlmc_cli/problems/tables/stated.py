"""A table as a spec states it, and the function that it stands for."""

from typing import Any, Literal

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.tables import Table
from mlmc_cli.problems.tables.files import Contents

Holds = Literal["zero_rates", "discount_factors"]


class StatedTable(Table):
    """`given` has the spec's own numbers, by rising points. Derivatives are taken by those."""

    def __init__(
        self, name: str, given: Contents, interpolation: str = "linear", holds: Holds | None = None
    ) -> None:
        values = given.values
        for number, knots in enumerate(given.axes):
            values = values.take(np.argsort(knots), number)
        self.given = given._replace(axes=list(map(np.sort, given.axes)), values=values)
        self.holds = holds
        if holds:
            times, rates = _forward_rates(self.given.axes[0], values, holds)
            super().__init__(name, [times], rates, "previous")
        else:
            super().__init__(name, self.given.axes, values, interpolation)

    @property
    def in_words(self) -> str:
        axes, values, source = self.given.axes, self.given.values, self.given.source
        counts = " by ".join(str(len(each)) for each in axes)
        ranges = " and ".join(f"from {each[0]:.4g} to {each[-1]:.4g}" for each in axes)
        held = (self.holds or "values").replace("_", " ")
        return (
            f"{source + ', ' if source else ''}{counts} point{'s' * (values.size > 1)} {ranges}, "
            f"with {held} from {values.min():.4g} to {values.max():.4g}"
        )

    def as_section(self, values: Array | None = None) -> dict[str, Any]:
        """With its numbers written out, or with these in their place, so that it needs no file."""
        points = [knots.tolist() for knots in self.given.axes]
        return {
            "points": points if len(points) > 1 else points[0],
            "values": (self.given.values if values is None else values).tolist(),
            **({"holds": self.holds} if self.holds else {"interpolation": self.interpolation}),
        }


def _forward_rates(times: Array, values: Array, holds: Holds) -> tuple[Array, Array]:
    """The rate from each time on. It is flat between them, and its integral is −log(discount)."""
    if times[0] < 0 or times[-1] == 0:
        raise SpecError(
            f"A curve's points lie after time 0, and the first is {times[0]:g}. Remove it, or "
            "check origin.",
            "holds",
        )
    if holds == "discount_factors" and (
        values.min() <= 0 or (not times[0] and abs(values[0] - 1) > 0.05)
    ):
        raise SpecError(
            "Discount factors are above 0, and the one at time 0 is 1. For rates, write "
            "holds: zero_rates.",
            "holds",
        )
    integrals = times * values if holds == "zero_rates" else -np.log(values)
    later = times > 0  # the value at 0 itself says nothing, and a derivative may move it
    times = np.append(0, times[later])
    rates = np.diff(np.append(0, integrals[later])) / np.diff(times)
    return times, np.append(rates, rates[-1])
