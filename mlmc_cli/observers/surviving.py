"""Coupled paths in a domain, each of which carries its chance of not having left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Argument, Less, Maximum, OrZero, Select
from mlmc_cli.observers.account import Account
from mlmc_cli.observers.base import Ending, Observer
from mlmc_cli.observers.staying import staying_chance
from mlmc_cli.observers.stopped_sampler import never_left, steps_to_horizon
from mlmc_cli.observers.stopping import StoppedSimulation
from mlmc_cli.observers.watcher import reached
from mlmc_cli.paths.looping import Ends, Looped
from mlmc_cli.paths.planned import CORRECTION, FINE, corrections_of, numbered
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation, Stretch
from mlmc_cli.paths.stepper import PHASE, STEP, Stepper
from mlmc_cli.paths.tallying import Block, Samples
from mlmc_cli.paths.tree import Fork

_CLOCK, _RUNNING = sympy.symbols("clock running")  # the clock counts fine steps
_LAST = Argument("last")
_MOST_STEPS = 1 << 23  # on level 0, after which a path is given up


class Survivor(Observer):
    """Keeps an `Account` for each path. A path that is outside earns nothing more."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        self.paths = paths = Stepper(setup, substeps)
        self._states = paths.fine + paths.coarse
        self.accounts = [
            Account(setup.problem, name) for name in ("fine0", "coarse")[: len(self._states)]
        ]
        own = [x for account in self.accounts for x in account.rows]
        phase = [PHASE] if setup.problem.needs_phase else []
        self.rows = [_CLOCK, *own, *(x for state in self._states for x in state), *phase, _RUNNING]

    def start(self) -> Stage:
        stage = self.paths.start()
        for account, state in zip(self.accounts, self._states, strict=True):
            account.start(stage, self.paths.sde.point(stage.latest(state), ZERO))
        stage.update([_CLOCK, _RUNNING], [ZERO, ONE])
        return stage

    @cached_property
    def step(self) -> Stage:
        stage, paths = Stage("surviving_step"), self.paths
        rule = paths.setup.problem.functional.stopping
        assert rule
        (fine,), coarse = paths.advance(stage, time=_CLOCK * STEP)
        for account, state, course in zip(
            self.accounts, self._states, [fine, *coarse], strict=True
        ):
            known = () if course is fine else fine.increments
            for number, before in enumerate(course.points[:-1]):
                ends = before, reached(course, number)
                chance = staying_chance(stage, paths.sde, rule.domain, ends, course.h, known)
                account.step(stage, ends, course.h, chance)
            if not paths.setup.scheme.is_exact(paths.sde):  # such steps may fail outside
                (alive,) = stage.latest([account.alive])
                stage.update(state, [Select(alive, stage.updates[x], x) for x in state])
        alive = Maximum(*map(OrZero, stage.latest(account.alive for account in self.accounts)))
        clock = _CLOCK + paths.substeps
        stage.update([_CLOCK, _RUNNING], [clock, alive * Less(clock, _LAST)])
        return stage

    def leg(self, level: int, repeats: int, last_step: float) -> Leg:
        return self.paths.leg(
            self.step, level, 0, repeats, moves=True, extra={_LAST: last_step - 0.5}
        )

    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        return [self.leg(level, self.paths.coarse_steps(level), self.paths.setup.steps(level))]

    def ending(self) -> Ending:
        stage = Stage("payoff")
        fine, *coarse = map(Account.payouts, self.accounts, [stage] * 2, self._states)
        outputs = [*numbered(CORRECTION, len(fine)), *numbered(FINE, len(fine) - 1)]
        stage.update(outputs, [*corrections_of([fine], coarse), *fine[:-1]])
        return Ending(stage, outputs)


_survivor = lru_cache(maxsize=32)(Survivor)


def _named(outputs: Array) -> dict[str, Array]:
    count = len(outputs) // 2
    return {
        "correction": outputs[:count],
        "fine": outputs[count + 1 :],
        "capped": outputs[count : count + 1],
    }


@dataclass(frozen=True)
class _Surviving(Simulation):
    setup: Setup
    level: int

    @property
    def observer(self) -> Survivor:
        return _survivor(self.setup, self.setup.substeps(self.level))

    @property
    def width(self) -> int:
        return 3 * len(self.setup.problem.functional.output_names)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return StoppedSimulation(self.setup, self.level, shift=False, splits=1).draw(stream)


@dataclass(frozen=True)
class SurvivalToHorizon(_Surviving):
    """Every path takes all the steps up to the horizon, so that Sobol points can drive it."""

    @cached_property
    def fixed_plan(self) -> Plan:
        return self.observer.plan(self.level)

    @property
    def cost(self) -> Cost:
        work, steps = self.fixed_plan.cost()
        return Cost(work, steps, work, steps)

    def samples(self, backend: Backend) -> Block:
        run, cost = backend.route(self.fixed_plan).run, self.cost
        return lambda stream, count: (_named(run(stream, count)), cost * count)


@dataclass(frozen=True)
class SurvivalToExit(_Surviving, Looped):
    """A sample ends once its fine and its coarse path are both outside."""

    @property
    def _last_step(self) -> float:
        most = _MOST_STEPS * self.setup.refinement**self.level
        return min(steps_to_horizon(self.setup, self.level), most)

    @cached_property
    def program(self) -> Sequence[Plan]:
        observer, level = self.observer, self.level
        rows, (first, (last, outputs, _)) = observer.rows, observer.ends
        assert last
        return [
            Plan([observer.paths.leg(first, level)], rows),
            Plan([observer.leg(level, 1, self._last_step)], rows, rows, running=_RUNNING),
            Plan([Leg(last)], [*rows, *outputs], rows),
        ]

    def paid(self, variables: Array, kept: Ends) -> Samples:
        clocks, last = variables[0], self._last_step
        if clocks.max() >= last and last < steps_to_horizon(self.setup, self.level):
            raise never_left(last * self.setup.h(self.level), last)
        steps = float(clocks.sum())
        work = steps * self.observer.paths.motions + len(clocks) * self.program[0].cost()[0]
        return _named(kept[0]), Cost(work, steps, work, steps)

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Callable[[Any, int], Array]:
        return StoppedSimulation(self.setup, self.level, True, 1).witnesses(backend, seen)
