"""Weighted sums of several simulations of one level, on the same random numbers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Samples, Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.transforms.base import Need, Simulate, Transform, Wrapped

# Rows whose own value is wanted beside their derivative, for the derivative of a statistic.
_ALSO_AS_MEANS = {"first", "near", "far"}


_THINNING = 4  # near the best for a payoff with jumps, where it saves 30% of the work
_FEWEST_TO_THIN = 1024  # samples in a block: a pilot is not worth further kernels


class Stencil(NamedTuple):
    """A difference formula: the derivative is the weighted sum of these problems' values."""

    problems: list[Problem]
    weights: Array  # a row for the derivative, and for a wide bump one for its bias
    bump: float

    @property
    def pathwise(self) -> bool:
        return len(self.weights) == 1

    def less(self, other: "Stencil") -> "Stencil":
        """The formula for this derivative minus the other's."""
        theirs = np.zeros((len(self.weights), len(other.problems)))
        theirs[0] = -other.weights[0]
        weights = np.hstack([self.weights, theirs])
        return Stencil([*self.problems, *other.problems], weights, self.bump)


@dataclass(frozen=True)
class Differences(Transform):
    """Applies a stencil. `Differenced` explains `in_step` and `thinned`."""

    place = 30
    key = "derivative"
    stencil: Stencil
    order: int
    unit: float  # what turns the derivative into a change of the value
    in_step: bool = False
    thinned: bool = False

    @property
    def needs(self) -> Collection[Need]:
        return [Need.SECOND_DERIVATIVES] if self.order > 1 else []

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        parts = [inner(setup.of_problem(problem), level) for problem in self.stencil.problems]
        return Differenced(parts[0], parts, self.stencil.weights, self.in_step, self.thinned)

    def event_sizes(self, sizes: Array) -> Array:
        if self.stencil.pathwise:
            return sizes / self.unit
        whole, bias = self.stencil.weights
        return sizes * np.abs(whole[bias != 0]).max()


def _combined(found: Sequence[Samples], weights: Array) -> Samples:
    def combined(name: str) -> Array:
        # Against the first part, so that a payoff which does not move gives an exact zero.
        first, *others = (rows[name] for rows, _ in found)
        return np.tensordot(weights[:, 1:], np.subtract(others, first), 1)

    rows = dict(zip(("correction", "residual"), combined("correction"), strict=False))
    others = found[0][0].keys() - {"correction", "capped"}
    rows |= {name: combined(name)[0] for name in sorted(others)}
    for name in sorted(others & _ALSO_AS_MEANS):
        rows[f"mean {name}"] = np.mean([own[name] for own, _ in found], axis=0)
    return rows, sum((cost for _, cost in found), Cost())


@dataclass(frozen=True)
class Differenced(Wrapped):
    """A difference formula, sample by sample.

    `weights` has a row for the derivative. A second row, for the bias of its bump, gives the
    moments `residual`. Parts that are `in_step` draw equally many numbers on every path, so each
    can run by itself, with the kernels of the value.

    The bias is a small term, and its wider bump doubles the paths. So if the formula is `thinned`,
    only one sample in four takes that bump, with four times the weight. The mean stays the same.
    """

    parts: Sequence[Simulation]
    weights: Array
    in_step: bool = False
    thinned: bool = False

    @property
    def cost(self) -> Cost | None:
        costs = [cost for part in self.parts if (cost := part.cost)]
        return sum(costs, Cost()) if costs else None

    def samples(self, backend: Backend) -> Block:
        together = Simulation.together if self.in_step else self.parts[0].together
        run_all = together(self.parts, backend)
        if not self.thinned:
            return lambda stream, count: _combined(run_all(stream, count), self.weights)

        whole, bias = self.weights
        near = np.flatnonzero(np.abs(whole - bias) > 1e-9 * np.abs(whole)).tolist()
        run_near = cache(lambda: together([self.parts[n] for n in near], backend))

        def block(stream: Any, count: int) -> Samples:
            if count <= _FEWEST_TO_THIN:
                return _combined(run_all(stream, count), self.weights)
            some = count // _THINNING
            scaled = bias * count / some
            first, cost = _combined(
                run_all(stream, some), np.array([whole - bias + scaled, scaled])
            )
            weights = np.array([whole - bias, 0 * bias])[:, near]
            rest, more = _combined(run_near()(stream, count - some), weights)
            return {name: np.hstack([first[name], rest[name]]) for name in first}, cost + more

        return block

    @property
    def width(self) -> int:
        total = sum(part.width for part in self.parts)
        # A loop waits for the last paths of each block, so large blocks save it more time than
        # the cache would.
        return 2 * total if self.cost else max(total // 2, 1)
