"""Payoffs on the final state."""

import math
from collections.abc import Mapping
from typing import Annotated

import sympy
from pydantic import Field

from mlmc_cli.engine.symbolic import (
    Absolute,
    Exp,
    Expr,
    Extremum,
    Minimum,
    NormalCdf,
    Stepwise,
    Tanh,
    evaluate,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import is_affine, margin
from mlmc_cli.problems.dates import Dates, times_of
from mlmc_cli.problems.fields import Condition, Formula, Number, Vector
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option, Outputs, Payoff
from mlmc_cli.problems.payoffs.exercisable import Exercisable
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import (
    AtTimes,
    Band,
    Distribution,
    Edge,
    Functional,
    HalfSpace,
    Struck,
    Terminal,
)


def unseen_size(*expressions: Expr) -> float:
    """0 if the expressions have no flat part in which all samples could land, and else unknown."""
    flat = any(each.has(Stepwise, Extremum, Absolute, Exp, Tanh, NormalCdf) for each in expressions)
    return math.nan if flat else 0.0


def of_final_state(context: Context, value: Expr, outputs: Mapping[str, Expr]) -> Terminal:
    if outputs:
        return Terminal(outputs=outputs, jump=unseen_size(*outputs.values()))
    if variables(value):
        return Terminal(value=value, jump=unseen_size(value))
    return Terminal(value=value, bounds=(context.sde.at_start(value),) * 2)


@register
class Digital(Payoff):
    """A fixed amount if the final state lies in a set."""

    name = "digital"
    set: Condition
    """A condition on the final state, such as `mean(x) <= 1`."""
    amount: Number = 1.0
    """What is paid."""

    def functional(self, context: Context) -> Terminal:
        inside, amount = context.condition(self.set, "set"), parameter("amount", self.amount)
        bounds, jump = (min(self.amount, 0.0), max(self.amount, 0.0)), abs(self.amount)
        value = amount * inside
        untruncated = {seen: component for component, seen in context.sde.observed.items()}
        gap = margin(inside.xreplace(untruncated))
        if is_affine(gap):
            return HalfSpace(value=value, margin=gap, amount=amount, bounds=bounds, jump=jump)
        if isinstance(gap, Minimum) and len(gap.args) == 2 and all(map(is_affine, gap.args)):
            width = sympy.Add(*gap.args)
            if not variables(width) and evaluate(width) > 0:
                edges = Edge(gap.args[0], amount, gap.args[1])
                return Band(value=value, edges=edges, bounds=bounds, jump=jump)
        return Terminal(value=value, bounds=bounds, jump=jump)


@register
class Vanilla(Exercisable, Option):
    """A call or a put, which is European unless it has `exercise`."""

    name = "vanilla"
    strike: Number
    """The strike."""

    def functional(self, context: Context) -> Terminal:
        price, strike = self.price(context), parameter("strike", self.strike)
        struck = Struck(price, strike, 1 if self.side == "call" else -1)
        return Terminal(
            value=self.exercise(price, strike),
            struck=struck,
            bounds=NOT_NEGATIVE,
            jump=self.rare_gain(context, self.strike),
        )


@register
class European(Exercisable):
    """Any function of the final state."""

    name = "european"
    value: Outputs
    """An expression of the final state, or several with a name each."""
    times: Dates | None = None
    """Times at which the value is taken, or a number n for T/n, 2T/n, ..., T."""

    def functional(self, context: Context) -> Functional:
        value, outputs = context.outputs(self.value)
        if not self.times:
            return of_final_state(context, value, outputs)
        times = times_of(self.times, context.horizon, "times", in_order=False)
        jump = unseen_size(value, *outputs.values())
        return AtTimes(value=value, outputs=outputs, times=times, jump=jump)


@register
class Cdf(Payoff):
    """The distribution function of a function of the final state, at many thresholds at once."""

    name = "cdf"
    of: Formula
    """An expression of the final state."""
    at: Annotated[Vector[Number], Field(max_length=1000)]
    """The thresholds."""

    def functional(self, context: Context) -> Distribution:
        value = context.number(self.of, "of")
        return Distribution(value=value, thresholds=tuple(self.at), bounds=(0.0, 1.0), jump=1.0)
