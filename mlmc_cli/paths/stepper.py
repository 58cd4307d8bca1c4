"""A level's fine and coarse paths, driven by the same Brownian increments."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import sympy

from mlmc_cli.engine.kernel import MOTION, Leg, Stage
from mlmc_cli.engine.symbolic import (
    TIME,
    Absolute,
    Argument,
    Clipped,
    Expr,
    Floor,
    Guard,
    Symbol,
    parameter,
)
from mlmc_cli.paths.setup import Setup
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.traits import RandomStart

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

    @property
    def motions(self) -> int:
        """The length of one step's increments."""
        return self.sde.normals_per_step + self.setup.scheme.further_normals(self.sde)

    def noise(self, stage: Stage, steps: int, role: str = MOTION) -> Increments:
        """Draws the noise of that many fine steps."""
        if not self.sde.normals_per_step:
            return [[]] * steps
        return [self.setup.scheme.noise(stage, self.sde, role) for _ in range(steps)]

    def coarsened(self, stage: Stage, increments: Increments) -> list[Expr]:
        return self.setup.scheme.coarsened(stage, increments)

    def advance(
        self, stage: Stage, increments: Increments | None = None, time: Expr = TIME
    ) -> tuple[list[Course], list[Course]]:
        """Take one coarse step, and return the fine courses and the coarse one."""
        increments = self.noise(stage, self.substeps) if increments is None else increments
        orders = increments, increments[::-1]
        fine = [self.walk(stage, s, time, STEP, o) for s, o in zip(self.fine, orders, strict=False)]
        coarse = [
            self.walk(stage, state, time, self.substeps * STEP, [self.coarsened(stage, increments)])
            for state in self.coarse
        ]
        if coarse and self.setup.coarse_path_is_fine:
            coarse[0].points[-1] = fine[0].points[-1]
        for state, course in zip(self.fine + self.coarse, fine + coarse, strict=True):
            stage.update(state, self.state_at(course.points[-1]))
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

    def state_at(self, point: Point) -> list[Expr]:
        return [point[component] for component in self.sde.state]

    def states_after(self, stage: Stage) -> list[list[Expr]]:
        """The states at the end of a stage, of the fine paths and then of the coarse one."""
        return [[stage.updates.get(x, x) for x in state] for state in self.fine + self.coarse]

    @property
    def horizon(self) -> Expr:
        return parameter("horizon", self.setup.problem.horizon)

    def payouts(self, stage: Stage, time: Expr | None = None) -> list[list[Expr]]:
        """For each path, what a payoff on the final state pays in each of its outputs."""
        payouts, time = (
            self.setup.problem.functional.payouts,
            self.horizon if time is None else time,
        )
        return [
            [payout.xreplace(self.sde.point(state, time)) for payout in payouts]
            for state in self.states_after(stage)
        ]

    def guarded(self, stage: Stage, values: Sequence[Expr]) -> list[Expr]:
        """NaN if any path has overflowed, which a comparison alone would hide."""
        witness = stage.let(sympy.Add(*(x for state in self.fine + self.coarse for x in state)))
        return [stage.let(Guard(value, witness)) for value in values]

    def arguments(self, level: int) -> dict[Argument, float]:
        starts = zip(self.origin, self.sde.start.values(), strict=True)
        return {STEP: self.setup.h(level), **dict(starts)}

    def leg(
        self,
        stage: Stage,
        level: int,
        first: int = 0,
        repeats: int = 1,
        moves: bool = False,
        extra: dict[Argument, float] | None = None,
    ) -> Leg:
        """A leg from coarse step number `first` on. If it `moves`, a repeat is a coarse step."""
        duration = self.substeps * self.setup.h(level)
        arguments = self.arguments(level) | (extra or {})
        steps = self.substeps if moves else 0
        return Leg(stage, arguments, repeats, first * duration, duration, steps=steps)

    def coarse_steps(self, level: int) -> int:
        return self.setup.steps(level) // self.substeps


def stepper_of(setup: Setup, substeps: int) -> Stepper:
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


def summed(stage: Stage, increments: Increments) -> list[Expr]:
    return [stage.let(sympy.Add(*parts)) for parts in zip(*increments, strict=True)]


def correction(fine: Sequence[Expr], coarse: Sequence[Expr]) -> Expr:
    """Fine minus coarse, each averaged over twins. SymPy cancels any constant in the payoff."""
    return sympy.Add(*(v / len(fine) for v in fine), *(-v / len(coarse) for v in coarse))
