"""An equation and a payoff together: the expectation to compute."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from mlmc_cli.engine.functions import knots_of
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    And,
    Cell,
    Expr,
    Less,
    LessEqual,
    Or,
    StepItem,
    Symbol,
    evaluate,
    jumps_in_time,
    parameter,
    variables,
)
from mlmc_cli.errors import SpecError, excerpt, under
from mlmc_cli.expressions.bounds import bounds_of
from mlmc_cli.expressions.definitions import named_definitions
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.expressions.scope import Written
from mlmc_cli.problems.discounting import discounted
from mlmc_cli.problems.exercise import Schedule, exercise_of
from mlmc_cli.problems.jumps import on_shared_dates, with_jumps
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Context, Payoff
from mlmc_cli.problems.payoffs.exercisable import Exercisable
from mlmc_cli.problems.sde import Point, Sde
from mlmc_cli.problems.shapes import AtTimes, Functional


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation, a payoff and a horizon: all that decides the value, and no method."""

    sde: Sde
    horizon: float
    functional: Functional
    discount: float  # the factor on every sample
    formulas: Mapping[str, Written]  # the spec's own expressions, by key
    moved_by: float = 0.0  # how far a derivative has moved the first of its numbers
    controls: tuple[float, ...] = ()  # the weights with which a scheme subtracts control variates

    @staticmethod
    def of(
        model: Model,
        payoff: Payoff,
        horizon: float,
        tamed: bool = True,
        whole: bool = False,
        damped: bool = False,
    ) -> "Problem":
        with under("sde"):
            sde = replace(model.equation(), tamed=tamed, damped=damped)
            if model.takes_jumps() and model.jumps:
                sde = with_jumps(sde, model.jumps, horizon, payoff.finds_its_horizon)
        _check_names({name.partition("[")[0] for name in (*sde.start, "x")}, model)
        if horizon == math.inf and not payoff.may_be_endless:
            message = (
                "Only a payoff with a domain can run without end. Give a finite horizon. For a "
                "long-run mean, leave it out and write type: stationary."
            )
            raise SpecError(message, "horizon")
        with under("payoff"):
            context = Context(sde, horizon, whole)
            functional = payoff.functional(context)
            if isinstance(payoff, Exercisable) and payoff.listed_dates(horizon):
                sde, functional, discount = *_exercisable(context, functional, payoff), 1.0
            else:
                sde, functional, discount = discounted(context, functional, payoff.discount_rate)
        sde = replace(sde, horizon=context.horizon)
        dated = (functional.by_dates or functional).watching
        sde = on_shared_dates(sde, dated.dates if dated else ())
        functional = replace(functional, whole=True) if whole else functional
        formulas = {f"sde.{key}": formula for key, formula in sde.formulas.items()}
        formulas |= {f"payoff.{key}": formula for key, formula in context.formulas.items()}
        return Problem(sde, context.horizon, functional, discount, formulas)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.functional.bounds
        return low * self.discount, high * self.discount

    @cached_property
    def possible_values(self) -> tuple[float, float]:
        """The bounds, narrowed by what the payoff's expressions allow."""
        functional = self.functional
        if functional.stopping or functional.thresholds:
            return self.bounds
        lows, highs = zip(*map(bounds_of, functional.payouts), strict=True)
        low, high = self.bounds
        return max(low, min(lows) * self.discount), min(high, max(highs) * self.discount)

    @property
    def known_value(self) -> float | None:
        low, high = self.bounds
        return low if low == high else None

    @cached_property
    def straight_payouts(self) -> list[Expr]:
        """Each output as a function of the final state, for a path that goes straight to it."""
        return self.functional.after_one_step(self._start, self.horizon)

    @cached_property
    def payouts_with_early_dates(self) -> list[Expr]:
        """The same, if the dates come before the path has moved, so that a return is not 0."""
        return self.functional.after_one_step(self._start, self.horizon, early_dates=True)

    @property
    def _start(self) -> Point:
        return self.sde.point(list(map(sympy.S, self.sde.start.values())), ZERO)

    @cached_property
    def straight_payout(self) -> Expr:
        """The sum of those, which serves only to show the analysis every expression."""
        return sympy.Add(*self.straight_payouts)

    @cached_property
    def watched_on_the_way(self) -> list[Expr]:
        """What the payoff looks at before a path ends."""
        rule, watching = self.functional.stopping, self.functional.watching
        watched = [watch.underlying for watch in watching.watches] if watching else []
        stopping = [rule.domain, rule.source, rule.potential] if rule else []
        return [*watched, *stopping]

    @cached_property
    def along_the_path(self) -> list[Expr]:
        """Every expression that a path meets before it ends."""
        triggers = [
            each for jump in self.sde.jumps for each in (jump.rate, jump.when) if each is not None
        ]
        return [*self.sde.coefficients, *triggers, *self.watched_on_the_way]

    @cached_property
    def kept_positive(self) -> set[Symbol]:
        """The components that a pole repels, but for those whose paths stop at it or before."""
        rule, below = self.functional.stopping, parameter("below", -1e-200)
        return {
            x
            for x in self.sde.repelled
            if not rule or self.sde.at_start(rule.domain.xreplace({x: below})) > 0
        }

    @cached_property
    def time_jumps(self) -> list[Expr]:
        at_exit = [self.functional.payout] if self.functional.stopping else []
        return jumps_in_time(*self.along_the_path, *at_exit)

    @cached_property
    def switches_on_grid(self) -> tuple[float, ...] | None:
        """With jumps, the grid can pass through the times of `time_jumps`, if those are known."""
        return switch_times(self.time_jumps, self.horizon) if self.sde.jumps else None

    @property
    def needs_phase(self) -> bool:
        """Whether paths draw a random share of a step, at which they read what jumps in time.

        The time of an exit or a hit also takes it where its law is wanted, which would else sit on
        the grid.
        """
        watching = self.functional.watching
        is_timed = self.functional.stopping or (watching and watching.each_step)
        return bool(self.time_jumps or (self.functional.whole and is_timed))


def _exercisable(
    context: Context, european: Functional, payoff: Exercisable
) -> tuple[Sde, Functional]:
    """The discount is that of a payment at any time, and is part of what is paid."""
    horizon = context.horizon
    unit = AtTimes(value=ONE, times=payoff.listed_dates(horizon))
    sde, unit_paid, _ = discounted(context, unit, payoff.discount_rate)
    breaks = switch_times(jumps_in_time(european.payout), horizon) or ()
    exercise = exercise_of(
        payoff, european, unit_paid.payout, replace(sde, horizon=horizon), breaks
    )
    return sde, Schedule(exercise, horizon).never_stopping(european)


def _check_names(state: set[str], model: Model) -> None:
    keys = {
        name: f"{'sde.' * (name in getattr(model, 'parameters', ()))}parameters.{name}"
        for name in named_numbers().keys() - {"horizon"}
    }
    keys |= {name: f"define.{own.key}" for name, own in named_definitions().items()}
    for name in keys.keys() & state:
        raise SpecError(
            f"{excerpt(name)} stands for the state already. Choose another name.", keys[name]
        )


_MOST_SWITCHES = 256  # each gives every path one more step


def switch_times(switches: Iterable[Expr], horizon: float) -> tuple[float, ...] | None:
    """The times up to the horizon between which these steps in t are constant.

    There is no answer unless each compares t with a number, or is a table of steps in t.
    """
    found: set[float] = set()
    for switch in switches:
        cell = switch.args[-1]
        if isinstance(switch, StepItem) and isinstance(cell, Cell) and cell.args[1] == TIME:
            found |= set(knots_of(cell.args[0].numbers).tolist())
        elif isinstance(switch, Less | LessEqual) and TIME in switch.args:
            (other,) = set(switch.args) - {TIME}
            if variables(other):
                return None
            found.add(float(evaluate(other)))
        elif not isinstance(switch, And | Or):  # those are made of comparisons, which come too
            return None
    within = sorted(time for time in found if 0 < time < horizon)
    return tuple(within) if len(within) <= _MOST_SWITCHES else None
