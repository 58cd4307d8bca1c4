"""Shapes that watch the whole path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy

from mlmc_cli.engine.symbolic import ZERO, Expr
from mlmc_cli.problems.shapes.base import Functional
from mlmc_cli.problems.shapes.needs import Statistic, Watch, Watching

SUMMARY = sympy.Symbol("summary")


@dataclass(frozen=True, kw_only=True)
class OfPath(Functional):
    """The base of the shapes that watch."""


@dataclass(frozen=True, kw_only=True)
class Watched(OfPath):
    """`value` may use the final state, and the summaries and the memory of `needs`."""

    value: Expr = ZERO
    needs: Watching

    @property
    def payout(self) -> Expr:
        return sympy.Add(self.value, *self.outputs.values())

    @property
    def watching(self) -> Watching:
        return self.needs


@dataclass(frozen=True, kw_only=True)
class PathDependent(OfPath):
    """The short form for one statistic: `value(summary, final underlying)`."""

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


def folded(dates: tuple[float, ...], first: Expr, update: Expr) -> Watching:
    """SUMMARY as the only memory."""
    return Watching(dates=dates, memory={SUMMARY: first}, on_dates={SUMMARY: update})
