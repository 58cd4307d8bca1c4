"""Fine and coarse paths that stop at a boundary. Giles and Bernal, Algorithm 1.

The two run together to the end of the coarse step in which the first one stops. The survivor then
goes on alone with its own step, in one or more independent copies, whose values are averaged.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.stacking import carried_rows, stacked
from mlmc_cli.observers.stopped_sampler import StoppedSampler, steps_to_horizon
from mlmc_cli.observers.stopped_step import CLOCK, WITHIN, stopped_step
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation, Stretch
from mlmc_cli.paths.tallying import Block, Samples, twin_streams

_MOST_DRAWN = 200_000  # steps


@dataclass(frozen=True)
class StoppedSimulation(Simulation):
    """Its tallies also have the moments `capped`, a correction to the share at the horizon."""

    setup: Setup
    level: int
    shift: bool
    splits: int
    cost = None

    def samples(self, backend: Backend) -> Block:
        sampler = self.ready(backend)
        sampler.compile()
        return sampler.samples

    @classmethod
    def together(
        cls, parts: Sequence[Self], backend: Backend
    ) -> Callable[[Any, int], list[Samples]]:
        """The parts run as one plan, because a path that stops hands its lane to the next."""
        samplers = [part.ready(backend) for part in parts]
        route = backend.route(stacked([sampler.plan for sampler in samplers]))

        def run(stream: Any, count: int) -> list[Samples]:
            sources = []
            for sampler, own in zip(samplers, twin_streams(stream, len(parts)), strict=True):
                starts = sampler.starts(own, count)
                unset = len(carried_rows(sampler.plan)) - len(starts) - 1
                sources.append(
                    np.vstack([starts, np.zeros((unset, starts.shape[1])), starts[WITHIN]])
                )
            ends = np.split(route.run(stream, count, np.vstack(sources)), len(parts))
            return [each.named(stream, own[:-1]) for each, own in zip(samplers, ends, strict=True)]

        return run

    @property
    def width(self) -> int:
        """It is low on purpose, for wide blocks: lanes fall idle at the end of each."""
        problem = self.setup.problem
        return max((len(problem.sde.state) + 3 + len(problem.functional.thresholds)) // 4, 2)

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Callable[[Any, int], Array]:
        return self.ready(backend).exit_times

    def ready(self, backend: Backend) -> StoppedSampler:
        return StoppedSampler(self.setup, self.level, self.shift, self.splits, backend)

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
        route = NumpyRoute(kernel.plan(level, min(steps_to_horizon(setup, level), _MOST_DRAWN)))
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
