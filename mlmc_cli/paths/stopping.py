"""Fine and coarse paths that stop at a boundary. Giles and Bernal, Algorithm 1.

The two run together to the end of the coarse step in which the first one stops. The survivor then
goes on alone with its own step, in one or more independent copies, whose values are averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.moments import Cost, Moments, Tally
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.paths.planned import blocks
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Sampler, Simulation, Stretch
from mlmc_cli.paths.stopped_step import CLOCK, VALUE, stopped_step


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
        motions = sde.normals_per_step
        alone, together = (
            stopped_step(setup, 1, self.shift),
            stopped_step(setup, substeps, self.shift),
        )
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
            steps = substeps * float(coarse[CLOCK].sum())
            first_copy = fine[:2].copy()
            for walker, alive, route in zip((fine, coarse), outputs[-2:], lone_routes, strict=True):
                survivors, batch = np.flatnonzero(alive > 0), max(backend.block // splits, 1)
                for first in range(0, len(survivors), batch):
                    chosen = survivors[first : first + batch]
                    source = walker[:, chosen]
                    ends = route.run(stream, splits * len(chosen), source)
                    steps += float(ends[CLOCK].sum() - splits * source[CLOCK].sum())
                    walker[VALUE, chosen] = ends[VALUE].reshape(splits, -1).mean(axis=0)
                    if walker is fine:
                        first_copy[:, chosen] = ends[:, : len(chosen)]
            value, clock = first_copy
            return tally(fine[VALUE] - coarse[VALUE], value, steps, float(clock.sum()))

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
        kernel = stopped_step(setup, setup.refinement if coupled else 1, self.shift, recording=True)
        route, source = (
            NumpyRoute(kernel.plan(level)),
            kernel.origin() if source is None else source,
        )
        count, rows = len(kernel.walkers), len(source)

        def point(walker: Array, own_level: int) -> tuple[float, list[float]]:
            return float(walker[CLOCK, 0]) * setup.h(own_level), walker[-size:, 0].tolist()

        walkers = np.split(source, count)
        stretches = [
            Stretch(("fine", "coarse")[number], 0, None, [point(walker, level - number)])
            for number, walker in enumerate(walkers)
        ]
        alive = np.ones(count)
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
