"""A digital on a half-space with its last step in closed form. After Giles, Debrabant and
Rößler."""

import math
from collections.abc import Sequence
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
from mlmc_cli.paths.coupling import STEP, CoupledPaths, correction, summed
from mlmc_cli.paths.planned import FINE, Planned, finish
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.tree import Fork, Tree
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point
from mlmc_cli.schemes.base import Scheme
from mlmc_cli.schemes.euler import Euler

_TOTAL = sympy.Symbol("total")


@lru_cache(maxsize=32)
def _stages(setup: Setup, substeps: int, forked: bool) -> tuple[Tree, Stage, Stage, list[Symbol]]:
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
    fine, start = [chance(almost, STEP, none)], paths.start()
    if not forked:
        return Tree(paths), start, stage, finish(paths, stage, fine, coarse)
    added, own = paths.guarded(stage, [correction(fine, coarse), fine[0]])
    start.update([_TOTAL], [ZERO])
    stage.update([_TOTAL, FINE], [_TOTAL + added, own])
    return Tree(paths), start, stage, [_TOTAL, FINE]


def smoothing_objection(problem: Problem, scheme: Scheme) -> str | None:
    if not (edge := problem.functional.edge):
        return "Only a digital whose set is a half-space has a last step in closed form."
    if scheme.antithetic:
        return "A last step in closed form draws no increment, so it has no twin."
    if problem.sde.walls:
        return "The closed form of the last step knows of no reflecting wall."
    if not problem.sde.deterministic and not problem.sde.loadings(edge.margin):
        return "No noise acts directly across the set's boundary, so a step cannot smooth it."
    return None


def smoothed_simulation(setup: Setup, level: int, forks: Sequence[Fork] = ()) -> Planned:
    before = setup.steps(level) - setup.substeps(level)
    forks = [
        fork for fork in forks if fork.position < before or (level and fork.position == before)
    ]
    tree, start, last, outputs = _stages(setup, setup.substeps(level), bool(forks))
    paths = tree.paths
    ending = paths.leg(last, level, paths.coarse_steps(level) - 1, moves=True)
    legs = [paths.leg(start, level), *tree.legs(level, forks, ending)]
    return Planned(
        setup,
        level,
        Plan(legs, outputs, totals=outputs[:1] if forks else ()),
        weight=1 / math.prod(fork.copies for fork in forks),
        forks=forks,
        path_work=Plan(tree.legs(level, [], ending), []).cost()[0],
    )
