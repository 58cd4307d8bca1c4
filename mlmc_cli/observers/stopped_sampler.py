"""Runs stopped paths together, then the survivors alone, and pays each at its end."""

import math
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.errors import LimitError
from mlmc_cli.observers.stopped_step import CLOCK, WITHIN, stopped_step
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import Stepper
from mlmc_cli.paths.tallying import Samples

_PATIENCE = 0.25  # of a chunk's work: the steps on level 0 after which one path is given up


def steps_to_horizon(setup: Setup, level: int) -> float:
    return math.inf if setup.problem.horizon == math.inf else setup.steps(level)


def never_left(time: float, steps: float) -> LimitError:
    return LimitError(
        f"Some paths are still in the domain at t = {time:.3g}, after {steps:.3g} steps. They may "
        "never come out, or their mean exit time is infinite or very long. Give a shorter, finite "
        "horizon, or close the domain."
    )


class _Lone:
    """Takes paths alone to their ends on one level, and pays them."""

    def __init__(self, setup: Setup, level: int, shift: bool, backend: Backend) -> None:
        self._setup, self._level = setup, level
        kernel = stopped_step(setup, 1, shift)
        patience = _PATIENCE * backend.chunk_work * setup.refinement**level
        self.last_step = min(steps_to_horizon(setup, level), patience)
        self.plan = kernel.plan(level, self.last_step, to_the_end=True)
        self.walk = backend.route(self.plan)
        self._payment, self.rows = backend.route(kernel.payment(level)), len(kernel.ending_rows)

    def paid(self, stream: Any, ends: Array) -> Array:
        """A row for each value, and a last one that says which paths reached the horizon."""
        capped = ends[WITHIN] * (ends[CLOCK] >= self.last_step)
        if self.last_step < steps_to_horizon(self._setup, self._level) and np.nansum(capped):
            raise never_left(self.last_step * self._setup.h(self._level), self.last_step)
        values = self._payment.run(stream, ends.shape[1], ends[: self.rows])
        return np.vstack([values, capped])


class StoppedSampler:
    """Draws the samples of paths that stop at the edge of a domain."""

    def __init__(
        self, setup: Setup, level: int, shift: bool, splits: int, backend: Backend
    ) -> None:
        self._backend, self._splits, self._h = backend, splits, setup.h(level)
        self._substeps, self._motions = setup.substeps(level), Stepper(setup, 1).motions
        self._lone = [_Lone(setup, n, shift, backend) for n in (level, level - 1) if n >= 0]
        kernel = stopped_step(setup, self._substeps, shift)
        self._rows, self._start_draws = len(kernel.walkers[0].rows), kernel.start.cost()[0]
        self._outputs = len(setup.problem.functional.thresholds)
        self._start = (backend.route if self._start_draws else NumpyRoute)(kernel.start)
        self.plan = kernel.plan(level, self._lone[0].last_step) if level else self._lone[0].plan

    def compile(self) -> None:
        """Comes before `samples`. A derivative runs the plan within a larger one instead."""
        self._together = self._backend.route(self.plan)

    def starts(self, stream: Any, count: int) -> Array:
        """The plan's inputs: one column for all paths, unless they are random."""
        return self._start.run(stream, count) if self._start_draws else self._start.run(None, 1)

    def _until_one_stops(self, stream: Any, count: int) -> Array:
        starts = self.starts(stream, count)
        moving = np.flatnonzero(starts[WITHIN] > 0)
        if len(moving) == starts.shape[1]:
            return self._together.run(stream, count, starts)
        ends = np.vstack([starts, np.zeros((2, count))])  # no walker of the others is alive
        if len(moving):
            moved = self._together.run(stream, len(moving), starts[:, moving])
            ends[: len(moved), moving] = moved
        return ends

    def settled(self, stream: Any, outputs: Array) -> tuple[Array, Array, Cost]:
        """The corrections and the fine payoffs, from the plan's outputs."""
        rows = self._rows
        if len(self._lone) == 1:
            correction = fine = self._lone[0].paid(stream, outputs)
            steps = path_steps = float(outputs[CLOCK].sum())
        else:
            mean, fine, fine_steps, path_steps = self._finished(
                stream, self._lone[0], outputs[:rows], outputs[-2]
            )
            coarse, _, coarse_steps, _ = self._finished(
                stream, self._lone[1], outputs[rows : 2 * rows], outputs[-1]
            )
            correction = mean - coarse
            steps = self._substeps * float(outputs[rows + CLOCK].sum()) + fine_steps + coarse_steps
        work, path_work = (
            each * self._motions + outputs.shape[1] * self._start_draws
            for each in (steps, path_steps)
        )
        return correction, fine, Cost(work, steps, path_work, path_steps)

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

    def samples(self, stream: Any, count: int) -> Samples:
        return self.named(stream, self._until_one_stops(stream, count))

    def named(self, stream: Any, outputs: Array) -> Samples:
        correction, fine, cost = self.settled(stream, outputs)
        return {"correction": correction[:-1], "fine": fine[:-1], "capped": correction[-1:]}, cost

    def exit_times(self, stream: Any, count: int) -> Array:
        """Of fine paths that run alone."""
        starts = self.starts(stream, count)[: self._rows]
        return self._lone[0].walk.run(stream, count, starts)[CLOCK : CLOCK + 1] * self._h
