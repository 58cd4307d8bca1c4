"""What a payoff may need of a path besides its final state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import sympy

from mlmc_cli.engine.symbolic import Expr, Symbol

ELAPSED = sympy.Symbol("elapsed")  # the length of the step that a path has just taken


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
