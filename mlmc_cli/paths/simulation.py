"""What an estimator provides for each level."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.errors import SpecError

Sampler = Callable[[Any, int], Tally]  # from a random stream and a number of samples


class Stretch(NamedTuple):
    """A piece of one path between two forks, for drawing."""

    path: str  # fine or coarse
    branch: int
    parent: int | None
    points: list[tuple[float, list[float]]]  # time and state


class Simulation(ABC):
    """One level of an estimator. Its tallies have the moments `correction` and `fine`."""

    @property
    @abstractmethod
    def cost(self) -> Cost | None:
        """The cost of one sample, or None where it is random."""

    @abstractmethod
    def sampler(self, backend: Backend) -> Sampler: ...

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        raise SpecError("This problem has no paths to draw: its value is known from the start.")


@dataclass(frozen=True)
class Known(Simulation):
    """A correction that needs no path."""

    correction: float
    fine: float
    cost = Cost()

    def sampler(self, backend: Backend) -> Sampler:
        def sample(_: Any, count: int) -> Tally:
            return Tally(
                {
                    name: Moments.of_constants(count, np.array([value]))
                    for name, value in vars(self).items()
                },
                Cost(),
            )

        return sample
