import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import sympy

from mlmc_cli.engine.symbolic import Absolute, Expr, Extremum, Stepwise
from mlmc_cli.problems.shapes.needs import Stopping, Watching


class Smoothness(IntEnum):
    JUMPS = 0
    KINKED = 1
    SMOOTH = 2

    @staticmethod
    def of(*expressions: Expr) -> "Smoothness":
        if any(each.has(Stepwise) for each in expressions):
            return Smoothness.JUMPS
        kinked = any(each.has(Extremum, Absolute) for each in expressions)
        return Smoothness.KINKED if kinked else Smoothness.SMOOTH


class Edge(NamedTuple):
    """The payoff is `amount` where `margin`, which is affine in the final state, is positive."""

    margin: Expr
    amount: Expr


@dataclass(frozen=True, kw_only=True)
class Functional(ABC):
    """Expressions are in the state and the time."""

    bounds: tuple[float, float] = (-math.inf, math.inf)  # equal where the value is known
    jump: float = 1.0  # the size of a rare outcome that the samples may have missed
    warnings: tuple[str, ...] = ()
    thresholds: tuple[float, ...] = ()  # if any, the chance of a payout at most each is wanted

    @property
    @abstractmethod
    def payout(self) -> Expr:
        """What a path gets where it ends. It may use the summaries of `watching`."""

    @property
    def watching(self) -> Watching | None:
        return None

    @property
    def stopping(self) -> Stopping | None:
        return None

    @property
    def edge(self) -> Edge | None:
        return None

    def after_one_step(self, start: Mapping[Expr, Expr], horizon: float) -> Expr:
        """The payout as a function of the final state, for a path that goes straight to it."""
        summaries = {}
        for summary, underlying, statistic in self.watching.watches if self.watching else ():
            first = underlying.xreplace(start)
            summaries[summary] = statistic.on_grid(
                statistic.initial(first), first, underlying, sympy.S(horizon)
            )
        return self.payout.xreplace(summaries)

    @property
    def final_state_only(self) -> bool:
        return not self.watching and not self.stopping

    @property
    def smoothness(self) -> Smoothness:
        return Smoothness.JUMPS if self.thresholds else Smoothness.of(self.payout)
