"""Options on an average over time."""

from dataclasses import replace
from typing import Annotated, Literal

from mlmc_cli.engine.symbolic import ZERO, Exp, Expr, Log, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.dates import Dates, are_dense, times_of
from mlmc_cli.problems.fields import LOOSE_SPELLING, Number
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import SUMMARY, Functional, Watch, Watched, Watching, folded
from mlmc_cli.problems.statistics import Average


@register
class Asian(Option):
    """A call or put on the average of the price."""

    name = "asian"
    strike: Number
    """The strike."""
    dates: Dates | None = None
    """Times to average over, or a number n for T/n, 2T/n, ..., T. By default, all times."""
    average: Annotated[Literal["arithmetic", "geometric"], LOOSE_SPELLING] = "arithmetic"
    """The kind of average. A geometric one needs a positive price."""

    def functional(self, context: Context) -> Functional:
        price, horizon, geometric = (
            self.price(context),
            context.horizon,
            self.average == "geometric",
        )
        if geometric and context.sde.at_start(price) <= 0 and not context.sde.jumps:
            raise SpecError(
                "A geometric average needs a price above 0. Change the start, or the underlying.",
                "average",
            )
        averaged = Log(price) if geometric else price

        def paying(mean: Expr, needs: Watching) -> Watched:
            value = self.exercise(
                Exp(mean) if geometric else mean, parameter("strike", self.strike)
            )
            return Watched(
                value=value,
                needs=needs,
                bounds=NOT_NEGATIVE,
                jump=self.rare_gain(context, self.strike),
            )

        always = Watching(
            watches=(Watch(SUMMARY, averaged, Average(parameter("horizon", horizon))),)
        )
        if self.dates is None:
            return paying(SUMMARY, always)
        dates = times_of(self.dates if isinstance(self.dates, int) else sorted(self.dates), horizon)
        share = parameter("share", 1 / len(dates))
        by_dates = paying(SUMMARY, folded(dates, ZERO, SUMMARY + share * averaged))
        if are_dense(dates, horizon):  # against the trapezoid rule, the dates lean towards the end
            lean = share * (averaged - parameter("first", context.sde.at_start(averaged))) / 2
            by_dates = replace(by_dates, stand_in=paying(SUMMARY + lean, always))
        return replace(paying(SUMMARY, replace(always, averaged_dates=dates)), by_dates=by_dates)
