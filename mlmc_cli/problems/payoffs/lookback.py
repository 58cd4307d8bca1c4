"""Options on a path's extreme."""

from dataclasses import replace

from mlmc_cli.engine.symbolic import Expr, parameter
from mlmc_cli.problems.dates import Dates, are_dense, overshoot, times_of
from mlmc_cli.problems.fields import Number
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import SUMMARY, Functional, Watch, Watched, Watching, folded
from mlmc_cli.problems.statistics import RunningExtremum


@register
class Lookback(Option):
    """A call or put on the lowest or highest price."""

    name = "lookback"
    strike: Number | None = None
    """A fixed strike against the best price. Without it, the best price is the strike."""
    dates: Dates | None = None
    """Times to look at, or a number n for T/n, 2T/n, ..., T. By default, all times."""

    def functional(self, context: Context) -> Functional:
        price, horizon = self.price(context), context.horizon
        best = RunningExtremum(highest=(self.side == "call") != (self.strike is None))

        def paying(extremum: Expr, needs: Watching) -> Watched:
            if self.strike is not None:
                value = self.exercise(extremum, parameter("strike", self.strike))
            else:  # without dates, the final price is among those looked at
                value = (self.exercise if self.dates else self.gain)(price, extremum)
            return Watched(
                value=value,
                needs=needs,
                bounds=NOT_NEGATIVE,
                jump=self.rare_gain(context, self.strike or 0.0),
            )

        always = Watching(watches=(Watch(SUMMARY, price, best),))
        if self.dates is None:
            return paying(SUMMARY, always)
        dates, side = times_of(self.dates, horizon), 1 if best.highest else -1
        worst = parameter("worst", -side * 1e300)
        dated = paying(SUMMARY, folded(dates, worst, best.further(SUMMARY, price)))
        if not are_dense(dates, horizon):
            return dated
        unseen = overshoot(context.sde, price, context.sde.at_start(price), horizon / len(dates))
        return replace(dated, stand_in=paying(SUMMARY - parameter("unseen", side * unseen), always))
