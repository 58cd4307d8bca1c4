"""Means with a part that ordinary samples miss, and that no single shift of the noise reaches."""

from functools import partial
from math import exp, expm1

import numpy as np
from scipy.stats import norm, poisson

from validation.problems.base import add as add_to
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.jumps import jump

add = partial(add_to, "hidden", horizon=0.7)


def overflow() -> float:
    """From the chance that a walk with the drift −2 reaches 3 before 0."""
    chance = expm1(4 * 0.3) / expm1(4 * 3)
    return 1e5 * chance + (0.3 - 3 * chance) / 2


def breaches() -> float:
    times = np.arange(1, 17) * 7.3 / 16
    return 1e9 * norm.sf(4.2 / np.sqrt(-np.expm1(-2 * times) / 2)).mean()


add(
    "a catastrophe",
    0.05,
    lambda: 1.7,
    sde=scalar(1, 0, 0.1, jumps=[jump("rate", 1e-5, y="y + 1e5")]),
    payoff=mean_of("y"),
)
add(
    "a catastrophe at a moving rate",
    0.08,
    lambda: 0.7 + 0.1**2 * 0.7**2 / 2,
    sde=custom({"x": 1, "y": 0}, {}, {"x": 0.1}, jumps=[jump("rate", "1e-4*x^2", y="y + 1e4")]),
    payoff=mean_of("y"),
)
add(
    "a boom under merton",
    0.1,
    lambda: 100,
    sde=gbm(100, 0, 0.2) | {"model": "merton", "jump_rate": 2e-5, "jump_mean": 7},
    payoff=mean_of("x"),
)
add(
    "a prize for many jumps",
    0.03,
    lambda: 1e4 * poisson.sf(8, 2.3 * 0.7),
    sde=custom({"n": 0, "y": 0}, {}, {"y": 1}, jumps=[jump("rate", 2.3, n="n + 1")]),
    payoff=mean_of("y + 1e4*(n >= 9)"),
)
add(
    "a penalty at a far wall",
    0.1,
    overflow,
    sde=scalar(0.3, -2, 1),
    payoff=pays("feynman_kac", domain="0 < y < 3", source=1, boundary="1e5*(y > 2)"),
    horizon="inf",
)
add(
    "a prize for a far start",
    0.1,
    lambda: 1 + 1e5 * exp(-11 + 0.1**2 * 0.7 / 2),
    sde=scalar("exponential(1)", 0, 0.1),
    payoff=mean_of("y + 1e5*(y > 11)"),
)
add(
    "a breach on any date",
    0.075,
    breaches,
    sde=scalar(0, "-y", 1),
    payoff=pays(
        "path", dates=16, memory={"m": 0}, update={"m": "m + (y > 4.2)/16"}, value="y + 1e9*m"
    ),
    horizon=7.3,
)
add_to(
    "hidden",
    "a slow switch",
    0.03,
    lambda: 0.5,
    sde=custom({"x": 0, "g": 0}, {"x": "g - x"}, {"x": 0.3}, jumps=[jump("rate", 4e-3, g="1 - g")]),
    payoff=pays("stationary", value="x"),
)
