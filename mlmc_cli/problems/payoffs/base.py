"""What every payoff declares."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, WithJsonSchema

from mlmc_cli.engine.symbolic import TIME, ZERO, Expr, Maximum, parameter, variables
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.expressions.quadrature import running_integral
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.fields import LOOSE_SPELLING, Formula, read_text
from mlmc_cli.problems.models.base import Rate
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Sde, state_symbols
from mlmc_cli.problems.shapes import Functional

NOT_NEGATIVE = (0.0, math.inf)


class Context(Scope):
    """What a payoff is built from: the equation, the horizon, and a parser for expressions."""

    def __init__(self, sde: Sde, horizon: float, whole: bool = False) -> None:
        seen = [sde.observed.get(component, component) for component in sde.state]
        super().__init__(
            dict(zip(sde.start, seen, strict=True)),
            {**named_numbers(), **sde.parameters},
            ends=sde.ends,
        )
        self.sde, self.horizon = sde, horizon
        self.whole = whole  # whether each sample must be what one path pays, and no mean of that

    def rate(self, rate: float | str) -> Expr:
        """A payoff's `discount_rate` as an expression."""
        if isinstance(rate, str):
            return self.number(rate, "discount_rate")
        return parameter("discount_rate", rate)

    def integrated_rate(self, rate: float | str, time: Expr) -> Expr:
        """∫ rate dt from 0 to `time`. For a rate in the state, that must be the path's own time."""
        speed = self.rate(rate)
        if not variables(speed):
            return speed * time
        if variables(speed) == {TIME}:
            return running_integral(speed, self.horizon).at(time)
        return state_symbols(len(self.sde.state) + 1)[-1]  # `discounted` adds this component

    def outputs(self, value: str | Mapping[str, str]) -> tuple[Expr, dict[str, Expr]]:
        """A payoff's `value` as one expression, or as zero and an expression for each name."""
        if isinstance(value, str):
            return self.number(value, "value"), {}
        return ZERO, {name: self.number(text, f"value.{name}") for name, text in value.items()}


MOST_OUTPUTS = 200


def _read_outputs(value: Any) -> str | dict[str, str]:
    if isinstance(value, list):
        raise SpecError("Give one expression, or name several, as in {first: x, second: x^2}.")
    if not isinstance(value, dict):
        return read_text(value)
    if not 1 <= len(value) <= MOST_OUTPUTS:
        raise SpecError(f"Name from 1 to {MOST_OUTPUTS} outputs, the limit.")
    return {name: read_text(text) for name, text in value.items()}


Outputs = Annotated[
    str | dict[str, str],
    BeforeValidator(_read_outputs),
    WithJsonSchema({"type": ["number", "string", "object"]}),
]


class Payoff(Entry):
    """The `payoff` section of a spec."""

    registry: ClassVar[Registry["Payoff"]] = Registry("payoff")
    may_be_endless: ClassVar[bool] = False  # whether `horizon: inf` makes sense
    finds_its_horizon: ClassVar[bool] = False

    discount_rate: Rate = 0.0
    """Continuously compounded, from the time of payment. It may be an expression of the state and
    t, and the discount is then exp(−∫ rate dt)."""

    @property
    def constant_rate(self) -> float:
        """The discount rate, or NaN if it varies."""
        return math.nan if isinstance(self.discount_rate, str) else self.discount_rate

    @property
    def wants_the_exit(self) -> bool:
        """Whether the user is unlikely to have meant that the horizon cuts paths short."""
        return False

    @abstractmethod
    def functional(self, context: Context) -> Functional: ...


class Option(Payoff):
    """A call or a put on a price."""

    underlying: Formula | None = None
    """The price, as an expression. By default mean(x), and s for Heston."""
    side: Annotated[Literal["call", "put"], LOOSE_SPELLING] = "call"
    """Call or put."""

    def price(self, context: Context) -> Expr:
        text = self.underlying or context.sde.underlying or "mean(x)"
        price = context.number(text, "underlying")
        if not math.isfinite(context.sde.at_start(price)):
            raise SpecError("It has no finite value at the start. Change it, or x0.", "underlying")
        return price

    def gain(self, price: Expr, strike: Expr) -> Expr:
        return price - strike if self.side == "call" else strike - price

    def exercise(self, price: Expr, strike: Expr) -> Expr:
        return Maximum(self.gain(price, strike), ZERO)

    def rare_gain(self, context: Context, strike: float) -> float:
        """About what an option far out of the money pays when it does pay."""
        return max(abs(strike), abs(context.sde.at_start(self.price(context)))) / 10 or math.nan
