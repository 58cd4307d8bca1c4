"""The shapes of payoff that estimators understand. Expressions are in the state and the time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from mlmc_cli.engine.symbolic import Expr


@dataclass(frozen=True, kw_only=True)
class Functional:
    bounds: tuple[float, float] = (-math.inf, math.inf)  # equal where the value is known
    jump: float = 1.0  # the size of a rare outcome that the samples may have missed
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Terminal(Functional):
    """A function of the final state."""

    value: Expr


@dataclass(frozen=True, kw_only=True)
class HalfSpace(Terminal):
    """`amount` where `margin`, an affine function of the final state, is positive."""

    margin: Expr
    amount: Expr


@dataclass(frozen=True, kw_only=True)
class Distribution(Functional):
    """For each threshold, whether `value` is at most that at the final time."""

    value: Expr
    thresholds: tuple[float, ...]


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


@dataclass(frozen=True, kw_only=True)
class PathDependent(Functional):
    """`value(summary, final underlying)`."""

    underlying: Expr
    statistic: Statistic
    value: Callable[[Expr, Expr], Expr]


@dataclass(frozen=True, kw_only=True)
class DatedAverage(Functional):
    """`value(average of the underlying over the dates, final underlying)`."""

    underlying: Expr
    dates: tuple[float, ...]
    value: Callable[[Expr, Expr], Expr]


@dataclass(frozen=True, kw_only=True)
class Stopped(Functional):
    """∫ E·source dt + E·boundary at the exit from `domain` or at T, with E = exp(−∫ potential)."""

    domain: Expr
    source: Expr
    boundary: Expr
    potential: Expr
