"""One step of paths that may stop: the test for the boundary, and what each path has earned."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Argument, Exp, Expr, Guard, Less, Select, Symbol
from mlmc_cli.paths.boundary import inside
from mlmc_cli.paths.coupling import STEP, CoupledPaths, Course
from mlmc_cli.paths.drawing import record
from mlmc_cli.paths.setup import Setup

_RUNNING = sympy.Symbol("running")
_HORIZON_IN_STEPS = Argument("last")
VALUE, CLOCK = 0, 1  # rows of a walker


class _Walker(NamedTuple):
    """One path's variables. Its clock counts its own steps, so that it is exact."""

    value: Symbol
    clock: Symbol
    weight: list[Symbol]  # exp(−∫ potential), where there is a potential
    state: list[Symbol]
    alive: Symbol

    @property
    def rows(self) -> list[Symbol]:
        return [self.value, self.clock, *self.weight, *self.state]


class StoppedStep:
    """One coarse step of a fine and a coarse path, or one step of a path alone."""

    def __init__(self, setup: Setup, substeps: int, shift: bool, recording: bool = False) -> None:
        functional = setup.problem.functional
        assert functional.stopping
        self._functional, self._shift = functional.stopping, shift
        self._boundary = functional.payout
        self._paths = paths = CoupledPaths(setup, substeps)
        self.walkers = [self._walker(*each) for each in enumerate(paths.fine + paths.coarse)]
        self._stage = stage = Stage("stopped_step")
        fine, coarse = paths.advance(stage, time=self.walkers[0].clock * STEP)
        for walker, course in zip(self.walkers, fine + coarse, strict=True):
            self._account(walker, course)
        stage.update([_RUNNING], [sympy.Mul(*(stage.updates[w.alive] for w in self.walkers))])
        self._passed = record(paths, stage, fine[0]) if recording else []

    def _walker(self, number: int, state: list[Symbol]) -> _Walker:
        value, clock, weight, alive = sympy.symbols([f"{n}{number}" for n in "vcwa"])
        return _Walker(
            value, clock, [weight] if self._functional.potential != 0 else [], state, alive
        )

    def _account(self, walker: _Walker, course: Course) -> None:
        stage, functional, h = self._stage, self._functional, course.h
        within = inside(self._paths.sde, functional.domain, h if self._shift else None)
        alive, value, clock, weight = ONE, walker.value, walker.clock, sympy.Mul(*walker.weight)

        def while_alive(now: Expr, otherwise: Expr) -> Expr:
            return stage.let(now if alive == 1 else Select(alive, now, otherwise))

        for before, after in zip(course.points, course.points[1:], strict=False):
            gained = value + weight * functional.source.xreplace(before) * h
            if walker.weight:
                weight = stage.let(weight * Exp(-h * functional.potential.xreplace(before)))
            clock = stage.let(clock + alive)
            goes_on = within.xreplace(after)
            if after is course.points[-1]:
                goes_on *= Less(clock, _HORIZON_IN_STEPS * STEP / h - sympy.S.Half)
            goes_on = stage.let(goes_on)
            gained += Select(goes_on, ZERO, weight * self._boundary.xreplace(after))
            witness = sympy.Add(goes_on, *self._paths.state_at(after))
            value = while_alive(Guard(gained, witness), value)
            alive = while_alive(goes_on, ZERO)
        stage.update([walker.value, walker.clock, walker.alive], [value, clock, alive])
        stage.update(walker.weight, [weight] * len(walker.weight))

    def origin(self) -> Array:
        weight, state = [1.0] * len(self.walkers[0].weight), self._paths.sde.start.values()
        return np.array([0.0, 0.0, *weight, *state] * len(self.walkers))[:, None]

    def plan(self, level: int, results_only: bool = False) -> Plan:
        setup = self._paths.setup
        leg = Leg(self._stage, {STEP: setup.h(level), _HORIZON_IN_STEPS: setup.steps(level)})
        inputs = [row for walker in self.walkers for row in walker.rows]
        outputs = [*inputs, *(walker.alive for walker in self.walkers), *self._passed]
        running = None if self._passed else _RUNNING  # a drawing takes one step at a time
        return Plan([leg], inputs[:2] if results_only else outputs, inputs, running=running)


stopped_step = lru_cache(maxsize=32)(StoppedStep)
