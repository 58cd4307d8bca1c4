"""What every transform declares, how several compose, and the one place that refuses them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import ClassVar, Self

import numpy as np

from mlmc_cli.driver.hierarchy import Finding
from mlmc_cli.driver.moments import Array, Cost, Tally
from mlmc_cli.engine.kernel import Backend, Plan
from mlmc_cli.errors import SpecError
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Blocks, Samples, Simulation, Stretch, Witnesses

Simulate = Callable[[Setup, int], Simulation]  # from a problem on its grids, and a level


class Need(Enum):
    """What a transform may need of the samples that it is given."""

    OUTCOMES = "one number for each path, which is what that path pays"
    FIXED_PLAN = "paths of one length"
    SECOND_DERIVATIVES = "samples with a second derivative"


class Transform(ABC):
    """Turns a level's simulation into another. A subclass is a frozen dataclass.

    Transforms apply in the rising order of their `place`. One that a run adds as it goes has fields
    that JSON can hold, because those join the key of its stored samples.
    """

    place: ClassVar[int]
    key: ClassVar[str]  # of the spec, which asks for it
    keeps_the_mean: ClassVar[bool] = False  # whether the outputs' means are still the payoff's

    @abstractmethod
    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        """The level's new simulation, from those that `inner` gives."""

    @property
    def needs(self) -> Collection[Need]:
        return ()

    @property
    def spoils(self) -> Mapping[Need, str]:
        """What its own samples lack for later transforms, each with a remedy."""
        return {}

    def event_sizes(self, sizes: Array) -> Array:
        """From the size of a rare sample in each output that it is given, to that in its own."""
        return sizes

    def findings(
        self, earlier: list[Finding], eps: float, tallies: Sequence[Tally]
    ) -> list[Finding]:
        """What a run must see of rare samples, given what it would have to see without this."""
        return earlier


def in_order(transforms: Iterable[Transform]) -> list[Transform]:
    return sorted(transforms, key=lambda transform: transform.place)


def composed(simulate: Simulate, transforms: Iterable[Transform]) -> Simulate:
    for transform in in_order(transforms):
        simulate = partial(transform.simulation, simulate)
    return simulate


def lacks_of(estimator: Estimator, setup: Setup) -> dict[Need, str]:
    """What an estimator's own samples lack, each with a remedy."""
    lacks = {}
    if not estimator.pays_outcomes or setup.scheme.antithetic:
        lacks[Need.OUTCOMES] = f"The {estimator.name} estimator may average its paths. Remove it."
    if not estimator.has_fixed_plan(setup):
        lacks[Need.FIXED_PLAN] = f"Those of the {estimator.name} estimator differ in length."
    return lacks


def refuse_unmet_needs(transforms: Iterable[Transform], lacks: Mapping[Need, str]) -> None:
    """Raises a SpecError if a transform needs what the estimator, or one before it, lacks."""
    for transform in in_order(transforms):
        for need in transform.needs:
            if need in lacks:
                raise SpecError(f"That needs {need.value}. {lacks[need]}", transform.key)
        lacks = {**lacks, **transform.spoils}


@dataclass(frozen=True)
class Wrapped(Simulation):
    """A simulation that walks the paths of `inner`. By default it changes each block of samples."""

    inner: Simulation

    def changed(self, samples: Samples) -> Samples:
        return samples

    def samples(self, backend: Backend) -> Block:
        block = self.inner.samples(backend)
        return lambda stream, count: self.changed(block(stream, count))

    @classmethod
    def together(cls, parts: Sequence[Self], backend: Backend) -> Blocks:
        run = parts[0].inner.together([part.inner for part in parts], backend)
        return lambda stream, count: list(map(cls.changed, parts, run(stream, count)))

    @property
    def cost(self) -> Cost | None:
        return self.inner.cost

    @property
    def width(self) -> int:
        return self.inner.width

    @property
    def fixed_plan(self) -> Plan | None:
        return self.inner.fixed_plan

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses | None:
        return self.inner.witnesses(backend, seen)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return self.inner.draw(stream)
