"""Options that a barrier knocks in or out."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, get_args

import sympy
from pydantic import BeforeValidator

from mlmc_cli.engine.symbolic import ONE, TIME, ZERO, Exp, Expr, Symbol, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.dates import Dates, are_dense, overshoot, times_of
from mlmc_cli.problems.fields import NUMERIC_OR_LIST, Number, read_number, squashed
from mlmc_cli.problems.payoffs.base import NOT_NEGATIVE, Context, Option
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import ELAPSED, SUMMARY, Functional, Watch, Watched, Watching, folded
from mlmc_cli.problems.statistics import Crossing, Survival

_SEEN, _REBATES = sympy.symbols("last_survival rebates")
_Kind = Literal["down-and-out", "down-and-in", "up-and-out", "up-and-in", "double-out", "double-in"]


def _hyphenated(word: Any) -> Any:
    if not isinstance(word, str):
        return word
    same = (kind for kind in get_args(_Kind) if _bare(kind) == _bare(word))
    return next(same, word)


def _bare(kind: str) -> str:
    """So that `DownOut` is `down-and-out`."""
    return squashed(kind).replace("and", "")


def _read_levels(value: Any) -> float | list[float]:
    return list(map(read_number, value)) if isinstance(value, list) else read_number(value)


@register
class Barrier(Option):
    """A call or put that a barrier knocks out or in."""

    name = "barrier"
    strike: Number
    """The strike."""
    barrier: Annotated[float | list[float], BeforeValidator(_read_levels), NUMERIC_OR_LIST]
    """The barrier's level, or [low, high] for a double one."""
    kind: Annotated[_Kind, BeforeValidator(_hyphenated)] = "down-and-out"
    """Where the barrier lies, and what touching it does."""
    dates: Dates | None = None
    """Times to watch the barrier, or a number n for T/n, 2T/n, ..., T. By default, all times."""
    rebate: Number = 0.0
    """Paid at the hit for a knock-out, and at the horizon for a knock-in that never hit."""

    def _corridor(self) -> tuple[float, float]:
        double = self.kind.startswith("double")
        if not isinstance(self.barrier, list):
            if double:
                raise SpecError(
                    f"The kind {self.kind} needs two levels, as [low, high].", "barrier"
                )
            return (
                (-math.inf, self.barrier)
                if self.kind.startswith("up")
                else (self.barrier, math.inf)
            )
        if not double:
            raise SpecError(
                "Give one level, or add kind: double-out or double-in for two.", "barrier"
            )
        if len(self.barrier) != 2 or self.barrier[0] >= self.barrier[1]:
            raise SpecError("Give the levels as [low, high], with low below high.", "barrier")
        return self.barrier[0], self.barrier[1]

    def functional(self, context: Context) -> Functional:
        sde, price, (low, high) = context.sde, self.price(context), self._corridor()
        if self.dates is None:
            return self._watched_always(context, price, low, high)
        dates = times_of(self.dates, context.horizon)
        survival = SUMMARY * Survival(low, high).inside(price)
        needs = folded(dates, ONE, survival)
        if rebates := self._rebates(context, SUMMARY - survival, TIME):
            needs = replace(
                needs, memory={SUMMARY: ONE, _REBATES: ZERO}, on_dates={SUMMARY: survival} | rebates
            )
        dated = self._paying(context, price, needs)
        if not are_dense(dates, context.horizon):
            return dated
        gap = context.horizon / len(dates)
        low, high = (
            end + side * overshoot(sde, price, end, gap) if math.isfinite(end) else end
            for side, end in ((-1, low), (1, high))
        )
        return replace(dated, stand_in=self._watched_always(context, price, low, high))

    def _rebates(self, context: Context, hit: Expr, time: Expr) -> dict[Symbol, Expr]:
        """The hits so far, each discounted to time 0, where the time of a hit matters."""
        if not (self.rebate and self.discount_rate and self.kind.endswith("out")):
            return {}
        return {_REBATES: _REBATES + hit * Exp(-context.integrated_rate(self.discount_rate, time))}

    def _paying(self, context: Context, price: Expr, needs: Watching) -> Watched:
        active = SUMMARY if self.kind.endswith("out") else 1 - SUMMARY
        rebates = 1 - active
        if _REBATES in needs.memory:  # the payoff as a whole is discounted from the horizon
            horizon = parameter("horizon", context.horizon)
            rebates = _REBATES * Exp(context.integrated_rate(self.discount_rate, horizon))
        value = active * self.exercise(price, parameter("strike", self.strike))
        return Watched(
            value=value + parameter("rebate", self.rebate) * rebates,
            needs=needs,
            bounds=NOT_NEGATIVE if self.rebate >= 0 else (-math.inf, math.inf),
            jump=max(self.rare_gain(context, self.strike), abs(self.rebate)),
        )

    def _watched_always(self, context: Context, price: Expr, low: float, high: float) -> Watched:
        sde, start = context.sde, context.sde.at_start(price)
        on_barrier = any(
            abs(start - end) <= 1e-14 * abs(start) for end in (low, high)
        )  # a mean is rounded
        touched = (on_barrier or not low < start < high) and sde.begins_at_start
        variance = sde.at_start(sde.variance_of(price))
        # A threshold's crossing is drawn, and a barrier's must then agree with that draw.
        statistic = Crossing if context.whole or sde.has_noisy_threshold else Survival
        needs = Watching(
            watches=(Watch(SUMMARY, price, statistic(low, high, touched)),),
            longest_step=(high - low) ** 2 / variance / 2 if variance else math.inf,
        )
        if rebates := self._rebates(context, _SEEN - SUMMARY, TIME - ELAPSED):
            needs = replace(
                needs, memory={_SEEN: ONE, _REBATES: ZERO}, each_step={_SEEN: SUMMARY} | rebates
            )
        functional = self._paying(context, price, needs)
        if not touched:
            return functional
        outcome = "knocked in, and a vanilla option"
        if self.kind.endswith("out"):
            outcome = f"knocked out, and worth {self.rebate:g}"
            functional = replace(functional, bounds=(self.rebate, self.rebate), undiscounted=True)
        warning = f"The start {start:g} is on or past the barrier, so the option is {outcome}."
        if "kind" not in self.model_fields_set:
            warning += " For a barrier above the start, add kind: up-and-out or up-and-in."
        return replace(functional, warnings=(warning,))
