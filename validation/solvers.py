"""Answers that owe nothing to Monte Carlo: small PDE solves, and moments of linear equations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_banded
from scipy.stats import norm, poisson

Field = Callable[[Any, float], Any] | float  # of the state and the time


def _on(field: Field, x: Any, t: float) -> Any:
    return (field(x, t) if callable(field) else field) + 0.0 * x


def _generator(
    x: Any, t: float, drift: Field, noise: Field, potential: Field, absorbs: Sequence[bool]
) -> Any:
    """Its three diagonals. An end that does not absorb reflects."""
    dx, a, spread = x[1] - x[0], _on(drift, x, t), _on(noise, x, t) ** 2 / 2
    spread = np.maximum(spread, np.abs(a) * dx / 2)  # no wiggles where the noise vanishes
    down, up = spread / dx**2 - a / (2 * dx), spread / dx**2 + a / (2 * dx)
    middle = -down - up - _on(potential, x, t)
    up[0], down[-1] = up[0] + down[0], up[-1] + down[-1]
    down[0] = up[-1] = 0
    for end, absorbing in zip((0, -1), absorbs, strict=True):
        if absorbing:
            down[end] = middle[end] = up[end] = 0
    return np.array([down, middle, up])


def _solved(diagonals: Any, right: Any) -> Any:
    down, middle, up = diagonals
    return solve_banded((1, 1), [np.roll(up, 1), middle, np.roll(down, -1)], right)


def backward(
    start: Any,
    interval: tuple[float, float],
    drift: Field,
    noise: Field,
    horizon: float,
    terminal: Field = 0.0,
    *,
    low: Field | None = None,
    high: Field | None = None,
    source: Field = 0.0,
    potential: Field = 0.0,
    points: int = 4001,
    steps: int = 2000,
) -> Any:
    """Kolmogorov's backward equation. `low` and `high` are paid at an end, which then absorbs."""
    x, absorbs = np.linspace(*interval, points), (low is not None, high is not None)

    def with_ends(values: Any, t: float) -> Any:
        for end, paid in (0, low), (-1, high):
            if paid is not None:
                values[end] = _on(paid, x[end], t)
        return values

    if horizon == np.inf:
        diagonals = -_generator(x, 0, drift, noise, potential, absorbs)
        diagonals[1, [0, -1]] += absorbs
        return np.interp(start, x, _solved(diagonals, with_ends(_on(source, x, 0), 0)))
    within_cell = (x[1] - x[0]) * (np.arange(16) - 7.5) / 16  # so that a jump lands where it is
    u, dt = (
        np.mean([_on(terminal, x + shift, horizon) for shift in within_cell], 0),
        horizon / steps,
    )
    for step in range(steps):
        t = horizon - (step + 0.5) * dt
        implicit = 1.0 if step < 4 else 0.5  # Rannacher's start damps a jump's wiggles
        diagonals = dt * _generator(x, t, drift, noise, potential, absorbs)
        change = (diagonals * [np.roll(u, 1), u, np.roll(u, -1)]).sum(axis=0)
        right = with_ends(u + (1 - implicit) * change + dt * _on(source, x, t), t - dt / 2)
        u = _solved(np.array([[0], [1], [0]]) - implicit * diagonals, right)
    return np.interp(start, x, u)


def linear_moments(
    start: Sequence[float],
    matrix: Any,
    noise: Any,
    horizon: float,
    forcing: Callable[[float], Any] = lambda _: 0,
) -> tuple[Any, Any]:
    """The mean and covariance of dx = (matrix·x + forcing) dt + noise·dW."""
    size, spread = len(start), np.dot(noise, np.transpose(noise))

    def change(t: float, packed: Any) -> Any:
        a = np.array(matrix(t) if callable(matrix) else matrix)
        covariance = a @ packed[size:].reshape(size, size)
        return [*(a @ packed[:size] + forcing(t)), *(covariance + covariance.T + spread).ravel()]

    first = [*start, *np.zeros(size * size)]
    last = solve_ivp(change, (0, horizon), first, rtol=1e-9, atol=1e-12, max_step=horizon / 2000).y
    return last[:size, -1], last[size:, -1].reshape(size, size)


def master_equation(
    start: int, size: int, reactions: Sequence[tuple[Any, int]], time: float
) -> Any:
    """The law of a count from 0 to size − 1.

    A reaction is its rate by the count, and its change.
    """
    counts, generator = np.arange(size), np.zeros((size, size))
    for rate, change in reactions:
        possible = counts[(counts + change >= 0) & (counts + change < size)]
        rates = rate(possible) + 0.0 * possible
        generator[possible + change, possible] += rates
        generator[possible, possible] -= rates
    return expm(generator * time)[:, start]


def poisson_mixture(mean: float, given: Callable[[int], Any]) -> Any:
    """The mean of `given(count)` over a Poisson count."""
    return sum(poisson.pmf(n, mean) * given(n) for n in range(int(mean + 12 * mean**0.5 + 30)))


def black(mean: float, variance: float, strike: float) -> float:
    """A call on a lognormal price with this mean, whose logarithm has this variance."""
    upper = (np.log(mean / strike) + variance / 2) / variance**0.5
    return float(mean * norm.cdf(upper) - strike * norm.cdf(upper - variance**0.5))
