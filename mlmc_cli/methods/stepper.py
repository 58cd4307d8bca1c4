"""A level's fine and coarse paths, driven by the same Brownian increments."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import sympy

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.kernel import MOTION, Stage
from mlmc_cli.engine.symbolic import (
    TIME,
    Absolute,
    Argument,
    Clipped,
    Expr,
    Floor,
    Symbol,
    parameter,
)
from mlmc_cli.methods.scheme import own_noise
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.sde import Point, RandomStart

STEP = Argument("h")  # the fine step

# A coefficient that jumps at a fixed time is read at this random share of each step. On the grid
# alone, the bias would follow the binary digits of that time, and could stand still for levels.
PHASE = sympy.Symbol("phase")
Increments = Sequence[Sequence[Expr]]  # per fine step and Brownian motion, over a unit of time


class Course(NamedTuple):
    """What one path does during a stage: a point more than it takes steps."""

    points: list[Point]
    h: Expr
    increments: Increments

    def reached(self, number: int) -> Point:
        """The end of a step, with what jumps in time still as that step saw it."""
        end = {x: value for x, value in self.points[number + 1].items() if x.is_Symbol}
        return self.points[number] | end


class Stepper:
    """Writes the stages that start and advance a level's paths with the setup's scheme.

    The paths are the fine one, its antithetic twin if the scheme has one, and the coarse one if
    `substeps`, the number of fine steps in a coarse step, is above 1. Make one with `stepper_of`.
    """

    def __init__(self, setup: Setup, substeps: int) -> None:
        self.setup, self.substeps = setup, substeps
        self.sde = setup.problem.sde
        twins = ["fine", "twin"] if substeps > 1 and setup.scheme.antithetic else ["fine"]
        self.fine = [self.variables(name) for name in twins]
        self.coarse = [self.variables("coarse")] if substeps > 1 else []

    def variables(self, name: str) -> list[Symbol]:
        return [sympy.Symbol(f"{name}{number:04}") for number in range(len(self.sde.state))]

    @cached_property
    def origin(self) -> list[Expr]:
        return [Argument(f"start{number:04}") for number in range(len(self.sde.state))]

    def start(self) -> Stage:
        """A stage that puts every path at the start, which it draws if that is random."""
        stage = Stage("start")
        values = self.origin
        if random := self.sde.random_start:
            draws = self.start_draws(stage, random)
            drawn = {x: stage.let(value.xreplace(draws)) for x, value in random.values.items()}
            values = [drawn.get(x, fixed) for x, fixed in zip(self.sde.state, values, strict=True)]
        for state in self.fine + self.coarse:
            stage.update(state, values)
        if self.setup.problem.needs_phase:
            stage.update([PHASE], [stage.uniform()])
        return stage

    def start_draws(self, stage: Stage, random: RandomStart) -> dict[Expr, Expr]:
        """What stands for each of a random start's normals and uniforms."""
        return stage.draws_for(random.normals, random.uniforms)

    def before_step(self, point: Point, h: Expr) -> Point:
        """The point as the coefficients of a step that long see it."""
        within = {TIME: point[TIME] + PHASE * h}
        return point | {jump: jump.xreplace(within) for jump in self.setup.problem.time_jumps}

    @cached_property
    def motions(self) -> int:
        """The length of one step's noise."""
        if own := own_noise(self.setup.scheme, self.sde):
            return len(own.values)
        return self.sde.normals_per_step + self.setup.scheme.further_normals(self.sde)

    def noise(self, stage: Stage, steps: int, role: str = MOTION) -> Increments:
        """Draws the noise of that many fine steps."""
        if not self.sde.normals_per_step:
            return [[]] * steps
        return [self.setup.scheme.noise(stage, self.sde, role) for _ in range(steps)]

    def advance(
        self, stage: Stage, increments: Increments | None = None, time: Expr = TIME
    ) -> tuple[list[Course], list[Course]]:
        """Take one coarse step, and return the fine courses and the coarse one."""
        increments = self.noise(stage, self.substeps) if increments is None else increments
        orders = increments, increments[::-1]
        fine = [self.walk(stage, s, time, STEP, o) for s, o in zip(self.fine, orders, strict=False)]
        coarse = [
            self.walk(
                stage,
                state,
                time,
                self.substeps * STEP,
                [self.setup.scheme.coarsened(stage, increments)],
            )
            for state in self.coarse
        ]
        if coarse and self.setup.coarse_path_is_fine:
            coarse[0].points[-1] = fine[0].points[-1]
        for state, course in zip(self.fine + self.coarse, fine + coarse, strict=True):
            stage.update(state, (course.points[-1][x] for x in self.sde.state))
        return fine, coarse

    def walk(
        self, stage: Stage, state: Sequence[Expr], time: Expr, h: Expr, increments: Increments
    ) -> Course:
        """Takes one step of length `h` from `state` for each row of `increments`."""
        points = [self.sde.point(state, time)]
        for number, units in enumerate(increments, 1):
            scaled = [sympy.sqrt(STEP) * unit for unit in units]
            points[-1] = self.before_step(points[-1], h)
            free = self.setup.scheme.staged_step(stage, self.sde, points[-1], h, scaled)
            moved = list(map(self.kept_in_range, self.sde.state, free))
            points.append(self.sde.point([stage.let(x) for x in moved], time + number * h))
        return Course(points, h, increments)

    def kept_in_range(self, x: Symbol, value: Expr) -> Expr:
        if x in self.sde.walls:
            return _mirrored(value, *self.sde.walls[x], str(x))
        if x in self.setup.problem.kept_positive:
            return Absolute(value)
        # Past zero, the drift that made a population grow would blow its overshoot up.
        return Clipped(value) if x in self.sde.absorbed else value

    def reveal(self, stage: Stage, time: Expr) -> None:
        """Brings the states up to date for a payoff, if the scheme lets some lag behind."""

    @property
    def has_closed_form(self) -> bool:
        return False

    @property
    def closed_form_rates(self) -> Rates | None:
        """The rates of the levels if the payoff is taken in closed form, and otherwise None."""
        return None

    @property
    def controls(self) -> int:
        """How many bounded control variates the closed form can subtract, by `problem.controls`."""
        return 0

    def closed_form(self, stage: Stage) -> list[list[Expr]] | None:
        """Each path's payouts, if the scheme averages them over a part of the noise itself."""
        return None


def stepper_of(setup: Setup, substeps: int) -> Stepper:
    """The only way to get a stepper, so that no walk passes over a scheme's own."""
    return (setup.scheme.stepper() or Stepper)(setup, substeps)


def _mirrored(value: Expr, low: float, high: float, name: str) -> Expr:
    """Weak order 1: Bossy, Gobet and Talay, Journal of Applied Probability 41 (2004)."""
    if low == -math.inf:
        return -_mirrored(-value, -high, math.inf, name)
    wall = parameter(f"wall_{name}", low)
    if high == math.inf:
        return wall + Absolute(value - wall)
    period = parameter(f"period_{name}", 2 * (high - low))
    turns = (value - wall) / period
    return wall + period * Absolute(turns - Floor(turns + sympy.S.Half))
