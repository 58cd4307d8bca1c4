"""What every observer gives, and the plan that is made of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import Symbol
from mlmc_cli.paths.stepper import Stepper
from mlmc_cli.paths.tree import Fork


class Ending(NamedTuple):
    """The stage that pays the paths, and the variables that then hold the results.

    The `totals` among them are summed over all the branches of a path that has forked.
    """

    stage: Stage | None  # None if the last leg pays
    outputs: Sequence[Symbol]
    totals: Sequence[Symbol] = ()


class Observer(ABC):
    """Follows the paths of a `Stepper` for a payoff.

    It sets up its own variables at the start, sees each step and date, and ends with the outputs.
    Its stages serve every level with the same number of substeps, and so are compiled once.
    """

    paths: Stepper
    averages = False  # whether a path's mean over time matters more than its single points

    @abstractmethod
    def start(self) -> Stage: ...

    @abstractmethod
    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        """The legs from time 0 to the horizon."""

    @abstractmethod
    def ending(self) -> Ending: ...

    @cached_property
    def ends(self) -> tuple[Stage, Ending]:
        return self.start(), self.ending()

    def plan(self, level: int, forks: Sequence[Fork] = ()) -> Plan:
        first, (last, outputs, totals) = self.ends
        legs = [self.paths.leg(first, level), *self.legs(level, forks)]
        legs += [self.paths.leg(last, level, self.paths.coarse_steps(level))] if last else []
        return Plan(legs, outputs, totals=totals, averages=self.averages)
