"""Exact steps for geometric and linear components."""

from collections.abc import Sequence
from functools import lru_cache

import sympy

from mlmc_cli.engine.symbolic import ZERO, Exp, Expr, Symbol, gradient, variables
from mlmc_cli.paths.scheme import Accuracy
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Row, Sde, per_unit
from mlmc_cli.schemes.euler import Euler
from mlmc_cli.schemes.linear_flow import linear_flow


@lru_cache(maxsize=32)
def _proportional(sde: Sde) -> dict[Symbol, tuple[Expr, Row]]:
    """The components that are a factor of each of their coefficients, with the other factors."""
    found: dict[Symbol, tuple[Expr, Row]] = {}
    for x, row in sde.rows.items():
        growth, loadings = per_unit(sde.drifts[x], x), {k: per_unit(b, x) for k, b in row.items()}
        powers = [p for each in (growth, *loadings.values()) for p in each.atoms(sympy.Pow)]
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

    def suits(self, problem: Problem) -> bool:
        sde, functional = problem.sde, problem.functional.by_dates or problem.functional
        if sde.square_root or not self.is_exact(sde) or self.payoff_objection(problem):
            return False
        if functional.stopping or (functional.watching and functional.watching.watches):
            # Between its steps, a component that only decays is followed no better than by Euler,
            # and draws more. Coupled components may oscillate, where Euler's steps add energy.
            coupled = any(sde.jacobian[x].keys() - {x} for x in linear_flow(sde).components)
            return coupled or not linear_flow(sde).components
        return True

    def payoff_objection(self, problem: Problem) -> str | None:
        if problem.sde.jumps and linear_flow(problem.sde).components:
            return "A linear flow is exact for steps of one length, and jumps cut them. Use euler."
        return None

    def tames(self, sde: Sde) -> bool:
        solved = {*_proportional(sde), *linear_flow(sde).components}
        return bool(sde.superlinear_pulls.keys() - solved)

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
