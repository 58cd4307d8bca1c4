"""What a payoff keeps of one path. The same observer serves every walk."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import ONE, Expr, Maximum, Symbol, parameter
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import PHASE, Increments
from mlmc_cli.problems.sde import Point

# The uniform number that decides how far a step's bridge reaches: the smaller, the further. A
# jump's threshold and the payoff share it, so that no extreme passes a threshold that was not met.
REACH = sympy.Symbol("reach")
_LEAST_UNIFORM = parameter("least_uniform", 1e-30)

StepDraws = Sequence[
    Sequence[Expr]
]  # for each fine step, the random numbers that an observer asked for


class Move(NamedTuple):
    """One step of one path. It counts only on the paths where `active` is positive."""

    before: Point
    after: Point  # with what jumps in time still as this step saw it
    h: Expr
    draws: StepDraws = ((),)
    number: int = 0  # of a fine step, within its coarse step
    pieces: Increments = ()  # for a coarse step, the noise of the fine steps within it
    active: Expr = ONE


class Observer:
    """Follows one path: `start`, then each `step`, jump and `date`, and at last `pay`.

    Each method writes formulas into the stage that it is given. This class keeps nothing, and pays
    the state as it stands. A subclass keeps its own variables, whose names begin with `name`.
    """

    alive: Expr = ONE  # falls to 0 once the path has ended
    holds_state = False  # whether the state must stand still from then on

    def __init__(self, setup: Setup, name: str) -> None:
        self.setup = setup
        self.sde = setup.problem.sde
        self.functional = setup.functional
        # What happens within a step is taken to come after this share of it.
        self.share = PHASE if setup.problem.needs_phase else sympy.S.Half

    @property
    def rows(self) -> list[Symbol]:
        """The observer's own variables."""
        return []

    @property
    def witnessed(self) -> list[Symbol]:
        """Those whose law has a limit as the steps shrink, which the audit may test."""
        return self.rows

    def start(self, stage: Stage, point: Point) -> None: ...

    def draws(self, stage: Stage, steps: int) -> StepDraws:
        """Draws what it needs for so many fine steps, which the coarse path shares."""
        return [[]] * steps

    def step(self, stage: Stage, move: Move) -> None: ...

    def land(self, stage: Stage, before: Point, after: Point, active: Expr) -> None:
        """Sees a jump."""

    def date(self, stage: Stage, point: Point) -> None: ...

    def pay(self, stage: Stage, point: Point) -> list[Expr]:
        """What the path gets in each output. In a domain, a last value is its share at T."""
        return [payout.xreplace(point) for payout in self.functional.payouts]

    def still_alive(self, stage: Stage) -> Expr:
        """The value of `alive`, as far as the stage has come."""
        return stage.updates.get(self.alive, self.alive)

    def uniform(self, stage: Stage, kind: str, role: str = "") -> Expr:
        """A uniform number for a bridge's extremum or crossing."""
        if not self.sde.has_noisy_threshold:
            return stage.uniform(role)
        # An extreme goes further as its number falls, and a crossing comes as its number rises.
        return REACH if kind == "extremum" else Maximum(1 - REACH, _LEAST_UNIFORM)
