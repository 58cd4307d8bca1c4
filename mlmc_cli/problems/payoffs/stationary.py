"""A value under the law that an equation settles to."""

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import Positive
from mlmc_cli.problems.payoffs.base import Context, Outputs, Payoff
from mlmc_cli.problems.payoffs.terminal import unseen_size
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import AtTimes

EARLY, LATE = 8, 16  # times in the run's second quarter, and in its second half
REACTIONS = 8  # within the first run that is tried


@register
class Stationary(Payoff):
    """Any function of the state, under the law that it settles to.

    The late times of a long run give the value, and the early ones show what is left of the start.
    """

    name = "stationary"
    finds_its_horizon = True
    value: Outputs
    """An expression of the state, or several with a name each."""
    length: Positive | None = None
    """The length of the first run that is tried. It is doubled until the start is forgotten."""

    def functional(self, context: Context) -> AtTimes:
        if self.discount_rate:
            raise SpecError(
                "A stationary value has no time to discount from. Remove it.", "discount_rate"
            )
        value, outputs = context.outputs(self.value)
        length = context.horizon = self.length or REACTIONS / (context.sde.stiffness or 1)
        count = 2 * LATE
        times = tuple(length * n / count for n in range(count - LATE - EARLY + 1, count + 1))
        return AtTimes(
            value=value, outputs=outputs, times=times, jump=unseen_size(value, *outputs.values())
        )
