"""What both walks share: a level's coupled paths, each with an observer."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple, Self

import sympy

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Guard,
    Parameter,
    Select,
    Symbol,
    parameter,
)
from mlmc_cli.methods.observers.base import Move, Observer, StepDraws
from mlmc_cli.methods.scheme import own_noise
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import Course, Increments, stepper_of
from mlmc_cli.problems.sde import Point

_kept: Callable[..., Any] = lru_cache(maxsize=64)(lambda kind, *arguments: kind(*arguments))


class CoupledPath(NamedTuple):
    """The variables of one path's state, and the observer that follows it."""

    state: list[Symbol]
    observer: Observer


class Walk:
    """Writes the stages that start, advance and pay a level's paths.

    The paths are the fine one, its antithetic twin if the scheme has one, and on any level above 0
    the coarse one. The stages serve every level with the same `substeps`, and are compiled once.
    """

    def __init__(self, setup: Setup, substeps: int, observer: type[Observer]) -> None:
        self.setup = setup
        self.sde = setup.problem.sde
        self.substeps = substeps
        self.stepper = stepper_of(setup, substeps)
        self.fine = [
            CoupledPath(state, observer(setup, f"fine{twin}"))
            for twin, state in enumerate(self.stepper.fine)
        ]
        # Each twin fills the coarse path in with its own noise, if there is anything to keep.
        copies = len(self.fine) if self.fine[0].observer.rows else 1
        self.coarse = [
            CoupledPath(state, observer(setup, f"coarse{twin}"))
            for state in self.stepper.coarse
            for twin in range(copies)
        ]

    @classmethod
    def of(cls, setup: Setup, substeps: int, observer: type[Observer] = Observer) -> Self:
        """The walk is kept, so that its stages are lowered only once."""
        return _kept(cls, setup, substeps, observer)

    @property
    def paths(self) -> list[CoupledPath]:
        return self.fine + self.coarse

    @property
    def horizon(self) -> Expr:
        return parameter("horizon", self.setup.problem.horizon)

    def point(self, stage: Stage, path: CoupledPath, time: Expr) -> Point:
        """Where the path stands, as far as the stage has come."""
        return self.sde.point(stage.latest(path.state), time)

    def start(self) -> Stage:
        return self.begin(self.stepper.start())

    def begin(self, stage: Stage) -> Stage:
        """Ends a stage by starting the observers where their paths stand."""
        for path in self.paths:
            path.observer.start(stage, self.point(stage, path, ZERO))
        return stage

    def start_leg(self, stage: Stage) -> Leg:
        return Leg(stage, dict(zip(self.stepper.origin, self.sde.start.values(), strict=True)))

    def advance(
        self,
        stage: Stage,
        increments: Increments | None = None,
        time: Expr = TIME,
        draws: StepDraws | None = None,
    ) -> Course:
        """Takes one coarse step, shows it to the observers, and returns the fine path's course."""
        fine, coarse = self.stepper.advance(stage, increments, time)
        draws = draws or self.fine[0].observer.draws(stage, self.substeps)
        # If a coarse step's end depends on more than the sum of the fine noise, filling the step in
        # with that noise would give it another law than it has on the level below.
        noise = own_noise(self.setup.scheme, self.sde)
        fills_in = not noise or noise.adds_up
        for twin, course in enumerate(fine):
            pieces = course.increments if fills_in else ()
            own = draws[::-1] if twin else draws
            moves = [
                Move(before, course.reached(number), course.h, [own[number]], number)
                for number, before in enumerate(course.points[:-1])
            ]
            self._show(stage, self.fine[twin], moves)
            for path, whole in zip(self.coarse[twin:], coarse, strict=False):
                move = Move(whole.points[0], whole.reached(0), whole.h, own, 0, pieces)
                self._show(stage, path, [move])
        return fine[0]

    def _show(self, stage: Stage, path: CoupledPath, moves: Sequence[Move]) -> None:
        place: Sequence[Expr] = path.state
        for move in moves:
            alive = stage.let(path.observer.still_alive(stage))
            path.observer.step(stage, move)
            if path.observer.holds_state:
                reached = [move.after[x] for x in self.sde.state]
                place = reached if alive == 1 else list(map(Select, repeat(alive), reached, place))
                stage.update(path.state, place)

    def record(self, stage: Stage, course: Course) -> list[Symbol]:
        """Keeps the states that a path passes within a stage, for a drawing."""
        values = [point[x] for point in course.points[1:] for x in self.sde.state]
        stage.update(kept := numbered("passed", len(values)), values)
        return kept

    def date(self, stage: Stage, time: Expr) -> Stage:
        """Ends a stage with the updates of one of the payoff's dates."""
        self.stepper.reveal(stage, time)
        for path in self.paths:
            path.observer.date(stage, self.point(stage, path, time))
        return stage

    def payouts(self, stage: Stage, time: Expr) -> list[list[Expr]]:
        """For each path, what it is paid in each output."""
        if averaged := self.stepper.closed_form(stage):
            return averaged
        self.stepper.reveal(stage, time)
        return [path.observer.pay(stage, self.point(stage, path, time)) for path in self.paths]

    def results(self, stage: Stage, time: Expr) -> tuple[list[Expr], list[Expr]]:
        """The corrections and the fine path's own values, with their discount.

        For a distribution function the fine value stays as it is, since `Thresholds` counts it.
        """
        payouts = self.payouts(stage, time)
        discount = parameter("discount", self.setup.problem.discount)
        own = [discount * value for value in payouts[0]]
        if points := self.setup.functional.cdf_points:
            values = [stage.let(value) for (value,) in payouts]
            own = [Guard(values[0], sympy.Add(*values))]  # a comparison would hide a NaN
            levels = [Parameter(f"threshold{n:04}", at) for n, at in enumerate(points)]
            payouts = [[Select(value - at, ZERO, ONE) for at in levels] for value in values]
        twins = len(self.fine)
        by_output = zip(*payouts, strict=True)
        corrections = [discount * _difference(each[:twins], each[twins:]) for each in by_output]
        return self._guarded(stage, corrections), self._guarded(stage, own)

    def _guarded(self, stage: Stage, values: list[Expr]) -> list[Expr]:
        """NaN if any path has overflowed. In a domain, the observer has seen to that."""
        if self.setup.functional.stopping:
            return values
        overflow = stage.let(sympy.Add(*{x for path in self.paths for x in path.state}))
        return [Guard(value, overflow) for value in values]

    def pay(self, stage: Stage, time: Expr) -> list[Symbol]:
        """Ends a stage with the results, and returns the variables that then hold them.

        A lone path's correction is its own value, which is then given only once.
        """
        corrections, own = self.results(stage, time)
        corrections = corrections if self.coarse else []
        outputs = numbered("correction", len(corrections)) + numbered("paid", len(own))
        stage.update(outputs, corrections + own)
        return outputs

    def sample_rows(self, outputs: Array) -> dict[str, Array]:
        """The rows of samples, from the values of the variables that `pay` returned.

        Those are the corrections, if there are any, and then the fine values. In a domain, each of
        the two groups ends with the share at the horizon.
        """
        functional = self.setup.functional
        count = 1 if functional.cdf_points else len(functional.output_names)
        first_fine = len(outputs) - count - bool(functional.stopping)
        fine = outputs[first_fine : first_fine + count]
        if not functional.stopping:
            return {"correction": outputs[:first_fine] if first_fine else fine, "fine": fine}
        correction = outputs[:count] if first_fine else fine
        return {"correction": correction, "fine": fine, "capped": outputs[count : count + 1]}


def numbered(name: str, count: int) -> list[Symbol]:
    return [sympy.Symbol(f"{name}{number:04}") for number in range(count)]


def _difference(fine: Sequence[Expr], coarse: Sequence[Expr]) -> Expr:
    """Fine minus coarse, each averaged over twins. SymPy cancels any constant in the payoff."""
    return sympy.Add(*(v / len(fine) for v in fine), *(-v / len(coarse) for v in coarse))
