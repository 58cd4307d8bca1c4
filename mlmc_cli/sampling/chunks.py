"""Ranges of samples whose bounds and random streams do not depend on who runs them."""

import hashlib
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from mlmc_cli.choice.method import Method
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.moments import Cost, Moments, Tally
from mlmc_cli.engine.scrambling import SCRAMBLINGS
from mlmc_cli.engine.sobol import SobolBackend, SobolStream
from mlmc_cli.paths.lookahead import lookahead_simulation
from mlmc_cli.paths.simulation import Sampler, Simulation

TAU_SWEEP = "tau sweep "  # followed by the number of endings
SHARED = "sweep"  # its ranges end on rungs, so that all who ask get the same samples
POINTS = "points"  # measures what Sobol points gain, so it has them on every level
# The packages below this one: a test holds the list to the import contract.
NUMERICAL = ("choice", "estimators", "paths", "schemes", "problems", "expressions", "engine")
_FIRST_CHUNK = 4096
_MOST_GROWTH = 32
# Normals of 32 bits bias a mean by about 1e-7 standard deviations, and miss events rarer than
# 1e-10. This many samples cannot see either, so only a run that needs more pays for 64 bits.
_PRECISE_FROM = 1 << 30
# The correction of a longer path comes from detail that Sobol points leave to chance. They then
# gain nothing, and take a third more time.
_MOST_STEPS_FOR_POINTS = 32


class Chunk(NamedTuple):
    """Chunks with different purposes are independent."""

    purpose: str
    level: int
    start: int
    end: int

    def seed(self, seed: int) -> np.random.SeedSequence:
        digest = hashlib.sha256(f"{seed}|{self.purpose}|{self.level}|{self.start}".encode())
        return np.random.SeedSequence(np.frombuffer(digest.digest(), dtype="<u4").tolist())


def next_rung(count: int) -> int:
    """The next above, of four to each doubling."""
    spacing = max(1 << max(count.bit_length() - 3, 0), SCRAMBLINGS)
    return (count // spacing + 1) * spacing


def cut(
    whole: Chunk, work_per_sample: float, backend: Backend, uneven: bool = False
) -> Iterator[Chunk]:
    """Cut at points that are the same for every range, so that a longer run reuses a shorter.

    Chunks start small to keep all workers busy, and grow in long runs to keep the store small.
    Where samples are of `uneven` length, each lane gets several, so that few wait for the longest.
    """
    fitting = 2 ** math.floor(math.log2(backend.chunk_work / max(work_per_sample, 1)))
    usual, start = int(max(fitting, backend.narrowest * (8 if uneven else 1))), whole.start
    while start < whole.end:
        so_far = 1 << max(start.bit_length() - 1, 0)
        if start < usual:
            size = max(min(_FIRST_CHUNK, usual), so_far)
        else:
            largest = max(usual, int(_MOST_GROWTH * fitting))
            size = min(max(so_far // _MOST_GROWTH, usual), largest)
        end = min((start // size + 1) * size, whole.end)
        if whole.purpose == SHARED:
            end = min(end, next_rung(start))
        yield whole._replace(start=start, end=end)
        start = end


class ChunkRunner:
    """Runs a method's chunks in this process."""

    def __init__(self, method: Method, backend: Backend, seed: int) -> None:
        self.method, self.backend, self.seed = method, backend, seed
        self._simulations: dict[tuple[str, int], Simulation] = {}
        self._samplers: dict[tuple[str, int, bool], Sampler] = {}

    @staticmethod
    def kind(purpose: str) -> str:
        """All purposes but the tau sweep run the same simulation."""
        return purpose if purpose.startswith(TAU_SWEEP) else ""

    def simulation(self, purpose: str, level: int) -> Simulation:
        key = self.kind(purpose), level
        if key not in self._simulations:
            if key[0]:
                endings = int(purpose.removeprefix(TAU_SWEEP))
                self._simulations[key] = lookahead_simulation(self.method.setup, level, endings)
            else:
                self._simulations[key] = self.method.simulation(level)
        return self._simulations[key]

    def _takes_points(self, purpose: str, level: int) -> bool:
        setup = self.method.setup
        gains = level <= setup.base or setup.steps(level) <= _MOST_STEPS_FOR_POINTS
        return self.method.sobol and (gains or purpose == POINTS)

    def prepare(self, purpose: str, level: int) -> Sampler:
        """Compile what the level needs."""
        points = self._takes_points(purpose, level)
        key = self.kind(purpose), level, points
        if key not in self._samplers:
            backend = cast(Backend, SobolBackend(self.backend)) if points else self.backend
            self._samplers[key] = self.simulation(purpose, level).sampler(backend)
        return self._samplers[key]

    def run(self, chunk: Chunk) -> Tally:
        stream = self.backend.stream(chunk.seed(self.seed), precise=chunk.start >= _PRECISE_FROM)
        if self._takes_points(chunk.purpose, chunk.level):
            scrambling = chunk._replace(start=-1).seed(self.seed).entropy
            stream = SobolStream(stream, tuple(cast(list[int], scrambling)), chunk.start)
        return self.prepare(chunk.purpose, chunk.level)(stream, chunk.end - chunk.start)


def encode(tally: Tally) -> dict[str, Any]:
    """Plain numbers, for the store and the network."""
    moments = {name: each.sums.tolist() for name, each in tally.moments.items()}
    return {"count": tally.count, "cost": list(vars(tally.cost).values()), "moments": moments}


def decode(data: dict[str, Any]) -> Tally:
    moments = {
        name: Moments(data["count"], np.array(sums)) for name, sums in data["moments"].items()
    }
    return Tally(moments, Cost(*data["cost"]))


@cache
def code_digest() -> str:
    """Of all the source that can change a sample."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    files = [path for folder in NUMERICAL for path in sorted((package / folder).rglob("*.py"))]
    for path in [*files, Path(__file__)]:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
