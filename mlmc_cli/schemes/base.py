from abc import abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import ClassVar

from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Point, Sde


class Accuracy(Enum):
    """How close a fine path stays to its coarse path. Estimators derive their rates from it."""

    HALF = "strong order 1/2"
    ANTITHETIC = "strong order 1/2, and order 1 for the mean of a path and its twin"
    FIRST = "strong order 1"


class Scheme(Entry):
    registry: ClassVar[Registry["Scheme"]] = Registry("scheme")
    antithetic: ClassVar[bool] = False  # each fine path has a twin with its increments reversed
    preference: ClassVar[int]  # `auto` takes the lowest among equally good choices
    shortcut: ClassVar[bool] = False  # `auto` takes it only where the answer alone is wanted
    own_law: ClassVar[bool] = False  # it draws the state, and not Brownian increments

    def is_exact(self, sde: Sde) -> bool:
        """Whether a step of any length has the true law."""
        return sde.constant

    def further_normals(self, sde: Sde) -> int:
        """That a step needs. They follow the Brownian motions' increments, and add up as those
        do."""
        return 0

    def reaction_rate(self, sde: Sde, of_equation: float) -> float:
        """One over the longest stable step."""
        return of_equation

    def objection(self, sde: Sde) -> str | None:
        """Why the scheme is not sound for the equation, with an alternative."""
        return None

    @abstractmethod
    def accuracy(self, sde: Sde) -> Accuracy: ...

    @abstractmethod
    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        """The state one step after `point`."""
