"""Fine and coarse paths that stop at a boundary. Giles and Bernal, Algorithm 1.

The two run together to the end of the coarse step in which the first one stops. The survivor then
goes on alone with its own step, in one or more independent copies, whose values are averaged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.moments import Cost, Moments, Tally
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.errors import LimitError
from mlmc_cli.paths.coupling import CoupledPaths
from mlmc_cli.paths.planned import blocks
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Sampler, Simulation, Stretch
from mlmc_cli.paths.stopped_step import CLOCK, WITHIN, stopped_step

_MOST_DRAWN = 200_000  # steps
_PATIENCE = 0.25  # of a chunk's work: the steps on level 0 after which one path is given up


@dataclass(frozen=True)
class StoppedSimulation(Simulation):
    """Its tallies also have the moments `capped`, a correction to the share at the horizon."""

    setup: Setup
    level: int
    shift: bool
    splits: int
    cost = None

    def sampler(self, backend: Backend) -> Sampler:
        return _StoppedSampler(self, backend).sample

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
        kernel = stopped_step(setup, setup.refinement if coupled else 1, self.shift, recording=True)
        route = NumpyRoute(kernel.plan(level, min(_steps_to_horizon(setup, level), _MOST_DRAWN)))
        source = NumpyRoute(kernel.start).run(stream, 1) if source is None else source
        count, rows = len(kernel.walkers), len(source)

        def point(walker: Array, own_level: int) -> tuple[float, list[float]]:
            return float(walker[CLOCK, 0]) * setup.h(own_level), walker[-size:, 0].tolist()

        walkers = np.split(source, count)
        stretches = [
            Stretch(("fine", "coarse")[number], 0, None, [point(walker, level - number)])
            for number, walker in enumerate(walkers)
        ]
        alive = np.full(count, source[WITHIN, 0])
        while alive.min() > 0:
            clock = int(source[CLOCK, 0])
            source, flags, passed = np.split(route.run(stream, 1, source), [rows, rows + count])
            walkers, alive = np.split(source, count), flags[:, 0]
            states = passed.reshape(-1, size).tolist()[: int(source[CLOCK, 0]) - clock]
            times = (setup.h(level) * (clock + 1 + number) for number in range(len(states)))
            stretches[0].points.extend(zip(times, states, strict=True))
            if coupled:
                stretches[1].points.append(point(walkers[1], level - 1))
        return stretches, walkers, alive


def _steps_to_horizon(setup: Setup, level: int) -> float:
    return math.inf if setup.problem.horizon == math.inf else setup.steps(level)


class _Lone:
    """Takes paths alone to their ends on one level, and pays them."""

    def __init__(self, setup: Setup, level: int, shift: bool, backend: Backend) -> None:
        self._setup, self._level = setup, level
        kernel = stopped_step(setup, 1, shift)
        patience = _PATIENCE * backend.chunk_work * setup.refinement**level
        self.last_step = min(_steps_to_horizon(setup, level), patience)
        self.walk = backend.route(kernel.plan(level, self.last_step, to_the_end=True))
        self._payment, self.rows = backend.route(kernel.payment(level)), len(kernel.ending_rows)

    def paid(self, stream: Any, ends: Array) -> Array:
        """A row for each value, and a last one that says which paths reached the horizon."""
        capped = ends[WITHIN] * (ends[CLOCK] >= self.last_step)
        if self.last_step < _steps_to_horizon(self._setup, self._level) and np.nansum(capped):
            time = self.last_step * self._setup.h(self._level)
            raise LimitError(
                f"Some paths are still in the domain at t = {time:.3g}, after "
                f"{self.last_step:.3g} steps. They may never come out, or their mean exit time is "
                "infinite or very long. Give a shorter, finite horizon, or close the domain."
            )
        values = self._payment.run(stream, ends.shape[1], ends[: self.rows])
        return np.vstack([values, capped])


class _StoppedSampler:
    def __init__(self, simulation: StoppedSimulation, backend: Backend) -> None:
        setup, level, shift = simulation.setup, simulation.level, simulation.shift
        self._backend, self._splits, self._sums = backend, simulation.splits, backend.summer()
        self._substeps, self._motions = setup.substeps(level), CoupledPaths(setup, 1).motions
        self._lone = [_Lone(setup, n, shift, backend) for n in (level, level - 1) if n >= 0]
        kernel = stopped_step(setup, self._substeps, shift)
        self._rows, self._start_draws = len(kernel.walkers[0].rows), kernel.start.cost()[0]
        self._outputs = len(setup.problem.functional.thresholds)
        self._start = (backend.route if self._start_draws else NumpyRoute)(kernel.start)
        self._together = self._lone[0].walk
        if level:
            self._together = backend.route(kernel.plan(level, self._lone[0].last_step))

    def sample(self, stream: Any, count: int) -> Tally:
        # Wide blocks, because lanes fall idle at the end of each.
        sizes = blocks(count, self._backend, max((self._rows + self._outputs) // 4, 2))
        with np.errstate(all="ignore"):
            return Tally.pooled([self._block(stream, size) for size in sizes])

    def _until_one_stops(self, stream: Any, count: int) -> Array:
        if not self._start_draws:
            return self._together.run(stream, count, self._start.run(None, 1))
        starts = self._start.run(stream, count)
        moving = np.flatnonzero(starts[WITHIN] > 0)
        ends = np.vstack([starts, np.zeros((2, count))])  # no walker of the others is alive
        if len(moving):
            moved = self._together.run(stream, len(moving), starts[:, moving])
            ends[: len(moved), moving] = moved
        return ends

    def _block(self, stream: Any, count: int) -> Tally:
        outputs, rows = self._until_one_stops(stream, count), self._rows
        if len(self._lone) == 1:
            paid, steps = self._lone[0].paid(stream, outputs), float(outputs[CLOCK].sum())
            return self._tally(paid, paid, steps, steps)
        fine, first_copy, fine_steps, path_steps = self._finished(
            stream, self._lone[0], outputs[:rows], outputs[-2]
        )
        coarse, _, coarse_steps, _ = self._finished(
            stream, self._lone[1], outputs[rows : 2 * rows], outputs[-1]
        )
        steps = self._substeps * float(outputs[rows + CLOCK].sum()) + fine_steps + coarse_steps
        return self._tally(fine - coarse, first_copy, steps, path_steps)

    def _finished(
        self, stream: Any, lone: _Lone, walker: Array, alive: Array
    ) -> tuple[Array, Array, float, float]:
        """The mean pay of each path's copies, the first copy's, the copies' steps, and the steps
        of whole paths that end in a first copy."""
        splits, steps, path_steps = self._splits, 0.0, float(walker[CLOCK].sum())
        mean = lone.paid(stream, walker)
        first_copy, survivors = mean.copy(), np.flatnonzero(alive > 0)
        batch = max(self._backend.block // (splits * max((lone.rows + self._outputs) // 4, 1)), 1)
        for first in range(0, len(survivors), batch):
            chosen = survivors[first : first + batch]
            source = walker[:, chosen]
            ends = lone.walk.run(stream, splits * len(chosen), source)
            further = ends[CLOCK].reshape(splits, -1) - source[CLOCK]
            steps, path_steps = steps + float(further.sum()), path_steps + float(further[0].sum())
            paid = lone.paid(stream, ends).reshape(len(mean), splits, -1)
            mean[:, chosen], first_copy[:, chosen] = paid.mean(axis=1), paid[:, 0]
        return mean, first_copy, steps, path_steps

    def _tally(self, correction: Array, fine: Array, steps: float, path_steps: float) -> Tally:
        count, sums = fine.shape[1], self._sums(correction)
        own = sums[:-1] if fine is correction else self._sums(fine[:-1])
        moments = {"correction": sums[:-1], "fine": own, "capped": sums[-1:]}
        work, path_work = (
            each * self._motions + count * self._start_draws for each in (steps, path_steps)
        )
        cost = Cost(work, steps, path_work, path_steps)
        return Tally({name: Moments(count, each) for name, each in moments.items()}, cost)
