from dataclasses import dataclass
from typing import Annotated, Any

import sympy
from pydantic import BeforeValidator

from mlmc_cli.engine.symbolic import ZERO, Expr, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import NUMERIC_OR_LIST, Number, read_number
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.base import Functional
from mlmc_cli.problems.shapes.needs import Segment, Statistic
from mlmc_cli.problems.shapes.watched import PathDependent

MOST_DATES = 10_000


@dataclass(frozen=True)
class Average(Statistic):
    kind = "average"
    draw = "normal"
    horizon: Expr

    def initial(self, start: Expr) -> Expr:
        return ZERO

    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        return so_far + h / (2 * self.horizon) * (start + end)

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        start, end, h, variance, normal = segment
        # The area under a standard Brownian bridge is normal with variance h³/12.
        area = sympy.sqrt(variance) * sympy.sqrt(h**3 / 12) * normal
        return self.on_grid(so_far, start, end, h) + area / self.horizon


def _read_dates(value: Any) -> int | list[float]:
    dates = list(map(read_number, value)) if isinstance(value, list) else read_number(value)
    count = len(dates) if isinstance(dates, list) else dates
    if count != int(count) or not 1 <= count <= MOST_DATES:
        raise SpecError(f"Give a list of times, or their number, from 1 to {MOST_DATES:,}.")
    return dates if isinstance(dates, list) else int(count)


_Dates = Annotated[
    int | list[float],
    BeforeValidator(_read_dates),
    NUMERIC_OR_LIST,
]


@register
class Asian(Option):
    """A call or put on the arithmetic average of the price."""

    name = "asian"
    strike: Number
    """The strike."""
    dates: _Dates | None = None
    """Times to average over, or a number n for T/n, 2T/n, ..., T. By default, all times."""

    def functional(self, context: Context) -> Functional:
        shared: dict[str, Any] = {
            "underlying": self.price(context),
            "value": lambda average, _: self.exercise(average, parameter("strike", self.strike)),
            "bounds": NOT_NEGATIVE,
            "jump": self.rare_gain(context, self.strike),
        }
        horizon, dates = context.horizon, self.dates
        shared["statistic"] = Average(parameter("horizon", horizon))
        if dates is None:
            return PathDependent(**shared)
        if isinstance(dates, int):
            dates = [horizon * number / dates for number in range(1, dates + 1)]
        if min(dates) < 0 or max(dates) > horizon * (1 + 1e-12):
            raise SpecError(f"Every date must lie from 0 to the horizon, {horizon:g}.", "dates")
        return PathDependent(averaged_dates=tuple(sorted(dates)), **shared)
