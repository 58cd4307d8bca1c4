"""Running summaries of a path, each with its law over a Brownian bridge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import sympy

from mlmc_cli.engine.symbolic import (
    ONE,
    ZERO,
    Exp,
    Expr,
    Less,
    LessEqual,
    Log,
    Maximum,
    Minimum,
    parameter,
)
from mlmc_cli.engine.traced import derived
from mlmc_cli.problems.shapes import Segment, Statistic

_IMAGES = 3  # on each side; with steps no wider than the corridor, the next adds under 1e-7


@dataclass(frozen=True)
class Average(Statistic):
    """The underlying's mean over time."""

    kind = "average"
    draw = "normal"
    exact = True
    horizon: Expr

    def initial(self, start: Expr) -> Expr:
        return ZERO

    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        return so_far + h / (2 * self.horizon) * (start + end)

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        start, end, h, variance, normal = segment
        # The area under a standard Brownian bridge is normal with variance h³/12.
        area = sympy.sqrt(variance) * sympy.sqrt(h**3 / 12) * normal
        return self.on_grid(so_far, start, end, h) + area / self.horizon


@dataclass(frozen=True)
class RunningExtremum(Statistic):
    """The highest or lowest value that the underlying has had."""

    kind = "extremum"
    draw = "uniform"
    exact = True
    highest: bool

    def of_logarithm(self) -> tuple[Statistic, Callable[[Expr], Expr]]:
        return self, Exp

    def initial(self, start: Expr) -> Expr:
        return start

    def further(self, so_far: Expr, value: Expr) -> Expr:
        return (Maximum if self.highest else Minimum)(so_far, value)

    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        return self.further(so_far, end)

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        start, end, h, variance, uniform = segment
        reach = sympy.sqrt((end - start) ** 2 - 2 * h * variance * Log(uniform))
        return self.further(so_far, (start + end + (reach if self.highest else -reach)) / 2)


@dataclass(frozen=True)
class Survival(Statistic):
    """The probability that the path has stayed between two levels. Either may be infinite."""

    kind = "crossing"
    draw: ClassVar[Literal["uniform"] | None] = None
    exact = True
    low: float
    high: float
    touched_at_start: bool = False  # which rounding might hide

    def of_logarithm(self) -> tuple[Statistic, Callable[[Expr], Expr]]:
        low, high = (
            derived("log", math.log, end) if end > 0 else -math.inf for end in (self.low, self.high)
        )
        return replace(self, low=low, high=max(high, -1e300)), lambda survival: survival

    def _distances(self, price: Expr) -> list[Expr]:
        above = [price - parameter("low", self.low)] if self.low > -math.inf else []
        return above + ([parameter("high", self.high) - price] if self.high < math.inf else [])

    def inside(self, price: Expr) -> Expr:
        return sympy.Mul(*(Less(ZERO, distance) for distance in self._distances(price)))

    def initial(self, start: Expr) -> Expr:
        return ZERO if self.touched_at_start else self.inside(start)

    def on_grid(self, so_far: Expr, start: Expr, end: Expr, h: Expr) -> Expr:
        return so_far * self.inside(end)

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        start, end, h, variance, _ = segment
        before, after = ([Maximum(d, ZERO) for d in self._distances(at)] for at in (start, end))
        # The floor keeps 0/0 out where the underlying has no noise.
        rate = -2 / h / Maximum(variance, parameter("floor", 1e-200))
        if len(before) < 2:
            return so_far * (1 - Exp(rate * before[0] * after[0])) if before else so_far
        # The method of images: Karatzas and Shreve, Brownian Motion and Stochastic Calculus, 2.8.
        width = parameter("width", self.high - self.low)
        a, b = Minimum(before[0], width), Minimum(after[0], width)
        shifts = [k * width for k in range(-_IMAGES, _IMAGES + 1)]
        images = (Exp(rate * s * (s + b - a)) - Exp(rate * (s + a) * (s + b)) for s in shifts)
        return so_far * Maximum(sympy.Add(*images), ZERO)


@dataclass(frozen=True)
class Crossing(Survival):
    """1 if the path has stayed between the levels and 0 if not, drawn with the bridge's chance."""

    draw = "uniform"

    def bridged(self, so_far: Expr, segment: Segment) -> Expr:
        return so_far * LessEqual(segment.draw, super().bridged(ONE, segment))
