"""Shapes that need the final state alone."""

from dataclasses import dataclass

import sympy

from mlmc_cli.engine.symbolic import ZERO, Expr
from mlmc_cli.problems.shapes.base import Edge, Functional


@dataclass(frozen=True, kw_only=True)
class _OfFinalState(Functional):
    value: Expr = ZERO

    @property
    def payout(self) -> Expr:
        return sympy.Add(self.value, *self.outputs.values())


@dataclass(frozen=True, kw_only=True)
class Terminal(_OfFinalState):
    """A function of the final state."""


@dataclass(frozen=True, kw_only=True)
class HalfSpace(Terminal):
    """`amount` where `margin`, an affine function of the final state, is positive."""

    margin: Expr
    amount: Expr

    @property
    def edge(self) -> Edge:
        return Edge(self.margin, self.amount)


@dataclass(frozen=True, kw_only=True)
class Band(Terminal):
    """A fixed amount between two parallel planes."""

    edges: Edge

    @property
    def edge(self) -> Edge:
        return self.edges


@dataclass(frozen=True, kw_only=True)
class Distribution(_OfFinalState):
    """For each threshold, whether `value` is at most that at the final time."""
