"""What an estimator is given, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.moments import Cost, Moments, Tally
from mlmc_cli.errors import LimitError, SpecError
from mlmc_cli.estimators.rates import Rates
from mlmc_cli.problems.functionals import Functional
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.schemes import Accuracy, Scheme

BY_NAME_ONLY = 100  # the preference of an estimator that `auto` should not pick

Sampler = Callable[[Any, int], Tally]  # from a random stream and a number of samples


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem with its scheme and its ladder of time grids."""

    problem: Problem
    scheme: Scheme
    first_steps: int  # on level 0
    refinement: int

    def steps(self, level: int) -> int:
        steps = self.first_steps * self.refinement**level
        if steps > 1e60:
            raise LimitError(f"Level {level} needs over 1e60 steps for a path. Use fewer levels.")
        return steps

    def h(self, level: int) -> float:
        return self.problem.horizon / self.steps(level)

    def substeps(self, level: int) -> int:
        """Fine steps in one coarse step. Level 0 has no coarse path."""
        return self.refinement if level else 1

    @property
    def accuracy(self) -> Accuracy:
        return self.scheme.accuracy(self.problem.sde)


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
            rows = {name: np.array([[value, 0, 0, 0, 0]]) for name, value in vars(self).items()}
            return Tally({name: Moments(count, sums) for name, sums in rows.items()}, Cost())

        return sample


class Estimator(Entry):
    """The `estimator` section of a spec."""

    registry: ClassVar[Registry["Estimator"]] = Registry("estimator")
    handles: ClassVar[tuple[type[Functional], ...]]
    scope: ClassVar[str]  # `handles`, in the spec's words
    preference: ClassVar[int] = BY_NAME_ONLY  # among equal rates, `auto` takes the lowest
    fewest_steps: ClassVar[int] = 2  # on level 0, where the spec gives no h0

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        """Why the estimator is not sound here."""
        if isinstance(problem.functional, self.handles):
            return None
        return f"The {self.name} estimator is only for {self.scope}."

    @abstractmethod
    def rates(self, setup: Setup) -> Rates: ...

    @abstractmethod
    def simulation(self, setup: Setup, level: int) -> Simulation: ...

    def cheaper(self, setup: Setup, level: int, most_work: float) -> str:
        """A change to the estimator's entries that brings one sample within `most_work`."""
        return ""
