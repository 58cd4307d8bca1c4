"""Exact steps for geometric and linear components."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Computed,
    Exp,
    Expr,
    Item,
    Stepwise,
    Symbol,
    computed,
    gradient,
    parts,
    variables,
)
from mlmc_cli.methods.scheme import Accuracy, Dynamics
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.methods.schemes.gaussian_law import symmetric_root
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Row, Sde, per_unit


@lru_cache(maxsize=32)
def _proportional(sde: Sde) -> dict[Symbol, tuple[Expr, Row]]:
    """The components that are a factor of each of their coefficients, with the other factors."""
    found: dict[Symbol, tuple[Expr, Row]] = {}
    for x, row in sde.rows.items():
        growth, loadings = per_unit(sde.drifts[x], x), {k: per_unit(b, x) for k, b in row.items()}
        powers = [p for each in (growth, *loadings.values()) for p in parts(each, sympy.Pow)]
        if (
            row
            and x not in sde.walls
            and not any(p.base == x and p.exp.is_negative for p in powers)
        ):
            found[x] = growth, loadings
    return found


@register
class Exponential(Euler):
    """Exact for GBM, Brownian motion and Ornstein–Uhlenbeck, in any dimension.

    A component whose coefficients are proportional to it steps in its logarithm, a linear drift
    follows its own flow, and any other component takes an Euler step.
    """

    name = "exponential"
    preference = 3
    shortcut = True

    def _others(self, sde: Sde) -> list[Symbol]:
        solved = {*sde.lognormal, *linear_flow(sde).components}
        return [x for x in sde.state if x not in solved]

    def is_exact(self, sde: Sde) -> bool:
        rest = [each for x in self._others(sde) for each in (sde.drifts[x], *sde.rows[x].values())]
        return not sde.walls and not any(map(variables, [*rest, *linear_flow(sde).forcing]))

    def drawback(self, problem: Problem, dynamics: Dynamics) -> str | None:
        sde, functional = problem.sde, problem.functional.by_dates or problem.functional
        if sde.square_root or not self.is_exact(sde):
            return "Its steps are not exact for this equation."
        linear = linear_flow(sde).components
        is_watched = functional.stopping or (functional.watching and functional.watching.watches)
        # Coupled components may oscillate, where Euler's steps add energy.
        if is_watched and linear and not any(sde.jacobian[x].keys() - {x} for x in linear):
            return "Between its steps it follows a decay no better than euler, and draws more."
        return self.payoff_objection(problem)

    def payoff_objection(self, problem: Problem) -> str | None:
        if problem.sde.jumps and linear_flow(problem.sde).components:
            return "A linear flow is exact for steps of one length, and jumps cut them. Use euler."
        return None

    def tames(self, sde: Sde) -> bool:
        solved = {*_proportional(sde), *linear_flow(sde).components}
        return bool(sde.nonlinear_pulls.keys() - solved)

    def further_normals(self, sde: Sde) -> int:
        return linear_flow(sde).further_normals

    def reaction_rate(self, sde: Sde, of_equation: float) -> float:
        reacting = [
            x
            for x in self._others(sde)
            if sde.jacobian[x] or any(map(gradient, sde.rows[x].values()))
        ]
        return of_equation if reacting or sde.walls else 0.0

    def accuracy(self, sde: Sde) -> Accuracy:
        rows = [_proportional(sde).get(x, (ZERO, row))[1] for x, row in sde.rows.items()]
        additive = not any(sde.loadings(b) for row in rows for b in row.values())
        return Accuracy.FIRST if additive else Accuracy.HALF

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        moved = dict(zip(sde.state, super().step(sde, point, h, increments), strict=True))
        for x, (growth, loadings) in _proportional(sde).items():
            trend = (growth - sde.noise.variance(loadings) / 2).xreplace(point) * h
            noise = (b.xreplace(point) * increments[k] for k, b in loadings.items())
            moved[x] = point[x] * Exp(sympy.Add(trend, *noise))
        return list((moved | linear_flow(sde).step(point, h, increments)).values())


_MOST_COMPONENTS = 32  # the step is a dense matrix


def linear_components(sde: Sde) -> list[Symbol]:
    """Those with constant noise, whose drift is linear in themselves; none if all only drift."""
    found = [
        x
        for x, row in sde.rows.items()
        if x not in sde.walls
        and len(sde.jacobian[x]) <= _MOST_COMPONENTS
        and not any(map(variables, [*row.values(), *sde.jacobian[x].values()]))
        and not any(variables(step) - {TIME} for step in parts(sde.drifts[x], Stepwise))
    ]
    while outside := [x for x in found if not sde.jacobian[x].keys() <= set(found)]:
        found = [x for x in found if x not in outside]
    return found if any(sde.jacobian[x] for x in found) and len(found) <= _MOST_COMPONENTS else []


class LinearFlow:
    """The exact step of the components with a linear drift and constant noise."""

    def __init__(self, sde: Sde) -> None:
        self._sde, self.components = sde, linear_components(sde)
        origin = dict.fromkeys(self.components, ZERO)
        self.forcing = [sde.drifts[x].xreplace(origin) for x in self.components]
        self.motions = sorted({k for x in self.components for k in sde.rows[x]})
        self._tables = (
            [[sde.jacobian[x].get(y, ZERO) for y in self.components] for x in self.components],
            [[sde.rows[x].get(k, ZERO) for k in self.motions] for x in self.components],
            [[sde.noise.correlation(j, k) for k in self.motions] for j in self.motions],
        )
        entries = [entry for table in self._tables for row in table for entry in row]
        self._numbers = [each for each in dict.fromkeys(entries) if each != 0]

    @cached_property
    def _flow(self) -> type[Computed]:
        return computed("Flow", lru_cache(maxsize=256)(self._matrices))

    @property
    def further_normals(self) -> int:
        return len(self.components) if self.motions else 0

    def step(self, point: Point, h: Expr, increments: Sequence[Expr]) -> dict[Symbol, Expr]:
        inputs = (
            [point[x] for x in self.components],
            [each.xreplace(point) for each in self.forcing],
            [increments[k] for k in self.motions],
            increments[self._sde.noise.count :][: self.further_normals],
        )
        values = [value for row in inputs for value in row]
        matrices = self._flow(h, *self._numbers)
        return {
            x: sympy.Add(*(Item(matrices, i * len(values) + j) * v for j, v in enumerate(values)))
            for i, x in enumerate(self.components)
        }

    def _matrices(self, h: float, *numbers: float) -> Array:
        """For each component, the factors on the state, the forcing and both kinds of increment.

        They follow from the joint law of x and W. Van Loan, IEEE Transactions on Automatic Control
        23 (1978).
        """
        from scipy.linalg import expm  # slow to import

        n, m = len(self.components), len(self.motions)
        known = {ZERO: 0.0, **dict(zip(self._numbers, numbers, strict=True))}
        slopes, loadings, correlations = (
            np.reshape([[known[each] for each in row] for row in table], shape)
            for table, shape in zip(self._tables, [(n, n), (n, m), (m, m)], strict=True)
        )
        size = 2 * n + m  # x, W and f
        generator, noise = np.zeros((size, size)), np.eye(size, m, -n)
        generator[:n, :n], noise[:n] = slopes, loadings
        # A short step is doubled, because Van Loan's formula overflows for a stiff drift.
        doublings = math.ceil(math.log2(max(np.abs(generator).sum(axis=1).max() * h, 1)))
        generator[:n, n + m :] = np.eye(n)
        spread = noise @ correlations @ noise.T
        scale = np.abs(spread).max() or 1.0
        whole = expm(
            np.block([[-generator, spread / scale], [0 * spread, generator.T]]) * h / 2**doublings
        )
        flow = whole[size:, size:].T
        covariance = scale * flow @ whole[:size, size:]
        for _ in range(doublings):
            flow, covariance = flow @ flow, covariance + flow @ covariance @ flow.T
        shared = covariance[:n, n : n + m]
        driven = shared @ np.linalg.pinv(covariance[n : n + m, n : n + m], 1e-12)
        rest = symmetric_root((covariance[:n, :n] - driven @ shared.T) / h)
        return np.hstack(
            [flow[:n, :n], flow[:n, n + m :], driven, rest[:, : n if m else 0]]
        ).ravel()


linear_flow = lru_cache(maxsize=32)(LinearFlow)
