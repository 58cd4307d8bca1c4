"""What every time-stepping scheme declares."""

from abc import abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import Clipped, Expr
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Point, Sde
from mlmc_cli.problems.shapes.base import Smoothness

if TYPE_CHECKING:
    from mlmc_cli.paths.stepper import Stepper


_STEPPING = {"step", "staged_step", "changes", "noise", "stepper"}


class Accuracy(Enum):
    """How close a fine path stays to its coarse path. Estimators derive their rates from it."""

    HALF = "strong order 1/2"
    ANTITHETIC = "strong order 1/2, and order 1 for the mean of a path and its twin"
    FIRST = "strong order 1"


class Scheme(Entry):
    """A way to advance an equation's state by one step.

    A subclass gives `step` and `accuracy`. One that needs more noise than the Brownian increments
    also gives `noise`, and `coarsened` if that noise does not simply add up over steps.
    """

    registry: ClassVar[Registry["Scheme"]] = Registry("scheme")
    antithetic: ClassVar[bool] = False  # each fine path has a twin with its increments reversed
    preference: ClassVar[int] = 100  # `auto` takes the lowest among equally good choices
    shortcut: ClassVar[bool] = False  # `auto` takes it only where the answer alone is wanted
    keeps_energy: ClassVar[bool] = False  # its steps add no energy to an oscillation
    has_brownian_path: ClassVar[bool] = True  # false if it draws the state from its own law

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # What was proved of a parent's step does not hold for a changed one.
        if vars(cls).keys() & _STEPPING and "is_exact" not in vars(cls):
            cls.is_exact = Scheme.is_exact  # type: ignore[method-assign]

    @abstractmethod
    def accuracy(self, sde: Sde) -> Accuracy: ...

    @abstractmethod
    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        """The state one step after `point`. `increments` is the noise, times √(the fine step)."""

    def staged_step(
        self, stage: Stage, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]
    ) -> list[Expr]:
        """As `step`, for a scheme that names its intermediate values with `stage.let`."""
        return self.step(sde, point, h, increments)

    def weak_order(self, sde: Sde) -> float:
        """The power of h with which the bias of a payoff on the final state falls."""
        return 1.0

    def tames(self, sde: Sde) -> bool:
        """Whether the scheme shortens the drift's step where that would throw a path out."""
        return False

    def further_normals(self, sde: Sde) -> int:
        """The number of extra normal draws in each step, after the Brownian increments."""
        return 0

    def noise(self, stage: Stage, sde: Sde, role: str) -> list[Expr]:
        """The noise of one fine step, as if that step had the length 1."""
        further = range(self.further_normals(sde))
        return [
            *sde.noise.draw(stage, role),
            *(stage.normal(f"within {role} {k}") for k in further),
        ]

    def coarsened(self, stage: Stage, steps: Sequence[Sequence[Expr]]) -> list[Expr]:
        """The noise of one coarse step, from that of the fine steps within it."""
        return [stage.let(sympy.Add(*parts)) for parts in zip(*steps, strict=True)]

    def stepper(self) -> "type[Stepper] | None":
        """The class that advances the coupled paths, if the ordinary one cannot."""
        return None

    def is_exact(self, sde: Sde) -> bool:
        """Whether a step of any length has the true law. No finer level then checks the value."""
        return False

    def reaction_rate(self, sde: Sde, of_equation: float) -> float:
        """One over the longest stable step."""
        return of_equation

    def objection(self, sde: Sde) -> str | None:
        """Why the scheme is not sound for the equation, with an alternative."""
        return None

    def payoff_objection(self, problem: Problem) -> str | None:
        """Why the scheme cannot show the payoff what it needs of a path."""
        return None

    def suits(self, problem: Problem) -> bool:
        """Whether `auto` should take this shortcut for the problem."""
        return False

    def smooths(self, problem: Problem) -> bool:
        """Whether the scheme averages the payoff over a part of the noise in closed form."""
        return False

    def smoothness(self, sde: Sde) -> Smoothness:
        """How smooth a path is as a function of the equation's numbers."""
        clipped = any(each.has(Clipped) for each in sde.coefficients)
        if sde.walls or sde.superlinear_pulls or clipped:
            return Smoothness.KINKED
        return Smoothness.of(*sde.coefficients)
