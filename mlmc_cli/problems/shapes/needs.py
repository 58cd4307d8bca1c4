"""What a payoff may need of a path besides its final state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from mlmc_cli.engine.symbolic import Expr, Symbol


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
    watches: tuple[Watch, ...] = ()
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
