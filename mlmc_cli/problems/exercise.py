"""Early exercise: a payoff whose holder may stop on some dates, and is paid its value then.

Under any one rule for stopping, that is an ordinary payoff with a memory. It remembers whether the
holder has stopped, and what was paid. So every walk and every transform serves it as it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array, axis
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Cell,
    Expr,
    Less,
    Maximum,
    Select,
    StepItem,
    Symbol,
    TableData,
    parameter,
)
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.bounds import bounds_of
from mlmc_cli.problems.dates import snapped, times_of
from mlmc_cli.problems.payoffs.exercisable import AMERICAN, FIRST_COUNT, Exercisable
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes import Exercise, Functional, Smoothness, Watched, Watching

STOPPED, PAID = sympy.symbols("stopped paid_at_stop")
MOST_DATES = 2000
_JUST_BEFORE = 1e-7  # as a share of a time at which the payoff jumps


def exercise_of(
    payoff: Exercisable, european: Functional, factor: Expr, sde: Sde, breaks: tuple[float, ...]
) -> Exercise:
    """`factor` is the discount up to the time t, and `breaks` are where the payoff jumps in t."""
    for key, is_given in ("value", european.outputs), ("times", european.times):
        if is_given:
            raise SpecError(
                "A holder who may stop needs one value to choose by, at the time of stopping. "
                f"Give {'a single value' if key == 'value' else 'no times'}, or remove exercise.",
                key,
            )
    own = european.watching or Watching()
    if len(set(own.dates)) < len(own.dates):
        raise SpecError("With exercise, each date may be listed only once.", "dates")
    jumps = (time for jump in sde.jumps for time in jump.times)
    return Exercise(
        dates=payoff.listed_dates(sde.horizon),
        times=tuple(sorted({*jumps, *own.dates, *breaks})),
        is_american=payoff.early == AMERICAN,
        gain=european.payout,
        factor=factor,
        own=own,
        is_never_negative=european.bounds[0] >= 0 or bounds_of(european.payout)[0] >= 0,
        is_plain=bool(
            european.struck and Smoothness.of(european.struck.price) is Smoothness.SMOOTH
        ),
    )


@dataclass(frozen=True)
class Schedule:
    """All dates of a payoff with early exercise. An American one has `count` even dates."""

    exercise: Exercise
    horizon: float
    count: int = FIRST_COUNT

    @cached_property
    def exercise_dates(self) -> tuple[float, ...]:
        """Where the payoff jumps at a known time, an American holder may stop on both sides."""
        exercise, dates = self.exercise, self.exercise.dates
        if exercise.is_american:
            breaks = [time for time in exercise.times if 0 < time <= self.horizon]
            before = [time * (1 - _JUST_BEFORE) for time in breaks]
            dates = (0.0, *times_of(self.count, self.horizon), *breaks, *before)
        return tuple(sorted(set(snapped(dates, exercise.times)) - {self.horizon}))

    @cached_property
    def dates(self) -> tuple[float, ...]:
        dates = tuple(sorted({*self.exercise_dates, *self.exercise.own.dates, self.horizon}))
        if len(dates) > MOST_DATES + 1:
            message = f"With the payoff's other dates these are over {MOST_DATES:,}, the limit."
            raise SpecError(f"{message} Use fewer, or write american.", "exercise")
        return dates

    @property
    def may_stop(self) -> Array:
        """For each date, 1 if the holder has a choice."""
        return np.isin(self.dates, self.exercise_dates).astype(float)

    @cached_property
    def number(self) -> Expr:
        """That of the date which the time t is."""
        dates = np.array(self.dates)
        between = np.append(-self.horizon, (dates[1:] + dates[:-1]) / 2)
        return Cell(TableData("exercise dates", axis(between)), TIME)

    def on_the_date(self, name: str, values: Array) -> Expr:
        return StepItem(TableData(f"exercise {name}", values), self.number)

    @cached_property
    def updates(self) -> dict[Symbol, Expr]:
        """The payoff's own memory after a date, which may be none of its own."""
        own = self.exercise.own
        if set(self.dates) <= set(own.dates):
            return dict(own.on_dates)
        is_due = self.on_the_date("updates", np.isin(self.dates, own.dates).astype(float))
        return {memory: Select(is_due, new, memory) for memory, new in own.on_dates.items()}

    def after_updates(self, expression: Expr) -> Expr:
        return expression.xreplace(self.updates)

    def may_stop_for(self, gain: Expr) -> Expr:
        """Nothing is gained by stopping for 0, where nothing can be lost by going on."""
        may = self.on_the_date("choices", self.may_stop)
        return may * Less(ZERO, gain) if self.exercise.is_never_negative else may

    def stopping_where(
        self,
        stops: Expr,
        like: Functional,
        named: Mapping[Symbol, Expr] | None = None,
        kept: Mapping[Symbol, Expr] | None = None,
    ) -> Watched:
        """The payoff of a holder who stops on the first date at which `stops` holds.

        That may use the `named` values. Each of `kept` is a further memory, for whoever watches.
        """
        exercise, own = self.exercise, self.exercise.own
        on_dates = {
            STOPPED: Maximum(STOPPED, stops),
            PAID: Select(STOPPED, PAID, exercise.factor * self.after_updates(exercise.gain)),
            **(kept or {}),
        }
        needs = replace(
            own,
            dates=self.dates,
            memory={**own.memory, **dict.fromkeys(on_dates, ZERO)},
            on_dates=self.updates | on_dates,
            named=named or {},
        )
        return Watched(
            value=Select(STOPPED, PAID, exercise.factor * exercise.gain),
            needs=needs,
            bounds=(0.0 if exercise.is_never_negative else -math.inf, math.inf),
            jump=like.jump,
            warnings=like.warnings,
            whole=True,  # a rule must see one path, and no mean over what it might have done
            exercise=exercise,
        )

    def never_stopping(self, like: Functional) -> Watched:
        """The payoff until a rule has been found. It jumps, as it will under any rule."""
        gain = self.after_updates(self.exercise.gain)
        return self.stopping_where(self.may_stop_for(ONE) * Less(_NEVER, gain), like)


_NEVER = parameter("never", 1e300)
