"""Shapes that watch the whole path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy

from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.problems.shapes.base import Functional
from mlmc_cli.problems.shapes.needs import Statistic, Watch, Watching

SUMMARY = sympy.Symbol("summary")


@dataclass(frozen=True, kw_only=True)
class PathDependent(Functional):
    """`value(summary, final underlying)`."""

    underlying: Expr
    statistic: Statistic
    value: Callable[[Expr, Expr], Expr]
    averaged_dates: tuple[float, ...] = ()

    @cached_property
    def payout(self) -> Expr:
        return sympy.S(self.value(SUMMARY, self.underlying))

    @cached_property
    def watching(self) -> Watching:
        watch = Watch(SUMMARY, self.underlying, self.statistic)
        return Watching(watches=(watch,), averaged_dates=self.averaged_dates)
