"""The shapes of payoff. Each says what it needs of a path, and how smooth it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import sympy

from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Absolute,
    Expr,
    Extremum,
    Stepwise,
    Symbol,
    parts,
    variables,
)
from mlmc_cli.rows import Row

ELAPSED = sympy.Symbol("elapsed")  # since what happened within the step that a path has just taken


class Segment(NamedTuple):
    """The underlying over a step of length `h`, as a Brownian bridge between its two ends."""

    start: Expr
    end: Expr
    h: Expr
    variance: Expr  # per unit of time
    draw: Expr  # the random number that the statistic asked for


class Statistic(ABC):
    """A running summary of the underlying's path."""

    kind: ClassVar[Literal["average", "extremum", "crossing"]]  # decides the theory's rates
    draw: ClassVar[Literal["normal", "uniform"] | None] = None
    exact: ClassVar[bool] = False  # whether `bridged` has the true law for a Brownian motion

    def of_logarithm(self) -> "tuple[Statistic, Callable[[Expr], Expr]] | None":
        """A statistic of a positive underlying's logarithm, and what turns it into this one."""
        return None

    @abstractmethod
    def initial(self, start: Expr) -> Expr: ...

    @abstractmethod
    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        """The summary after one more step, from the step's ends alone."""

    @abstractmethod
    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        """The summary after one more step, with what happens inside the step."""


class Watch(NamedTuple):
    """`summary` stands for a statistic of `underlying`."""

    summary: Symbol
    underlying: Expr
    statistic: Statistic


@dataclass(frozen=True, kw_only=True)
class Watching:
    """`memory` has starting values. Its updates see the state, the summaries and the old memory."""

    watches: tuple[Watch, ...] = ()
    dates: tuple[float, ...] = ()
    memory: Mapping[Symbol, Expr] = field(default_factory=dict)
    on_dates: Mapping[Symbol, Expr] = field(default_factory=dict)
    each_step: Mapping[Symbol, Expr] = field(default_factory=dict)  # may use ELAPSED
    longest_step: float = math.inf  # that the statistics can bridge
    averaged_dates: tuple[float, ...] = ()  # the only watch averages over these, not all times
    named: Mapping[Symbol, Expr] = field(default_factory=dict)  # in turn, for `on_dates` to use


class Exercise(NamedTuple):
    """A holder may stop on the `dates`, and then gets `factor` times `gain`."""

    dates: tuple[float, ...]
    times: tuple[float, ...]  # at which the gain may jump
    is_american: bool  # if so, the dates stand for all times
    gain: Expr
    factor: Expr  # the discount up to the time t
    own: Watching  # what the gain needs of the path
    is_never_negative: bool
    is_plain: bool  # whether it is a call or a put on a smooth function of the state


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """A path runs while in `domain`, and earns ∫ E·source dt with E = exp(−∫ potential).

    At its exit it gets E times the payout, and at the horizon E·terminal. A shape's thresholds are
    times: for each, only an exit up to then is paid.
    """

    domain: Expr
    source: Expr
    potential: Expr
    terminal: Expr


class Smoothness(IntEnum):
    """How regular a payoff is, which decides its rates and how it can be differentiated."""

    JUMPS = 0
    KINKED = 1
    SMOOTH = 2

    @staticmethod
    def of(*expressions: Expr) -> "Smoothness":
        if any(variables(step) - {TIME} for each in expressions for step in parts(each, Stepwise)):
            return Smoothness.JUMPS
        kinked = any(parts(each, Extremum, Absolute) for each in expressions)
        return Smoothness.KINKED if kinked else Smoothness.SMOOTH


class Edge(NamedTuple):
    """The payoff is `amount` where `margin`, which is affine in the final state, is positive.

    A band has a second, parallel edge, beyond which `far_margin` is negative.
    """

    margin: Expr
    amount: Expr
    far_margin: Expr | None = None


class Struck(NamedTuple):
    """The payoff is max(side·(price − strike), 0)."""

    price: Expr
    strike: Expr
    side: int


@dataclass(frozen=True, kw_only=True)
class Functional(ABC):
    """What a payoff asks of a path, in expressions of the state and the time.

    A payoff with several results names them in `outputs`. Its `payout` is then their sum, which
    serves only to show the analysis every expression.
    """

    bounds: tuple[float, float] = (-math.inf, math.inf)  # equal where the value is known
    jump: float = math.nan  # the size of an outcome that samples may miss; NaN to have it found
    warnings: tuple[str, ...] = ()
    thresholds: tuple[float, ...] = ()  # if any, the chance of a payout at most each is wanted
    outputs: Mapping[str, Expr] = field(default_factory=dict)
    times: tuple[float, ...] = ()  # if any, each output is wanted at each of them
    whole: bool = False  # whether the joint law of all that a path pays matters, and not its mean
    undiscounted: bool = False  # whether its known value is paid at time 0
    struck: Struck | None = None
    exercise: Exercise | None = None
    stand_in: "Functional | None" = None  # nearly the same, without its many dates
    by_dates: "Functional | None" = None  # the same, for a scheme that should step to each date

    @property
    @abstractmethod
    def payout(self) -> Expr:
        """What a path gets where it ends. It may use the summaries of `watching`."""

    @property
    def payouts(self) -> list[Expr]:
        """What a path gets in each output."""
        return list(self.outputs.values()) or [self.payout]

    @property
    def output_names(self) -> list[Row]:
        """For each result, the columns that name it in a table."""
        thresholds: list[Row] = [{"at": at} for at in self.thresholds]
        return thresholds or [{"output": name} for name in self.outputs] or [{}]

    @property
    def watching(self) -> Watching | None:
        return None

    @property
    def stopping(self) -> Stopping | None:
        return None

    @property
    def edge(self) -> Edge | None:
        return None

    def after_one_step(
        self, start: Mapping[Expr, Expr], horizon: float, early_dates: bool = False
    ) -> list[Expr]:
        """Each payout as a function of the final state, for a path that goes straight to it."""
        summaries: dict[Expr, Expr] = {}
        for summary, underlying, statistic in self.watching.watches if self.watching else ():
            first = underlying.xreplace(start)
            summaries[summary] = statistic.on_grid(
                statistic.initial(first), first, underlying, sympy.S(horizon)
            )
        if self.watching:
            summaries |= self.watching.memory
            summaries |= {
                m: value.xreplace(summaries) for m, value in self.watching.on_dates.items()
            }
            for memory in self.watching.memory if early_dates else ():
                summaries[memory] = summaries[memory].xreplace(start)
        return [payout.xreplace(summaries) for payout in self.payouts]

    @property
    def cdf_points(self) -> tuple[float, ...]:
        """The thresholds, if they are values of the payout and not times of an exit."""
        return () if self.stopping else self.thresholds

    @property
    def has_extremes(self) -> bool:
        """Whether it matters how far a path reaches between the points of a grid."""
        watches = self.watching.watches if self.watching else ()
        return bool(self.stopping) or any(each.statistic.kind != "average" for each in watches)

    @property
    def final_state_only(self) -> bool:
        return not self.watching and not self.stopping

    @cached_property
    def smoothness(self) -> Smoothness:
        updates = self.watching.on_dates.values() if self.watching else ()
        return Smoothness.JUMPS if self.thresholds else Smoothness.of(self.payout, *updates)


@dataclass(frozen=True, kw_only=True)
class _OfFinalState(Functional):
    value: Expr = ZERO

    @cached_property
    def payout(self) -> Expr:
        return sympy.Add(self.value, *self.outputs.values())


@dataclass(frozen=True, kw_only=True)
class Terminal(_OfFinalState):
    """A function of the final state."""


@dataclass(frozen=True, kw_only=True)
class HalfSpace(Terminal):
    """`amount` where `margin`, an affine function of the final state, is positive."""

    margin: Expr
    amount: Expr

    @property
    def edge(self) -> Edge:
        return Edge(self.margin, self.amount)


@dataclass(frozen=True, kw_only=True)
class Band(Terminal):
    """A fixed amount between two parallel planes."""

    edges: Edge

    @property
    def edge(self) -> Edge:
        return self.edges


@dataclass(frozen=True, kw_only=True)
class Distribution(_OfFinalState):
    """For each threshold, whether `value` is at most that at the final time."""


@dataclass(frozen=True, kw_only=True)
class AtTimes(Functional):
    """Each output at each of the `times`, in that order."""

    value: Expr = ZERO

    @cached_property
    def payout(self) -> Expr:
        return sympy.Add(self.value, *self.outputs.values())

    @cached_property
    def watching(self) -> Watching:
        return Watching(dates=tuple(sorted(set(self.times))))

    @property
    def output_names(self) -> list[Row]:
        return [names | {"time": time} for names in super().output_names for time in self.times]


SUMMARY = sympy.Symbol("summary")


@dataclass(frozen=True, kw_only=True)
class OfPath(Functional):
    """The base of the shapes that watch."""


@dataclass(frozen=True, kw_only=True)
class Watched(OfPath):
    """`value` may use the final state, and the summaries and the memory of `needs`."""

    value: Expr = ZERO
    needs: Watching

    @cached_property
    def payout(self) -> Expr:
        return sympy.Add(self.value, *self.outputs.values())

    @property
    def watching(self) -> Watching:
        return self.needs


@dataclass(frozen=True, kw_only=True)
class PathDependent(OfPath):
    """The short form for one statistic: `value(summary, final underlying)`."""

    underlying: Expr
    statistic: Statistic
    value: Callable[[Expr, Expr], Expr]
    averaged_dates: tuple[float, ...] = ()

    @cached_property
    def payout(self) -> Expr:
        return sympy.S(self.value(SUMMARY, self.underlying))

    @cached_property
    def watching(self) -> Watching:
        watch = Watch(SUMMARY, self.underlying, self.statistic)
        return Watching(watches=(watch,), averaged_dates=self.averaged_dates)


def folded(dates: tuple[float, ...], first: Expr, update: Expr) -> Watching:
    """SUMMARY as the only memory."""
    return Watching(dates=dates, memory={SUMMARY: first}, on_dates={SUMMARY: update})


@dataclass(frozen=True, kw_only=True)
class Stopped(Functional):
    """What a path earns under `rule`, and `boundary`, discounted, where it stops."""

    rule: Stopping
    boundary: Expr

    @property
    def payout(self) -> Expr:
        return self.boundary

    @property
    def stopping(self) -> Stopping:
        return self.rule
