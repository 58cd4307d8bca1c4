"""Shapes that take a value of the state at several times."""

from dataclasses import dataclass
from functools import cached_property

import sympy

from mlmc_cli.engine.symbolic import ZERO, Expr
from mlmc_cli.problems.shapes.base import Functional
from mlmc_cli.problems.shapes.needs import Watching
from mlmc_cli.rows import Row


@dataclass(frozen=True, kw_only=True)
class AtTimes(Functional):
    """Each output at each of the `times`, in that order."""

    value: Expr = ZERO

    @property
    def payout(self) -> Expr:
        return sympy.Add(self.value, *self.outputs.values())

    @cached_property
    def watching(self) -> Watching:
        return Watching(dates=tuple(sorted(set(self.times))))

    @property
    def output_names(self) -> list[Row]:
        return [names | {"time": time} for names in super().output_names for time in self.times]
