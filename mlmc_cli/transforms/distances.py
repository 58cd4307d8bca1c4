"""The distance between the fine and the coarse final state, which gives the strong error.

If a scheme has the strong order q, the root of its mean square falls like h^q.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.base import Walk
from mlmc_cli.methods.walks.events import EventSimulation, EventWalk
from mlmc_cli.methods.walks.grid import GridSimulation, GridWalk
from mlmc_cli.problems.shapes import Terminal
from mlmc_cli.transforms.base import Simulate, Transform


@dataclass(frozen=True)
class Distances(Transform):
    """Sets the payoff aside. A sample's `correction` is the squared Euclidean distance.

    Its `fine` is the squared size of the fine state, which shows how much of that is rounding. It
    needs a finite horizon. Level `setup.base` has no coarse path, and gives 0.
    """

    place = 60
    key = "convergence"

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        bare, level = _without_payoff(setup), level - setup.base
        if bare.problem.sde.jumps:
            return _MeasuredEvents(bare, level)
        return GridSimulation(_MeasuredGrid.of(bare, bare.substeps(level)), level)


@lru_cache(maxsize=8)
def _without_payoff(setup: Setup) -> Setup:
    """Where the payoff has dates, the grids become even, with the same longest step."""
    problem, watching = setup.problem, setup.functional.watching
    bare = replace(setup, problem=replace(problem, functional=Terminal()))
    if not (watching and watching.dates):
        return bare
    return replace(bare, first_steps=math.ceil(problem.horizon / setup.h(setup.base) - 1e-9))


class _Measured(Walk):
    def results(self, stage: Stage, time: Expr) -> tuple[list[Expr], list[Expr]]:
        self.stepper.reveal(stage, time)
        fine, coarse = (stage.latest(self.paths[n].state) for n in (0, -1))
        # A name with a space is that of a component which the payoff has added for its discount.
        own = [n for n, name in enumerate(self.sde.start) if " " not in name]
        distance = sympy.Add(*((fine[n] - coarse[n]) ** 2 for n in own))
        return [distance], [sympy.Add(*(fine[n] ** 2 for n in own))]


class _MeasuredGrid(_Measured, GridWalk):
    pass


class _MeasuredEventWalk(_Measured, EventWalk):
    pass


class _MeasuredEvents(EventSimulation):
    @cached_property
    def walk(self) -> EventWalk:
        return _MeasuredEventWalk.of(self.setup, self.setup.substeps(self.level))
