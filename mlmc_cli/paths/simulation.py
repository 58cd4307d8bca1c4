"""What an estimator provides for each level."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.kernel import Backend, Plan
from mlmc_cli.errors import SpecError
from mlmc_cli.paths.tallying import Block, Sampler, Samples, sampler_of, twin_streams


class Stretch(NamedTuple):
    """A piece of one path between two forks, for drawing."""

    path: str  # fine or coarse
    branch: int
    parent: int | None
    points: list[tuple[float, list[float]]]  # time and state


class Simulation(ABC):
    """One level of an estimator. Its samples have the rows `correction` and `fine`.

    A subclass gives `samples`, or else `sampler`. Derivatives, statistics and shifted noise all
    work on single samples, and so need the first.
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
    def together(
        cls, parts: Sequence[Self], backend: Backend
    ) -> Callable[[Any, int], list[Samples]]:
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

    def witnesses(
        self, backend: Backend, seen: Sequence[int]
    ) -> Callable[[Any, int], Array] | None:
        """Gives the fine path's own variables at its end, for an audit of their law.

        They are the components with the numbers `seen`, and all that the payoff has kept.
        """
        if not (plan := self.fixed_plan):
            return None
        wanted = {f"fine{number:04}" for number in seen}
        rows = [x for x in plan.variables() if x.name in wanted or x.name.startswith("fine0_")]
        return backend.route(replace(plan, outputs=rows)).run if rows else None

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        raise SpecError("This problem has no paths to draw: its value is known from the start.")


@dataclass(frozen=True)
class Known(Simulation):
    """A correction that needs no path."""

    correction: float
    fine: float
    cost = Cost()

    def samples(self, backend: Backend) -> Block:
        values = vars(self).items()
        return lambda _, count: ({name: np.full((1, count), x) for name, x in values}, Cost())
