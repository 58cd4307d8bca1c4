from dataclasses import dataclass

import sympy

from mlmc_cli.engine.symbolic import Expr, Log, Maximum, Minimum, parameter
from mlmc_cli.problems.fields import Number
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.needs import Segment, Statistic
from mlmc_cli.problems.shapes.watched import PathDependent


@dataclass(frozen=True)
class RunningExtremum(Statistic):
    kind = "extremum"
    draw = "uniform"
    highest: bool

    def initial(self, start: Expr) -> Expr:
        return start

    def _further(self, so_far: Expr, value: Expr) -> Expr:
        return (Maximum if self.highest else Minimum)(so_far, value)

    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        return self._further(so_far, end)

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        start, end, h, variance, uniform = segment
        reach = sympy.sqrt((end - start) ** 2 - 2 * h * variance * Log(uniform))
        return self._further(so_far, (start + end + (reach if self.highest else -reach)) / 2)


@register
class Lookback(Option):
    """A call or put on the lowest or highest price."""

    name = "lookback"
    strike: Number | None = None
    """A fixed strike against the best price. Without it, the best price is the strike."""

    def functional(self, context: Context) -> PathDependent:
        def value(extremum: Expr, final: Expr) -> Expr:
            if self.strike is None:
                return self.gain(final, extremum)
            return self.exercise(extremum, parameter("strike", self.strike))

        return PathDependent(
            underlying=self.price(context),
            statistic=RunningExtremum(highest=(self.side == "call") != (self.strike is None)),
            value=value,
            bounds=NOT_NEGATIVE,
            jump=self.rare_gain(context, self.strike or 0.0),
        )
