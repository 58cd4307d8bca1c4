from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from mlmc_cli.engine.symbolic import ONE, ZERO, Exp, Expr, Less, Maximum, parameter
from mlmc_cli.problems.fields import Number, clean_word
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.needs import Segment, Statistic
from mlmc_cli.problems.shapes.watched import PathDependent


@dataclass(frozen=True)
class Survival(Statistic):
    """The probability that the barrier is untouched."""

    kind = "crossing"
    barrier: Expr
    above: bool
    touched_at_start: bool

    def _distance(self, price: Expr) -> Expr:
        return self.barrier - price if self.above else price - self.barrier

    def initial(self, start: Expr) -> Expr:
        return ZERO if self.touched_at_start else ONE

    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        return so_far * Less(ZERO, self._distance(end))

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        start, end, h, variance, _ = segment
        room = Maximum(self._distance(start), ZERO) * Maximum(self._distance(end), ZERO)
        # The floor keeps 0/0 out where the underlying has no noise.
        spread = Maximum(variance, parameter("floor", 1e-200))
        return so_far * (1 - Exp(-2 / h * room / spread))


def _hyphenated(word: Any) -> Any:
    return clean_word(word).replace("_", "-") if isinstance(word, str) else word


@register
class Barrier(Option):
    """A call or put that a continuously watched barrier knocks out or in."""

    name = "barrier"
    strike: Number
    """The strike."""
    barrier: Number
    """The barrier's level."""
    kind: Annotated[
        Literal["down-and-out", "down-and-in", "up-and-out", "up-and-in"],
        BeforeValidator(_hyphenated),
    ] = "down-and-out"
    """Where the barrier lies, and what touching it does."""

    def functional(self, context: Context) -> PathDependent:
        price = self.price(context)
        start = context.sde.at_start(price)
        above, knocks_out = self.kind.startswith("up"), self.kind.endswith("out")
        on_barrier = abs(start - self.barrier) <= 1e-14 * abs(self.barrier)  # a mean is rounded
        touched = on_barrier or (start > self.barrier) == above

        def value(survival: Expr, final: Expr) -> Expr:
            active = survival if knocks_out else 1 - survival
            return active * self.exercise(final, parameter("strike", self.strike))

        outcome = "knocked out, and worth 0" if knocks_out else "knocked in, and a vanilla option"
        warning = f"The start {start:g} is on or past the barrier, so the option is {outcome}."
        return PathDependent(
            underlying=price,
            statistic=Survival(parameter("barrier", self.barrier), above, touched),
            value=value,
            bounds=(0.0, 0.0) if touched and knocks_out else NOT_NEGATIVE,
            jump=self.rare_gain(context, self.strike),
            warnings=(warning,) if touched else (),
        )
