"""What an estimator is given."""

from dataclasses import dataclass

from mlmc_cli.errors import LimitError
from mlmc_cli.problems.problem import Problem
from mlmc_cli.schemes import Accuracy, Scheme


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem with its scheme and its ladder of time grids."""

    problem: Problem
    scheme: Scheme
    first_steps: int  # on level 0
    refinement: int
    span: float = 0.0  # the time that `first_steps` cover, if it is not the horizon

    def steps(self, level: int) -> int:
        steps = self.first_steps * self.refinement**level
        if steps > 1e60:
            raise LimitError(f"Level {level} needs over 1e60 steps for a path. Use fewer levels.")
        return steps

    def h(self, level: int) -> float:
        return (self.span or self.problem.horizon) / self.steps(level)

    def substeps(self, level: int) -> int:
        """Fine steps in one coarse step. Level 0 has no coarse path."""
        return self.refinement if level else 1

    @property
    def accuracy(self) -> Accuracy:
        sde = self.problem.sde
        return Accuracy.HALF if sde.half_order else self.scheme.accuracy(sde)
