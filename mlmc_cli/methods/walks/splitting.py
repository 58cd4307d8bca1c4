"""Fine and coarse paths that stop at a boundary. Giles and Bernal, Algorithm 1.

The two run together to the end of the coarse step in which the first one stops. The survivor then
goes on alone with its own step, in one or more independent copies, whose values are averaged.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.kernel import Backend, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.methods.observers.exits import Exit, ShiftedExit
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Samples, Stretch, Witnesses
from mlmc_cli.methods.walks.base import CoupledPath
from mlmc_cli.methods.walks.loop import (
    MOST_DRAWN,
    RUNNING,
    RUNNING_ROW,
    STEPS_ROW,
    STEPS_TAKEN,
    Ends,
    LoopSimulation,
    LoopWalk,
    run_programs,
)


class _UntilOneStops(LoopWalk):
    def going(self, flags: Sequence[Expr]) -> Expr:
        return sympy.Mul(*flags)

    def alone(self, variables: Array, path: CoupledPath) -> Array:
        """The variables with which one of the paths goes on in a loop of its own."""
        assert isinstance(path.observer, Exit)
        in_place_of = {STEPS_TAKEN: path.observer.steps, RUNNING: path.observer.alive}
        own = [in_place_of.get(row, row) for row in self.rows_of([path])]
        return variables[[self.rows.index(row) for row in own]]


class _Finished(NamedTuple):
    """The results of one path's copies: their mean, the first one's, and the steps they took."""

    mean: Array
    first: Array
    steps: float  # of all copies
    path_steps: float  # of whole paths that end in a first copy


@dataclass(frozen=True)
class StoppedSimulation(LoopSimulation):
    """Its tallies also have the moments `capped`, a correction to the share at the horizon."""

    walk: _UntilOneStops
    splits: int = 1

    @staticmethod
    def of(setup: Setup, level: int, shift: bool, splits: int = 1) -> "StoppedSimulation":
        walk = _UntilOneStops.of(setup, setup.substeps(level), ShiftedExit if shift else Exit)
        return StoppedSimulation(walk, level, splits)

    def _alone(self, level: int) -> "StoppedSimulation":
        observer = type(self.walk.fine[0].observer)
        return StoppedSimulation(_UntilOneStops.of(self.walk.setup, 1, observer), level)

    def program(self, backend: Backend) -> Sequence[Plan]:
        walk = self.walk
        if not walk.coarse:
            return super().program(backend)
        loop = walk.leg(walk.step, self.level, self.last_step(backend))
        return [walk.first, Plan([loop], walk.rows, walk.rows, running=RUNNING)]

    def paid(self, backend: Backend) -> Callable[[Any, Ends], Samples]:
        if not self.walk.coarse:
            return super().paid(backend)
        finish_fine = self._alone(self.level)._finisher(backend, self.splits)
        finish_coarse = self._alone(self.level - 1)._finisher(backend, self.splits)

        def samples(stream: Any, ends: Ends) -> Samples:
            variables, count = ends[0], ends[0].shape[1]
            steps = self.counted(variables[STEPS_ROW], backend)
            fine = finish_fine(stream, self.walk.alone(variables, self.walk.fine[0]))
            coarse = finish_coarse(stream, self.walk.alone(variables, self.walk.coarse[0]))
            steps += fine.steps + coarse.steps
            cost = Cost(
                self.work(steps, count), steps, self.work(fine.path_steps, count), fine.path_steps
            )
            return self.walk.sample_rows(np.vstack([fine.mean - coarse.mean, fine.first])), cost

        return samples

    def _finisher(self, backend: Backend, splits: int) -> Callable[[Any, Array], _Finished]:
        """Takes lone paths to their ends in `splits` copies each, and pays them."""
        _, loop, payment = self.program(backend)
        walk, pay = backend.route(loop).run, backend.route(payment).run
        read, last = len(payment.inputs), self.last_step(backend)
        batch = max(backend.block // (splits * max((read + len(payment.outputs)) // 6, 1)), 1)

        def finish(stream: Any, paths: Array) -> _Finished:
            mean = pay(stream, paths.shape[1], paths[:read])[1:]
            first, steps, path_steps = mean.copy(), 0.0, float(paths[STEPS_ROW].sum())
            survivors = np.flatnonzero((paths[RUNNING_ROW] > 0) & (paths[STEPS_ROW] < last))
            for start in range(0, len(survivors), batch):
                chosen = survivors[start : start + batch]
                ends = walk(stream, splits * len(chosen), paths[:, chosen])
                before = float(paths[STEPS_ROW, chosen].sum())
                steps += self.counted(ends[STEPS_ROW], backend) - splits * before
                path_steps += float(ends[STEPS_ROW, : len(chosen)].sum()) - before
                paid = pay(stream, ends.shape[1], ends)[1:].reshape(len(mean), splits, -1)
                mean[:, chosen] = paid.mean(axis=1)
                first[:, chosen] = paid[:, 0]
            return _Finished(mean, first, steps, path_steps)

        return finish

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses:
        """The exit times of fine paths that run alone."""
        run = run_programs([self._alone(self.level).program(backend)], backend)
        return lambda stream, count: run(stream, count)[0][0] * self.walk.setup.h(self.level)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        stretches, variables = self._follow(stream, NumpyRoute(self.walk.first).run(stream, 1))
        for below, path in enumerate(self.walk.paths if self.walk.coarse else ()):
            alone, source = self._alone(self.level - below), self.walk.alone(variables, path)
            goes_on = source[RUNNING_ROW, 0] > 0 and source[STEPS_ROW, 0] < alone.steps_to_horizon()
            for branch in range(1, self.splits + 1 if goes_on else 0):
                (copy,), _ = alone._follow(stream, source)
                stretches.append(Stretch(stretches[below].path, branch, 0, copy.points))
        return stretches

    def _follow(self, stream: np.random.Generator, variables: Array) -> tuple[list[Stretch], Array]:
        """One sample's points up to the step in which a path stops, and its variables there."""
        walk, size = self.walk, len(self.walk.sde.state)
        stage = Stage("drawn_step")
        passed = walk.record(stage, walk.stepping(stage))
        leg = walk.leg(stage, self.level, min(self.steps_to_horizon(), MOST_DRAWN))
        route = NumpyRoute(Plan([leg], [*walk.rows, *passed], walk.rows))

        def now(below: int) -> tuple[float, list[float]]:
            own = walk.alone(variables, walk.paths[below])[:, 0].tolist()
            return own[STEPS_ROW] * walk.setup.h(self.level - below), own[-size:]

        names = ("fine", "coarse")[: len(walk.paths)]
        stretches = [Stretch(name, 0, None, [now(below)]) for below, name in enumerate(names)]
        while variables[RUNNING_ROW, 0] > 0:
            before = int(variables[STEPS_ROW, 0])
            variables, states = np.split(route.run(stream, 1, variables), [len(walk.rows)])
            taken = range(before + 1, int(walk.alone(variables, walk.fine[0])[0, 0]) + 1)
            times = [step * walk.setup.h(self.level) for step in taken]
            stretches[0].points.extend(zip(times, states.reshape(-1, size).tolist(), strict=False))
            if walk.coarse:
                stretches[1].points.append(now(1))
        return stretches, variables
