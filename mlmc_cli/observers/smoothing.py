"""A digital on a half-space with its last step in closed form. After Giles, Debrabant and
Rößler."""

import math
from collections.abc import Sequence
from functools import lru_cache

import sympy

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Expr,
    Guard,
    Less,
    NormalCdf,
    Select,
    parameter,
)
from mlmc_cli.observers.base import Ending, Observer
from mlmc_cli.paths.planned import FINE, Planned, finish
from mlmc_cli.paths.scheme import Scheme
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import STEP, Stepper, correction, summed
from mlmc_cli.paths.tree import Fork, Tree
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point
from mlmc_cli.schemes.euler import Euler

_TOTAL = sympy.Symbol("total")


def _last_step(paths: Stepper, stage: Stage) -> tuple[list[Expr], list[Expr]]:
    """The chance that the fine path, and the coarse path if any, ends in the set."""
    setup, substeps = paths.setup, paths.substeps
    sde, digital = setup.problem.sde, setup.problem.functional.edge
    assert digital
    margin = digital.margin.xreplace({TIME: parameter("horizon", setup.problem.horizon)})

    def above(mean: Expr, spread: Expr) -> Expr:
        return Select(spread, NormalCdf(mean / spread), Less(ZERO, mean))

    def chance(point: Point, h: Expr, known: list[Expr]) -> Expr:
        """Of ending inside, after an Euler step whose noise is known but for one fine step."""
        point = paths.before_step(point, h)
        loadings = {k: stage.let(g.xreplace(point)) for k, g in sde.loadings(margin).items()}
        end = Euler().step(sde, point, h, [sympy.sqrt(STEP) * unit for unit in known])
        mean = stage.let(margin.xreplace(sde.point(end, TIME)))
        spread = stage.let(sympy.sqrt(STEP * sde.noise.variance(loadings)))
        smooth = above(mean, spread)
        if digital.far_margin is not None:  # the two margins add up to the band's width
            smooth -= above(mean - (digital.margin + digital.far_margin), spread)
        return digital.amount * Guard(smooth, mean + spread)

    none, increments = [ZERO] * paths.motions, paths.noise(stage, substeps - 1)
    almost = paths.walk(stage, paths.fine[0], TIME, STEP, increments).points[-1]
    coarse = [
        chance(sde.point(state, TIME), substeps * STEP, summed(stage, increments))
        for state in paths.coarse
    ]
    return [chance(almost, STEP, none)], coarse


class _Smoothed(Observer):
    """Takes ordinary steps up to the last one, which gives the payoff's conditional mean."""

    def __init__(self, setup: Setup, substeps: int, forked: bool) -> None:
        self.paths, self._last = Stepper(setup, substeps), Stage("last_step")
        self._tree, self._totals = Tree(self.paths), [_TOTAL] if forked else []

    def start(self) -> Stage:
        stage = self.paths.start()
        stage.update(self._totals, [ZERO] * len(self._totals))
        return stage

    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        last = self.paths.leg(self._last, level, self.paths.coarse_steps(level) - 1, moves=True)
        return self._tree.legs(level, forks, last)

    def ending(self) -> Ending:
        paths, stage = self.paths, self._last
        fine, coarse = _last_step(paths, stage)
        if not self._totals:
            return Ending(None, finish(paths, stage, [fine], [coarse] if coarse else []))
        added, own = paths.guarded(stage, [correction(fine, coarse), fine[0]])
        stage.update([_TOTAL, FINE], [_TOTAL + added, own])
        return Ending(None, [_TOTAL, FINE], self._totals)


_smoothed = lru_cache(maxsize=32)(_Smoothed)


def smoothing_objection(problem: Problem, scheme: Scheme) -> str | None:
    if not (edge := problem.functional.edge):
        return "Only a digital whose set is a half-space or a band has a last step in closed form."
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
    observer = _smoothed(setup, setup.substeps(level), bool(forks))
    return Planned(
        setup,
        level,
        observer.plan(level, forks),
        weight=1 / math.prod(fork.copies for fork in forks),
        forks=forks,
        path_work=Plan(observer.legs(level, []), []).cost()[0],
    )
