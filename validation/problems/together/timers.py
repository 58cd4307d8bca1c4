"""Timers and fractions, where rounding must not decide whether a jump comes or a path leaves."""

import math
from typing import Any

import numpy as np

from validation.problems.base import custom, mean_of, pays
from validation.problems.papers import Spec
from validation.problems.together.parts import (
    T,
    add,
    add_walk,
    at,
    at_rate,
    counts,
    poisson,
    when,
)


def timer(period: float | str, noise: float = 0.1, **update: Any) -> Spec:
    """A component c that gets 1 more each time that an age reaches the period."""
    return custom(
        {"c": 0, "age": 0},
        {"age": 1},
        {"c": noise},
        jumps=[when(f"age >= {period}", c="c + 1", **({"age": 0} | update))],
    )


add("a monthly timer", 0.01, lambda: 12.0, sde=timer("1/12"), payoff=mean_of("c"))
add(
    "a timer on its dates",
    0.01,
    lambda: np.arange(1, 8),
    sde=timer(0.1),
    horizon=0.7,
    payoff=mean_of("c") | {"times": 7},
)
add(
    "an appointment on its dates",
    0.01,
    lambda: np.arange(1, 8),
    horizon=0.7,
    payoff=mean_of("c") | {"times": 7},
    sde=custom(
        {"c": 0, "due": 0.1}, {}, {"c": 0.1}, jumps=[when("t >= due", c="c + 1", due="due + 0.1")]
    ),
)
add(
    "ten tenths",
    0.005,
    lambda: 1.0,
    horizon="inf",
    sde=counts({"k": 0}, at_rate(10, k="k + 0.1")),
    payoff=pays("exit_time", domain="k < 1"),
)
add_walk(
    "a weekly timer that keeps its remainder",
    0.01,
    lambda: 91.0,
    timer("1/70", age="age - 1/70"),
    mean_of("c"),
)
add_walk(
    "a timer that counts down",
    0.01,
    lambda: 13.0,
    custom(
        {"c": 0, "left": 0.1},
        {"left": -1},
        {"c": 0.1},
        jumps=[when("left <= 0", c="c + 1", left=0.1)],
    ),
    mean_of("c"),
)
add_walk(
    "a timer in days",
    0.01,
    lambda: 65.0,
    custom(
        {"c": 0, "days": 0}, {"days": 350}, {"c": 0.1}, jumps=[when("days >= 7", c="c + 1", days=0)]
    ),
    mean_of("c"),
)
add_walk(
    "a timer since the last dose",
    0.01,
    lambda: [3, 6, 13],
    custom(
        {"c": 0, "last": 0}, {}, {"c": 0.1}, jumps=[when("t - last >= 0.1", c="c + 1", last="t")]
    ),
    mean_of("c") | {"times": [0.3, 0.6, T]},
)
add_walk("a timer just short of the horizon", 0.01, lambda: 12.0, timer(0.1000001), mean_of("c"))
add_walk(
    "a timer beside shocks",
    0.02,
    lambda: 13 + 1.4 * T,
    timer(0.1) | {"jumps": [*timer(0.1)["jumps"], at_rate(1.4, c="c + 1")]},
    mean_of("c"),
)
add_walk(
    "a timer under a memory",
    0.02,
    lambda: 91.0,
    timer(0.1),
    pays("path", dates=13, memory={"m": 0}, update={"m": "m + c"}, value="m"),
)
add_walk(
    "a timer that fills a tank",
    0.002,
    lambda: 0.7,
    timer(0.1, noise=0),
    pays("exit_time", domain="c < 6.5"),
)
add_walk(
    "a timer that shocks restart",
    0.004,
    lambda: math.exp(-1.4 * 0.9) * (1 + 1.4 * 0.4),
    custom(
        {"hit": 0, "age": 0},
        {"age": 1},
        {},
        jumps=[at_rate(1.4, age=0), when("age >= 0.9 and hit < 1", hit=1)],
    ),
    mean_of("hit"),
)
add_walk(
    "doses by their period",
    0.02,
    lambda: sum(2 * n * math.exp(-2 * (T - 0.29 * n)) for n in range(1, 5)),
    custom(
        {"c": 0, "age": 0},
        {"age": 1, "c": "-2*c"},
        {"c": 0.1},
        jumps=[when("age >= p", c="c + 1", age=0)],
    ),
    mean_of("c"),
    parameters={"p": 0.29},
    derivative="parameters.p",
)
add_walk(
    "a level that is only approached",
    0.002,
    lambda: 0.0,
    custom(
        {"v": 0, "n": 0, "y": 0},
        {"v": "20*(1 - v)"},
        {"y": 0.1},
        jumps=[when("v >= 1", v=0, n="n + 1")],
    ),
    mean_of("n + y"),
)
add_walk(
    "a stock that is sold in tenths",
    0.003,
    lambda: poisson.sf(6, 6.5),
    counts({"q": 0.7}, at_rate("5*(q > 0)", q="q - 0.1")),
    pays("digital", set="q <= 0"),
)
add_walk(
    "a stock that stops at zero",
    0.001,
    lambda: 0.1 * poisson.pmf(np.arange(7), 6.5) @ np.arange(7, 0, -1),
    counts({"q": 0.7}, at_rate("5*(q > 0)", q="q - 0.1")),
    mean_of("q"),
)
add_walk(
    "a distribution on thirds",
    0.003,
    lambda: poisson.cdf([3, 5, 6, 7], 6.5),
    counts({"y": 0}, at_rate(5, y="y + 1/3")),
    pays("cdf", of="y", at=[1, "5/3", 2, "7/3"]),
)
add(
    "a gambler with cents",
    0.004,
    lambda: 3 / 7,
    horizon="inf",
    sde=counts({"y": 0.03}, at_rate(2, y="y + 0.01"), at_rate(2, y="y - 0.01")),
    payoff=pays("feynman_kac", domain="0 < y < 0.07", boundary="y > 0.05"),
)
add_walk(
    "a barrier on ticks",
    0.003,
    lambda: poisson.sf(5, 6.5),
    counts({"y": 99.7}, at_rate(5, y="y + 0.05")),
    pays("barrier", kind="up-and-out", barrier=100, strike=500, rebate=1),
)
add_walk(
    "a threshold on tenths",
    0.005,
    lambda: poisson.sf(3 * np.arange(1, 20) - 1, 6.5).sum(),
    counts({"y": 0.6, "n": 0}, at_rate(5, y="y + 0.1"), when("y >= 0.9", y=0.6, n="n + 1")),
    mean_of("n"),
)
add(
    "tenths on fixed dates",
    0.002,
    lambda: 0.8,
    sde=counts({"y": 0}, at(10, y="y + 0.1")),
    payoff=pays("exit_time", domain="y < 0.8"),
)
add_walk(
    "a crowd in thousandths",
    0.004,
    lambda: poisson.cdf(2600, 2600),
    counts({"y": 0}, at_rate(2000, y="y + 0.001")),
    pays("digital", set="y <= 2.6"),
)
add(
    "a queue of tenths in the long run",
    0.004,
    lambda: 0.5 / (1 - 0.5**4),
    sde=counts({"y": 0}, at_rate("y < 0.3", y="y + 0.1"), at_rate("2*(y > 0)", y="y - 0.1")),
    payoff=pays("stationary", value="y <= 0"),
)
