"""What every shape of payoff tells the estimators."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import sympy

from mlmc_cli.engine.symbolic import TIME, Absolute, Expr, Extremum, Stepwise, variables
from mlmc_cli.problems.shapes.needs import Stopping, Watching
from mlmc_cli.rows import Row


class Smoothness(IntEnum):
    """How regular a payoff is, which decides its rates and how it can be differentiated."""

    JUMPS = 0
    KINKED = 1
    SMOOTH = 2

    @staticmethod
    def of(*expressions: Expr) -> "Smoothness":
        if any(variables(step) - {TIME} for each in expressions for step in each.atoms(Stepwise)):
            return Smoothness.JUMPS
        kinked = any(each.has(Extremum, Absolute) for each in expressions)
        return Smoothness.KINKED if kinked else Smoothness.SMOOTH


class Edge(NamedTuple):
    """The payoff is `amount` where `margin`, which is affine in the final state, is positive.

    A band has a second, parallel edge, beyond which `far_margin` is negative.
    """

    margin: Expr
    amount: Expr
    far_margin: Expr | None = None


class Struck(NamedTuple):
    """The payoff is max(side·(price − strike), 0)."""

    price: Expr
    strike: Expr
    side: int


@dataclass(frozen=True, kw_only=True)
class Functional(ABC):
    """What a payoff asks of a path, in expressions of the state and the time.

    A payoff with several results names them in `outputs`. Its `payout` is then their sum, which
    serves only to show the analysis every expression.
    """

    bounds: tuple[float, float] = (-math.inf, math.inf)  # equal where the value is known
    jump: float = math.nan  # the size of an outcome that samples may miss; NaN to have it found
    warnings: tuple[str, ...] = ()
    thresholds: tuple[float, ...] = ()  # if any, the chance of a payout at most each is wanted
    outputs: Mapping[str, Expr] = field(default_factory=dict)
    times: tuple[float, ...] = ()  # if any, each output is wanted at each of them
    whole: bool = False  # whether the joint law of all that a path pays matters, and not its mean
    undiscounted: bool = False  # whether its known value is paid at time 0
    struck: Struck | None = None
    stand_in: "Functional | None" = None  # nearly the same, without its many dates
    by_dates: "Functional | None" = None  # the same, for a scheme that should step to each date

    @property
    @abstractmethod
    def payout(self) -> Expr:
        """What a path gets where it ends. It may use the summaries of `watching`."""

    @property
    def payouts(self) -> list[Expr]:
        """What a path gets in each output."""
        return list(self.outputs.values()) or [self.payout]

    @property
    def output_names(self) -> list[Row]:
        """For each result, the columns that name it in a table."""
        thresholds: list[Row] = [{"at": at} for at in self.thresholds]
        return thresholds or [{"output": name} for name in self.outputs] or [{}]

    @property
    def watching(self) -> Watching | None:
        return None

    @property
    def stopping(self) -> Stopping | None:
        return None

    @property
    def edge(self) -> Edge | None:
        return None

    def after_one_step(
        self, start: Mapping[Expr, Expr], horizon: float, early_dates: bool = False
    ) -> list[Expr]:
        """Each payout as a function of the final state, for a path that goes straight to it."""
        summaries: dict[Expr, Expr] = {}
        for summary, underlying, statistic in self.watching.watches if self.watching else ():
            first = underlying.xreplace(start)
            summaries[summary] = statistic.on_grid(
                statistic.initial(first), first, underlying, sympy.S(horizon)
            )
        if self.watching:
            summaries |= self.watching.memory
            summaries |= {
                m: value.xreplace(summaries) for m, value in self.watching.on_dates.items()
            }
            for memory in self.watching.memory if early_dates else ():
                summaries[memory] = summaries[memory].xreplace(start)
        return [payout.xreplace(summaries) for payout in self.payouts]

    @property
    def final_state_only(self) -> bool:
        return not self.watching and not self.stopping

    @property
    def smoothness(self) -> Smoothness:
        updates = self.watching.on_dates.values() if self.watching else ()
        return Smoothness.JUMPS if self.thresholds else Smoothness.of(self.payout, *updates)
