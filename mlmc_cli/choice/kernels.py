"""Runs a method's chunks on a backend."""

from typing import cast

from mlmc_cli.choice.method import Method
from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.sobol import SobolBackend, SobolStream
from mlmc_cli.importance.weighted import weighted_sampler
from mlmc_cli.observers.lookahead import lookahead_simulation
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.paths.tallying import Sampler
from mlmc_cli.sampling.chunks import POINTS

# Normals of 32 bits bias a mean by about 1e-7 standard deviations, and miss events rarer than
# 1e-10. This many samples cannot see either, so only a run that needs more pays for 64 bits.
_PRECISE_FROM = 1 << 30
# The correction of a longer path comes from detail that Sobol points leave to chance. They then
# gain nothing, and take a third more time.
_MOST_STEPS_FOR_POINTS = 32


class Kernels:
    """The simulations of a method's levels, each built and compiled when it is first needed."""

    def __init__(self, method: Method, seed: int, endings: int = 0) -> None:
        """With `endings`, the levels are those of the tau sweep, and not the estimator's."""
        self._method, self._seed, self._endings = method, seed, endings
        self._simulations: dict[int, Simulation] = {}
        self._samplers: dict[tuple[str, int, bool], Sampler] = {}

    def simulation(self, level: int) -> Simulation:
        if level not in self._simulations:
            self._simulations[level] = (
                lookahead_simulation(self._method.setup, level, self._endings)
                if self._endings
                else self._method.simulation(level)
            )
        return self._simulations[level]

    def _takes_points(self, chunk: Chunk) -> bool:
        setup = self._method.setup
        gains = chunk.level <= setup.base or setup.steps(chunk.level) <= _MOST_STEPS_FOR_POINTS
        return self._method.sobol and (gains or chunk.purpose == POINTS)

    def sampler(self, chunk: Chunk, backend: Backend) -> Sampler:
        points = self._takes_points(chunk)
        key = backend.name, chunk.level, points
        if key not in self._samplers:
            simulation, shifts = self.simulation(chunk.level), self._method.shifts
            self._samplers[key] = (
                weighted_sampler(simulation, shifts, chunk.level, backend, points)
                if shifts
                else simulation.sampler(cast(Backend, SobolBackend(backend)) if points else backend)
            )
        return self._samplers[key]

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        stream = backend.stream(chunk.seed(self._seed), precise=chunk.start >= _PRECISE_FROM)
        if self._takes_points(chunk) or self._method.shifts:
            scrambling = chunk._replace(start=-1).seed(self._seed).entropy
            stream = SobolStream(stream, tuple(cast(list[int], scrambling)), chunk.start)
        return self.sampler(chunk, backend)(stream, chunk.count)
