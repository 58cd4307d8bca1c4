"""A digital with its last step in closed form. After Giles, Debrabant and Rößler."""

from functools import lru_cache

import sympy

from mlmc_cli.engine.kernel import Plan, Stage
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Expr,
    Guard,
    Less,
    NormalCdf,
    Select,
    Symbol,
    parameter,
)
from mlmc_cli.estimators.base import Estimator
from mlmc_cli.paths.coupling import STEP, CoupledPaths, summed
from mlmc_cli.paths.planned import Planned, finish
from mlmc_cli.paths.rates import SMOOTHED_JUMP, Rates
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.paths.tree import Tree
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.shapes.terminal import HalfSpace
from mlmc_cli.schemes import Scheme
from mlmc_cli.schemes.euler import Euler


@lru_cache(maxsize=32)
def _stages(setup: Setup, substeps: int) -> tuple[Tree, Stage, Stage, list[Symbol]]:
    sde, digital = setup.problem.sde, setup.problem.functional.edge
    assert digital
    paths, stage = CoupledPaths(setup, substeps), Stage("last_step")
    margin = digital.margin.xreplace({TIME: parameter("horizon", setup.problem.horizon)})

    def chance(point: Point, h: Expr, known: list[Expr]) -> Expr:
        """Of ending inside, after an Euler step whose noise is known but for one fine step."""
        point = paths.before_step(point, h)
        loadings = {k: stage.let(g.xreplace(point)) for k, g in sde.loadings(margin).items()}
        end = Euler().step(sde, point, h, [sympy.sqrt(STEP) * unit for unit in known])
        mean = stage.let(margin.xreplace(sde.point(end, TIME)))
        spread = stage.let(sympy.sqrt(STEP * sde.noise.variance(loadings)))
        smooth = Select(spread, NormalCdf(mean / spread), Less(ZERO, mean))
        return digital.amount * Guard(smooth, mean + spread)

    none, increments = [ZERO] * paths.motions, paths.noise(stage, substeps - 1)
    almost = paths.walk(stage, paths.fine[0], TIME, STEP, increments).points[-1]
    coarse = [
        chance(sde.point(state, TIME), substeps * STEP, summed(stage, increments))
        for state in paths.coarse
    ]
    outputs = finish(paths, stage, [chance(almost, STEP, none)], coarse)
    return Tree(paths), paths.start(), stage, outputs


@register
class Conditional(Estimator):
    """For a digital on a half-space: the last step is integrated in closed form."""

    name = "conditional"
    handles = (HalfSpace,)
    scope = "a digital whose set is a half-space, such as mean(x) > 1"
    preference = 15
    fewest_steps = 1

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        if not (edge := problem.functional.edge) or scheme.own_law:
            return super().objection(problem, scheme)
        if scheme.antithetic:
            return "The conditional estimator leaves the last increment undrawn, so it has no twin."
        if problem.sde.walls:
            return "The closed form of the last step knows of no reflecting wall."
        if not problem.sde.deterministic and not problem.sde.loadings(edge.margin):
            return "No noise acts directly across the set's boundary, so a step cannot smooth it."
        return None

    def keeps_exact(self, setup: Setup) -> bool:
        return setup.problem.sde.constant

    def rates(self, setup: Setup) -> Rates:
        return Rates(1.0, SMOOTHED_JUMP[setup.accuracy], kurtosis=0.5)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        tree, start, last, outputs = _stages(setup, setup.substeps(level))
        paths = tree.paths
        before = paths.coarse_steps(level) - 1
        legs = [paths.leg(start, level), *tree.between(level, 0, before * paths.substeps)]
        legs.append(paths.leg(last, level, before, moves=True))
        return Planned(setup, level, Plan(legs, outputs))
