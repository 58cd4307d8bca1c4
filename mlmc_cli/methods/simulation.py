"""A level's simulation, which is what an estimator gives and what a transform changes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import sympy

from mlmc_cli.driver.moments import Array, Cost, Tally, sums_by_group
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.errors import SpecError

Samples = tuple[dict[str, Array], Cost]  # by the name of their moments, an array of output × sample
Block = Callable[[Any, int], Samples]  # from a random stream and a number of samples
Blocks = Callable[[Any, int], list[Samples]]  # the same, for several simulations at once
Sampler = Callable[[Any, int], Tally]
Witnesses = Callable[[Any, int], Array]

# With hundreds of outputs, so few samples fit the cache that Python's calls would take the time.
_WORTH_A_CALL, _MOST_NUMBERS = 2048, 1 << 20
_MOST_UNPOOLED = 32  # tallies


class Stretch(NamedTuple):
    """A piece of one path between two forks, for drawing."""

    path: str  # fine or coarse
    branch: int
    parent: int | None
    points: list[tuple[float, list[float]]]  # time and state


class Simulation(ABC):
    """One level of an estimator. Its samples have the rows `correction` and `fine`.

    A subclass gives `samples`, or else `sampler`. Every transform needs the first.
    """

    @property
    @abstractmethod
    def cost(self) -> Cost | None:
        """The cost of one sample, or None where it is random."""

    def samples(self, backend: Backend) -> Block:
        raise SpecError("This estimator gives no single samples. Use another one.", "estimator")

    def sampler(self, backend: Backend) -> Sampler:
        return sampler_of(self.samples(backend), backend, self.width)

    @classmethod
    def together(cls, parts: Sequence[Self], backend: Backend) -> Blocks:
        """Gives the samples of several simulations of one shape, on the same random numbers."""
        blocks = [part.samples(backend) for part in parts]
        return lambda stream, count: [
            block(own, count)
            for block, own in zip(blocks, twin_streams(stream, len(blocks)), strict=True)
        ]

    @property
    def width(self) -> int:
        """About how many numbers one sample holds in arrays."""
        return 4

    @property
    def fixed_plan(self) -> Plan | None:
        """The plan that every sample follows, if there is one."""
        return None

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses | None:
        """Gives the fine path's own variables at its end, for an audit of their law.

        They are the components with the numbers `seen`, and all that the payoff has kept.
        """
        return None

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        raise SpecError("This problem has no paths to draw: its value is known from the start.")


@dataclass(frozen=True)
class Known(Simulation):
    """A correction that needs no path."""

    correction: float
    fine: float
    outputs: int = 1
    cost = Cost()

    def samples(self, backend: Backend) -> Block:
        values = {"correction": self.correction, "fine": self.fine}.items()
        return lambda _, count: ({k: np.full((self.outputs, count), x) for k, x in values}, Cost())


def sampler_of(block: Callable[..., Any], backend: Backend, numbers_per_sample: int) -> Sampler:
    """Tallies the samples of `block`, in portions that keep the arrays in the cache."""
    lanes, power_sums = backend.narrowest, backend.summer()
    worthwhile = min(_WORTH_A_CALL, _MOST_NUMBERS // numbers_per_sample)
    size = max(backend.block // numbers_per_sample, worthwhile, lanes) // lanes * lanes

    def sample(stream: Any, count: int) -> Tally:
        tallies: list[Tally] = []
        sums: Any = 0.0
        with np.errstate(all="ignore"):
            for first in range(0, count, size):
                rows, cost = block(stream, min(size, count - first))
                tallies.append(Tally.of(rows, cost, summer=power_sums))
                if backend.scramblings:
                    sums += sums_by_group(rows["correction"], backend.scramblings)
                if len(tallies) > _MOST_UNPOOLED:
                    tallies = [Tally.pooled(tallies)]
        whole = Tally.pooled(tallies)
        return whole.scrambled(sums) if backend.scramblings else whole

    return sample


def numpy_generator(backend: Backend) -> Callable[[Any], np.random.Generator]:
    """Seeds a NumPy generator from a backend's stream, for laws that no kernel draws."""
    stage = Stage("seed")
    stage.update([seed := sympy.Symbol("seed")], [stage.uniform()])
    route = backend.route(Plan([Leg(stage)], [seed]))
    return lambda stream: np.random.default_rng(route.run(stream, 4).view(np.uint64).ravel())


def twin_streams(stream: Any, count: int) -> list[Any]:
    """Streams that all give the same numbers. The last is the stream itself, which so moves on."""
    return [*(deepcopy(stream) for _ in range(count - 1)), stream]
