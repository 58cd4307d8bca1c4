"""Fine and coarse paths that stop at a boundary. Giles and Bernal, Algorithm 1.

The two run together to the end of the coarse step in which the first one stops. The survivor then
goes on alone with its own step, in one or more independent copies, whose values are averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.engine.moments import Cost, Moments, Tally
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import ONE, ZERO, Argument, Exp, Expr, Guard, Less, Select, Symbol
from mlmc_cli.estimators.base import Sampler, Setup, Simulation, Stretch
from mlmc_cli.estimators.boundary import inside
from mlmc_cli.estimators.coupling import STEP, CoupledPaths, Course
from mlmc_cli.estimators.drawing import record
from mlmc_cli.estimators.planned import blocks
from mlmc_cli.problems.functionals import Stopped

_RUNNING = sympy.Symbol("running")
_HORIZON_IN_STEPS = Argument("last")
_VALUE, _CLOCK = 0, 1  # rows of a walker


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


class _Kernel:
    """One coarse step of a fine and a coarse path, or one step of a path alone."""

    def __init__(self, setup: Setup, substeps: int, shift: bool, recording: bool = False) -> None:
        functional = setup.problem.functional
        assert isinstance(functional, Stopped)
        self._functional, self._shift = functional, shift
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
            gained += Select(goes_on, ZERO, weight * functional.boundary.xreplace(after))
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


_kernel = lru_cache(maxsize=32)(_Kernel)


@dataclass(frozen=True)
class StoppedSimulation(Simulation):
    setup: Setup
    level: int
    shift: bool
    splits: int
    cost = None

    def sampler(self, backend: Backend) -> Sampler:
        setup, level, splits = self.setup, self.level, self.splits
        sde, substeps = setup.problem.sde, setup.substeps(level)
        motions = 0 if sde.deterministic else sde.noise.count
        alone, together = _kernel(setup, 1, self.shift), _kernel(setup, substeps, self.shift)
        own_levels = [level, level - 1] if level else [level]
        lone_routes = [backend.route(alone.plan(each, results_only=True)) for each in own_levels]
        joint_route = backend.route(together.plan(level))
        power_sums = backend.summer()
        origin, rows = together.origin(), len(alone.origin())

        def tally(correction: Array, fine: Array, steps: float, path_steps: float) -> Tally:
            sums = power_sums(np.stack([correction, fine]) if level else fine[None])
            moments = {"correction": sums[:1], "fine": sums[-1:]}
            cost = Cost(steps * motions, steps, path_steps * motions, path_steps)
            return Tally({name: Moments(len(fine), each) for name, each in moments.items()}, cost)

        def single(stream: Any, count: int) -> Tally:
            value, clock = lone_routes[0].run(stream, count, origin)
            steps = float(clock.sum())
            return tally(value, value, steps, steps)

        def coupled(stream: Any, count: int) -> Tally:
            outputs = joint_route.run(stream, count, origin)
            fine, coarse = outputs[:rows], outputs[rows : 2 * rows]
            steps = substeps * float(coarse[_CLOCK].sum())
            first_copy = fine[:2].copy()
            for walker, alive, route in zip((fine, coarse), outputs[-2:], lone_routes, strict=True):
                survivors, batch = np.flatnonzero(alive > 0), max(backend.block // splits, 1)
                for first in range(0, len(survivors), batch):
                    chosen = survivors[first : first + batch]
                    source = walker[:, chosen]
                    ends = route.run(stream, splits * len(chosen), source)
                    steps += float(ends[_CLOCK].sum() - splits * source[_CLOCK].sum())
                    walker[_VALUE, chosen] = ends[_VALUE].reshape(splits, -1).mean(axis=0)
                    if walker is fine:
                        first_copy[:, chosen] = ends[:, : len(chosen)]
            value, clock = first_copy
            return tally(fine[_VALUE] - coarse[_VALUE], value, steps, float(clock.sum()))

        def sample(stream: Any, count: int) -> Tally:
            # Wide blocks, because lanes fall idle at the end of each.
            sizes = blocks(count, backend, max(rows // 2, 2))
            with np.errstate(all="ignore"):
                return Tally.pooled([(coupled if level else single)(stream, n) for n in sizes])

        return sample

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        stretches, walkers, alive = self._follow(stream, self.level, self.level > 0, None)
        for own_level, parent, walker, goes_on in zip(
            (self.level, self.level - 1), list(stretches), walkers, alive, strict=False
        ):
            for branch in range(1, self.splits + 1 if goes_on > 0 else 0):
                (copy,), _, _ = self._follow(stream, own_level, False, walker)
                stretches.append(Stretch(parent.path, branch, 0, copy.points))
        return stretches

    def _follow(
        self, stream: np.random.Generator, level: int, coupled: bool, source: Array | None
    ) -> tuple[list[Stretch], Sequence[Array], Array]:
        """Paths up to the step in which one stops, then their variables and which are alive."""
        setup, size = self.setup, len(self.setup.problem.sde.state)
        kernel = _kernel(setup, setup.refinement if coupled else 1, self.shift, recording=True)
        route, source = (
            NumpyRoute(kernel.plan(level)),
            kernel.origin() if source is None else source,
        )
        count, rows = len(kernel.walkers), len(source)

        def point(walker: Array, own_level: int) -> tuple[float, list[float]]:
            return float(walker[_CLOCK, 0]) * setup.h(own_level), walker[-size:, 0].tolist()

        walkers = np.split(source, count)
        stretches = [
            Stretch(("fine", "coarse")[number], 0, None, [point(walker, level - number)])
            for number, walker in enumerate(walkers)
        ]
        alive = np.ones(count)
        while alive.min() > 0:
            clock = int(source[_CLOCK, 0])
            source, flags, passed = np.split(route.run(stream, 1, source), [rows, rows + count])
            walkers, alive = np.split(source, count), flags[:, 0]
            states = passed.reshape(-1, size).tolist()[: int(source[_CLOCK, 0]) - clock]
            times = (setup.h(level) * (clock + 1 + number) for number in range(len(states)))
            stretches[0].points.extend(zip(times, states, strict=True))
            if coupled:
                stretches[1].points.append(point(walkers[1], level - 1))
        return stretches, walkers, alive
