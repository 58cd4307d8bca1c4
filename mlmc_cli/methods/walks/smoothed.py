"""A digital with its last step in closed form. Giles, Debrabant and Rößler (2019)."""

from collections.abc import Sequence

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import TIME, ZERO, Expr, Guard, Less, NormalCdf, Select
from mlmc_cli.methods.scheme import Scheme, bridge_objection
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP
from mlmc_cli.methods.walks.grid import Fork, GridSimulation, GridWalk
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point


class SmoothedWalk(GridWalk):
    """Takes ordinary steps up to the last one, which gives the payoff's conditional mean."""

    steps_in_payment = 1

    def payouts(self, stage: Stage, time: Expr) -> list[list[Expr]]:
        increments = self.stepper.noise(stage, self.substeps - 1)
        almost = self.stepper.walk(stage, self.fine[0].state, TIME, STEP, increments).points[-1]
        paid = [self._mean(stage, almost, STEP, [ZERO] * self.stepper.motions)]
        for path in self.coarse:
            known = [stage.let(sympy.Add(*parts)) for parts in zip(*increments, strict=True)]
            paid.append(
                self._mean(stage, self.sde.point(path.state, TIME), self.substeps * STEP, known)
            )
        return [[each] for each in paid]

    def _mean(self, stage: Stage, point: Point, h: Expr, known: list[Expr]) -> Expr:
        """The mean payoff after an Euler step whose noise is known but for one fine step."""
        sde, digital = self.sde, self.setup.problem.functional.edge
        assert digital
        margin = digital.margin.xreplace({TIME: self.horizon})
        point = self.stepper.before_step(point, h)
        loadings = {k: stage.let(g.xreplace(point)) for k, g in sde.loadings(margin).items()}
        end = Euler().step(sde, point, h, [sympy.sqrt(STEP) * unit for unit in known])
        mean = stage.let(margin.xreplace(sde.point(end, TIME)))
        spread = stage.let(sympy.sqrt(STEP * sde.noise.variance(loadings)))
        chance = _above_zero(mean, spread)
        if digital.far_margin is not None:  # the two margins add up to the band's width
            chance -= _above_zero(mean - (digital.margin + digital.far_margin), spread)
        return digital.amount * Guard(chance, mean + spread)


def _above_zero(mean: Expr, spread: Expr) -> Expr:
    return Select(spread, NormalCdf(mean / spread), Less(ZERO, mean))


def smoothing_objection(problem: Problem, scheme: Scheme) -> str | None:
    if not (edge := problem.functional.edge):
        return "Only a digital whose set is a half-space or a band has a last step in closed form."
    if scheme.antithetic:
        return "A last step in closed form draws no increment, so it has no twin."
    if problem.sde.walls:
        return "The closed form of the last step knows of no reflecting wall."
    if not problem.sde.deterministic and not problem.sde.loadings(edge.margin):
        return "No noise acts directly across the set's boundary, so a step cannot smooth it."
    return bridge_objection(scheme, problem.sde)


def smoothed_simulation(setup: Setup, level: int, forks: Sequence[Fork] = ()) -> GridSimulation:
    before = setup.steps(level) - setup.substeps(level)
    forks = [
        fork for fork in forks if fork.position < before or (level and fork.position == before)
    ]
    return GridSimulation(SmoothedWalk.of(setup, setup.substeps(level)), level, forks)
