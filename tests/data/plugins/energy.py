"""A payoff that watches the path."""

from mlmc_cli.plugin import Formula, PathDependent, Payoff, Statistic, register


class IntegralOfSquare(Statistic):
    kind = "average"

    def initial(self, start):
        return 0 * start

    def on_grid(self, so_far, start, end, h):
        return so_far + h * (start**2 + end**2) / 2

    def bridged(self, so_far, segment):
        start, end, h, variance, _ = segment
        return so_far + h * (start**2 + start * end + end**2) / 3 + variance * h**2 / 6


@register
class Energy(Payoff):
    """The integral of the underlying's square."""

    name = "energy"
    of: Formula

    def functional(self, context):
        underlying = context.number(self.of, "of")
        return PathDependent(
            underlying=underlying, statistic=IntegralOfSquare(), value=lambda total, _: total
        )
