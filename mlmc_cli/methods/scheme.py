"""What every time-stepping scheme declares: its step, its noise, and what `auto` should know."""

from abc import abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import sympy

from mlmc_cli.engine.kernel import MOTION, Stage
from mlmc_cli.engine.symbolic import ZERO, Expr, Symbol
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.sets import is_affine
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Point, Roughness, Sde
from mlmc_cli.problems.shapes import Smoothness

if TYPE_CHECKING:
    from mlmc_cli.methods.setup import Setup
    from mlmc_cli.methods.stepper import Stepper


_STEPPING = {"step", "staged_step", "changes", "noise", "stepper"}


class Accuracy(Enum):
    """How close a fine path stays to its coarse path. Estimators derive their rates from it."""

    HALF = "strong order 1/2"
    ANTITHETIC = "strong order 1/2, and order 1 for the mean of a path and its twin"
    FIRST = "strong order 1"


class StepNoise(Entry):
    """The noise that drives a scheme's steps. By default it is the Brownian increments.

    A scheme that needs more gives `noise`, and `coarsened` if that does not add up over steps.
    """

    antithetic: ClassVar[bool] = False  # each fine path has a twin with its increments reversed
    has_brownian_path: ClassVar[bool] = True  # false if it draws the state from its own law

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


class Dynamics(Protocol):
    """What trial paths have shown of an equation."""

    @property
    def roughness(self) -> Roughness | None: ...

    @property
    def oscillates(self) -> bool: ...

    @property
    def reaction_rate(self) -> float: ...


class SchemeChoice(Entry):
    """What `auto` asks of a scheme. These decide the work, and never the limit."""

    preference: ClassVar[int] = 100  # `auto` takes the lowest among equally good choices
    shortcut: ClassVar[bool] = False  # `auto` takes it only where the answer alone is wanted
    by_name_only: ClassVar[bool] = False  # `auto` never takes it
    keeps_energy: ClassVar[bool] = False  # its steps add no energy to an oscillation
    integrates_curves: ClassVar[bool] = False  # its steps may be longer than the curves in t vary

    def drawback(self, problem: Problem, dynamics: Dynamics) -> str | None:
        """Why `auto` should not take this shortcut, although it is sound. A plugin may give a plain
        `suits(problem)` instead."""
        suits = getattr(self, "suits", None)
        return None if suits and suits(problem) else "It is taken by name only."

    def reaction_rate(self, sde: Sde, of_equation: float) -> float:
        """One over the longest stable step."""
        return of_equation

    def gains_by_points(self, setup: "Setup") -> bool:
        """Whether Sobol points are likely to save time, where the steps are not exact."""
        return True

    def tames(self, sde: Sde) -> bool:
        """Whether the scheme shortens the drift's step where that would throw a path out."""
        return False


class Scheme(StepNoise, SchemeChoice):
    """A way to advance a state by one step. It gives `accuracy`, and `step` or `staged_step`."""

    registry: ClassVar[Registry["Scheme"]] = Registry("scheme")

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # What was proved of a parent's step does not hold for a changed one.
        if vars(cls).keys() & _STEPPING and "is_exact" not in vars(cls):
            cls.is_exact = Scheme.is_exact  # type: ignore[method-assign]

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        """The state one step after `point`. `increments` is the noise, times √(the fine step)."""
        raise SpecError(
            f"The scheme {self.name} has no step. Give it step or staged_step.", "scheme"
        )

    def staged_step(
        self, stage: Stage, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]
    ) -> list[Expr]:
        """As `step`, for a scheme that names its intermediate values with `stage.let`."""
        return self.step(sde, point, h, increments)

    @abstractmethod
    def accuracy(self, sde: Sde) -> Accuracy: ...

    def weak_order(self, sde: Sde) -> float:
        """The power of h with which the bias of a payoff on the final state falls."""
        return 1.0

    def is_exact(self, sde: Sde) -> bool:
        """Whether a step of any length has the true law. No finer level then checks the value."""
        return False

    @property
    def stiff_decay(self) -> float | None:
        """For a scheme that is stable at any step: what a very long step leaves of a fast decay.

        The steps are then chosen for the slow modes, and a run checks what the fast ones lose.
        """
        return None

    @property
    def on_failure(self) -> str:
        """Why a step of this scheme may give NaN, with the remedy."""
        return ""

    def smoothness(self, sde: Sde) -> Smoothness:
        """How smooth a path is as a function of the equation's numbers."""
        return sde.smoothness

    def objection(self, sde: Sde) -> str | None:
        """Why the scheme is not sound for the equation, with an alternative."""
        return None

    def payoff_objection(self, problem: Problem) -> str | None:
        """Why the scheme cannot show the payoff what it needs of a path."""
        return None


class OwnNoise(NamedTuple):
    """One step's noise under a scheme that draws its own, as formulas in its random numbers."""

    values: list[Expr]
    normals: list[Symbol]
    uniforms: list[Symbol]
    is_normal: bool  # whether it is jointly normal, so that pieces of a step add up to its law
    is_brownian: bool  # whether it begins with normal increments, which a coarse step adds up
    adds_up: bool  # whether a coarse step's noise is the sum of the fine steps' in every entry


def own_noise(scheme: Scheme, sde: Sde) -> OwnNoise | None:
    """None for a scheme with the usual noise."""
    kind = type(scheme)
    if (kind.noise, kind.coarsened) == (Scheme.noise, Scheme.coarsened) or not sde.normals_per_step:
        return None
    stage = Stage("noise")
    values = _written_out(stage, scheme.noise(stage, sde, MOTION))
    origin = dict.fromkeys(stage.normals, ZERO)
    normal = [
        is_affine(each) and not each.has(*stage.uniforms) and each.xreplace(origin) == 0
        for each in values
    ]
    steps = [sympy.symbols(f"step{n}_:{len(values)}", seq=True) for n in range(2)]
    joining = Stage("coarsened")
    joined = _written_out(joining, scheme.coarsened(joining, steps))
    added = [sympy.expand(whole - a - b) == 0 for whole, a, b in zip(joined, *steps, strict=True)]
    is_brownian = all(normal[: sde.noise.count] + added[: sde.noise.count])
    return OwnNoise(values, stage.normals, stage.uniforms, all(normal), is_brownian, all(added))


def _written_out(stage: Stage, values: Sequence[Expr]) -> list[Expr]:
    """Without the names that the stage has given to intermediate values."""
    formulas: dict[Symbol, Expr] = {}
    for name, formula in stage.definitions.items():
        formulas[name] = formula.xreplace(formulas)
    return [sympy.S(each).xreplace(formulas) for each in values]


def bridge_objection(scheme: Scheme, sde: Sde) -> str | None:
    """Why a step is no Brownian bridge between its ends."""
    own = own_noise(scheme, sde)
    if scheme.stepper() or not scheme.has_brownian_path or (own and not own.is_brownian):
        return f"A bridge needs a Brownian path, which the scheme {scheme.name} lacks."
    return None


def cutting_objection(scheme: Scheme, sde: Sde) -> str | None:
    """Why a step's noise cannot be drawn in parts."""
    own = own_noise(scheme, sde)
    if own and not own.is_normal:
        return f"The noise of the scheme {scheme.name} is not normal, so a step has no parts."
    return bridge_objection(scheme, sde)
