"""Optimal stopping by finite differences, for answers that owe nothing to a simulation.

The state moves as a Markov chain on a fine grid, whose generator has central differences. The value
follows by backward induction, with the chain's exact transitions between the dates.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

Field = Callable[[Any], Any]
Gain = Callable[[Any, float], Any]


class Chain:
    """dx = drift·dt + noise·dW on the points `x`, discounted at `rate`. Its ends stand still."""

    def __init__(self, x: np.ndarray, drift: Field, noise: Field, rate: Field | float) -> None:
        below, above, inner = np.diff(x)[:-1], np.diff(x)[1:], x[1:-1]
        down = (noise(inner) ** 2 - drift(inner) * above) / (below * (below + above))
        up = (noise(inner) ** 2 + drift(inner) * below) / (above * (below + above))
        self.x, self.generator = x, np.diag(np.append(down, 0), -1) + np.diag(np.append(0, up), 1)
        self.generator -= np.diag(
            self.generator.sum(axis=1) + (rate(x) if callable(rate) else rate)
        )
        self._over = cache(lambda time: expm(self.generator * time))

    def with_jumps(self, rate: float, density: Callable[[Any, Any], Any]) -> "Chain":
        """`density(x, y)` is that of a jump from x to y."""
        chances = density(self.x[:, None], self.x) * np.gradient(self.x)
        self.generator += rate * (chances / chances.sum(axis=1)[:, None] - np.eye(len(self.x)))
        return self

    def held(self, point: int) -> "Chain":
        """The value at that point is paid at once, and so is not discounted."""
        self.generator[point] = 0
        return self

    def back(self, values: np.ndarray, time: float) -> np.ndarray:
        return self._over(round(time, 12)) @ values

    def at(self, values: np.ndarray, x: Any) -> Any:
        return CubicSpline(self.x, values)(np.clip(x, self.x[0], self.x[-1]))

    def bermudan(
        self,
        gain: Gain,
        horizon: float,
        dates: Sequence[float],
        events: Mapping[float, Field] | None = None,
    ) -> np.ndarray:
        """The value on the grid at time 0. An event maps the values just after it to those before.

        It comes before the choice on its date.
        """
        events = {round(time, 12): event for time, event in (events or {}).items()}
        choices = {round(time, 12) for time in dates}
        values = gain(self.x, horizon)
        for later, now in pairwise(sorted({0.0, round(horizon, 12), *choices, *events})[::-1]):
            values = self.back(events[later](values) if later in events else values, later - now)
            values = np.maximum(values, gain(self.x, now)) if now in choices else values
        return values

    def american(
        self, gain: Gain, horizon: float, events: Mapping[float, Field] | None = None
    ) -> np.ndarray:
        """By Richardson's extrapolation, from 1,400 and 2,800 dates."""

        def stopping_before(time: float, event: Field) -> Field:
            return lambda values: np.maximum(event(values), gain(self.x, time))

        events = {time: stopping_before(time, event) for time, event in (events or {}).items()}
        coarse, fine = (
            self.bermudan(gain, horizon, np.linspace(0, horizon, count + 1), events)
            for count in (1400, 2800)
        )
        return 2 * fine - coarse


def even(count: int, horizon: float) -> list[float]:
    return [horizon * n / count for n in range(1, count + 1)]


def lognormal(centre: float, mu: float, sigma: float, rate: float, reach: float = 2.2) -> Chain:
    """Its points are densest at the `centre`, which lies half way between two of them."""
    x = centre * np.exp(reach * np.sinh(2.5 * np.linspace(-1, 1, 700)) / np.sinh(2.5))
    return Chain(x, lambda x: mu * x, lambda x: sigma * x, rate)


def put(strike: float) -> Gain:
    return lambda x, _: np.maximum(strike - x, 0)


def call(strike: float) -> Gain:
    return lambda x, _: np.maximum(x - strike, 0)
