"""How an estimator describes a simulation, and what a backend makes of it.

A `Stage` is one update of a path's variables. A `Leg` repeats a stage, perhaps on several copies
of the path. A backend turns a list of legs into a `Route`, which runs many paths side by side.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import Argument, Expr, Select, Symbol


class Channel(NamedTuple):
    """Draws that play one part along a path, such as the increments of one Brownian motion."""

    role: str
    number: int


MOTION = "motion"
# The time as a constant, for what only Python can work out. A stage that reads it gets new
# constants for each repeat, so its memory grows with its steps.
CLOCK = Argument("clock")


class Stage:
    """Fresh random numbers, named intermediate values, and then all updates at once."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.normals: list[Symbol] = []
        self.uniforms: list[Symbol] = []
        self.channels: dict[Symbol, Channel] = {}
        self.definitions: dict[Symbol, Expr] = {}
        self.updates: dict[Symbol, Expr] = {}

    def normal(self, role: str = "", number: int = 0) -> Symbol:
        """A new standard normal number for each path and each repeat."""
        self.normals.append(sympy.Symbol(f"_normal{len(self.normals)}"))
        return self._in_channel(self.normals[-1], role, number)

    def uniform(self, role: str = "", number: int = 0) -> Symbol:
        """A new uniform number in (0, 1]."""
        self.uniforms.append(sympy.Symbol(f"_uniform{len(self.uniforms)}"))
        return self._in_channel(self.uniforms[-1], role, number)

    def _in_channel(self, draw: Symbol, role: str, number: int) -> Symbol:
        self.channels[draw] = Channel(role or f"{self.name}{draw}", number)
        return draw

    def draws_for(self, normals: Sequence[Symbol], uniforms: Sequence[Symbol]) -> dict[Expr, Expr]:
        """A new normal or uniform number in place of each of these symbols."""
        draws: dict[Expr, Expr] = {each: self.normal() for each in normals}
        return draws | {each: self.uniform() for each in uniforms}

    def let(self, expression: Expr) -> Expr:
        """Name a value, so that the expressions built on it stay small."""
        if expression.is_Atom:
            return expression
        name = sympy.Symbol(f"_value{len(self.definitions)}")
        self.definitions[name] = expression
        return name

    def update(self, variables: Iterable[Symbol], values: Iterable[Expr]) -> None:
        """Set variables at the end of the stage. Until then they keep their old values."""
        self.updates.update(zip(variables, map(sympy.S, values), strict=True))

    def latest(self, variables: Iterable[Symbol]) -> list[Expr]:
        """The values that variables will have at the end of the stage, as it stands so far."""
        return [self.let(self.updates.get(variable, variable)) for variable in variables]

    def update_where(
        self, condition: Expr, variables: Sequence[Symbol], values: Iterable[Expr]
    ) -> None:
        """Sets variables on the paths where `condition` is positive, and keeps them on the rest."""
        condition, pairs = self.let(condition), zip(values, self.latest(variables), strict=True)
        kept = [
            new if condition == 1 or new == old else Select(condition, new, old)
            for new, old in pairs
        ]
        self.update(variables, kept)

    @property
    def draws(self) -> list[Symbol]:
        return self.normals + self.uniforms


@dataclass(frozen=True)
class Leg:
    """A stage, run `repeats` times while the clock goes from `time` in steps of `duration`.

    With `copies` above 1 the path forks first: this leg and all later ones run once per copy.
    `steps` is the number of fine time steps in one repeat, for the count of cost. After the last
    repeat, each key of `keeps` gets the value of its variable, so that one stage serves many dates.
    """

    stage: Stage
    arguments: Mapping[Argument, float] = field(default_factory=dict)
    repeats: int = 1
    time: float = 0.0
    duration: float = 0.0
    copies: int = 1
    steps: int = 0
    keeps: Mapping[Symbol, Symbol] = field(default_factory=dict)

    def one_by_one(self) -> "list[Leg]":
        """A leg for each repeat, with the CLOCK among its arguments."""
        times = [self.time + repeat * self.duration for repeat in range(self.repeats)]
        return [
            replace(
                self,
                arguments={**self.arguments, CLOCK: time},
                repeats=1,
                time=time,
                copies=1 if number else self.copies,
                keeps=self.keeps if number == self.repeats - 1 else {},
            )
            for number, time in enumerate(times)
        ]


@dataclass(frozen=True, eq=False)
class Plan:
    """Legs with their inputs and outputs. `totals` are the variables that all copies share.

    With `running`, the plan's only leg is repeated on each path while that variable is positive.
    """

    legs: Sequence[Leg]
    outputs: Sequence[Symbol]
    inputs: Sequence[Symbol] = ()
    totals: Sequence[Symbol] = ()
    running: Symbol | None = None
    averages: bool = False  # whether a path's mean over time matters more than its single points

    def variables(self) -> list[Symbol]:
        """Every variable in the order of its row. The totals come last."""
        stages = dict.fromkeys(leg.stage for leg in self.legs)
        updated = [variable for stage in stages for variable in stage.updates]
        updated += [variable for leg in self.legs for variable in leg.keeps]
        totals = set(self.totals)
        carried = [v for v in dict.fromkeys([*self.inputs, *updated]) if v not in totals]
        return carried + list(self.totals)

    def cost(self) -> tuple[int, int]:
        """Random numbers drawn, and fine steps taken, for one sample."""
        paths, work, steps = 1, 0, 0
        for leg in self.legs:
            paths *= leg.copies
            work += paths * leg.repeats * len(leg.stage.draws)
            steps += paths * leg.repeats * leg.steps
        return work, steps


@dataclass(frozen=True)
class GivenDraws:
    """Stands in for a random stream: one row for each draw in turn, one column for each path."""

    rows: Array


class Route(Protocol):
    """A plan made ready to run. Arrays have a row per variable and a column per path.

    A `source` narrower than `count` is reused from its first column on.
    """

    def run(self, stream: Any, count: int, source: Array | None = None) -> Array:
        """The outputs of `count` paths."""


class Backend(Protocol):
    """Turns plans into routes that can be run, and provides their random streams."""

    name: str
    fingerprint: str  # all else that decides the last bits of a sample
    block: int  # how many numbers an estimator should hold in arrays at a time
    narrowest: int  # fewer paths than this take about as long as this many
    chunk_work: int  # about a twentieth of a second's worth of random numbers

    scramblings: int  # independent groups into which samples fall in turn; 0 if all are independent

    def __hash__(self) -> int: ...

    def route(self, plan: Plan, guide: Any = None) -> Route: ...

    def stream(self, seed: np.random.SeedSequence, precise: bool = True) -> Any:
        """Unless `precise`, normals may have the precision of 32 bits."""

    def point_filler(self) -> Callable[..., None]:
        """As `scrambling.fill_points`."""

    def summer(self) -> Callable[[Array], Array]:
        """Gives, for each row, a centre near its mean and the sums of powers 1 to 4 about that."""

    def counter(self, thresholds: Array) -> Callable[[Array], Array]:
        """Gives how many values are at most each threshold."""


Notify = Callable[[str], None]
