"""A nested expectation: E[max(E[exit time | start] - allowance, 0)].

A Brownian motion starts at a uniform point of (-1, 1), and runs until it leaves. A level doubles
the inner paths and halves their step. The coarse output is the mean over the two halves of them.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
OVERSHOOT = 0.5826  # Gobet and Menozzi: moving a wall in by this times √h removes the leading bias


def exit_times(starts: Array, h: float, rng: np.random.Generator) -> tuple[Array, int]:
    """Each path's exit time with the step h and with the step 2h, and the steps that it took."""
    walls = 1 - OVERSHOOT * np.sqrt([[h], [2 * h]])
    x, running, times = starts.copy(), np.arange(len(starts)), np.zeros((2, len(starts)))
    inside, step, cost = np.ones((2, len(starts)), dtype=bool), 0, 0
    while len(running):
        watching = 1 if step % 2 else 2
        inside[:watching] &= np.abs(x) < walls[:watching]
        times[:, running] += h * inside
        going = inside.any(axis=0)
        x, running, inside = x[going], running[going], inside[:, going]
        x += np.sqrt(h) * rng.standard_normal(len(x))
        step, cost = step + 1, cost + len(x) + 1
    return times, cost


def excess_time(
    level: int, count: int, rng: np.random.Generator, allowance: float
) -> tuple[Array, Array, float]:
    inner = 16 * 2**level
    times, cost = exit_times(rng.uniform(-1, 1, count).repeat(inner), 0.1 / 2**level, rng)
    fine = np.maximum(times[0].reshape(count, inner).mean(axis=1) - allowance, 0)
    halves = np.maximum(times[1].reshape(count, 2, -1).mean(axis=2) - allowance, 0)
    return fine, halves.mean(axis=1), cost / count
