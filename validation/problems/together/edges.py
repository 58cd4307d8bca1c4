"""Starts, walls and the edges of domains, where jumps and dates meet them."""

import math

import numpy as np
from scipy import stats

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import (
    FLAG,
    HIT,
    VARIANCE,
    T,
    add,
    add_walk,
    at,
    at_rate,
    at_the_hit,
    counts,
    flagged,
    normal,
    quad,
    reaches,
    slope,
    table,
    walk,
    when,
)

# Starts, edges and dates.

add(
    "a closed edge on a wall",
    0.005,
    lambda: (1.2**2 - 0.3**2) / 0.64,
    horizon="inf",
    sde=scalar(0.3, 0, 0.8, reflect={"y": [0, "inf"]}),
    payoff=pays("exit_time", domain="0 <= y < 1.2"),
)
add(
    "a start on the wall",
    0.01,
    lambda: 1.2**2 / 0.64,
    horizon="inf",
    sde=scalar(0, 0, 0.8, reflect={"y": [0, "inf"]}),
    payoff=pays("exit_time", domain="0 <= y < 1.2"),
)
add(
    "an exit on the wall",
    0.004,
    lambda: 0.3 * 0.9 / 0.64,
    horizon="inf",
    sde=scalar(0.3, 0, 0.8, reflect={"y": [0, "inf"]}),
    payoff=pays("exit_time", domain="0 < y < 1.2"),
)
add(
    "a first jump into the domain",
    0.004,
    lambda: 0.3 * 0.9 / 0.64,
    horizon="inf",
    sde=walk(-1, 0, 0.8, at([0], y=0.3)),
    payoff=pays("exit_time", domain="0 < y < 1.2"),
)
add_walk(
    "a first jump past the barrier",
    0.02,
    lambda: 5 * HIT,
    walk(3, 0.2, 0.8, at([0], y=0.2)),
    pays("barrier", kind="up-and-out", barrier=1.1, strike=50, rebate=5),
)
add_walk(
    "a memory after a first jump",
    0.01,
    lambda: 0.26,
    walk(3, 0.2, 0.8, at([0], y=0.2)),
    pays("path", memory={"m": "y"}, value="y - m"),
)
add(
    "a test of the time on its date",
    1e-3,
    lambda: 2.0,
    sde=scalar(0, 0, 1),
    horizon=0.7,
    payoff=pays("path", dates=3, memory={"m": 0}, update={"m": "m + (t > horizon/3)"}, value="m"),
)
add(
    "thirds of an odd horizon",
    0.01,
    lambda: [1, 2, 3],
    horizon="pi",
    sde=counts({"n": 0}, at(["pi/3", "2*(pi/3)", "3*(pi/3)"], n="n + 1")),
    payoff=pays("european", value="n", times=3),
)
add_walk(
    "a jump down to a wall",
    0.004,
    lambda: 2 * math.exp(-0.91) + 0.91 * math.exp(-0.91) * 0.5,
    counts({"y": 2}, at_rate(0.7, y="y - 1.5")) | {"reflect": {"y": [0, 5]}},
    mean_of("y"),
)

# Random starts and walls.

add_walk(
    "starts on both sides of a barrier",
    0.003,
    lambda: (0.4 + quad(lambda y: reaches(1.1 - y, 0.2, 0.8, T), 0, 1.1)) / 1.5,
    scalar("uniform(0, 1.5)", 0.2, 0.8),
    pays("barrier", kind="up-and-out", barrier=1.1, strike=50, rebate=1),
)
add(
    "starts outside a domain",
    0.002,
    lambda: 1.2**3 / 6 / 0.64 / 2,
    horizon="inf",
    sde=scalar("uniform(-0.3, 1.7)", 0, 0.8),
    payoff=pays("exit_time", domain="0 < y < 1.2"),
)
add_walk(
    "a random start past a threshold",
    0.003,
    lambda: (0.4 + quad(lambda y: reaches(1.1 - y, 0.2, 0.8, T), 0, 1.1)) / 1.5,
    flagged(FLAG) | {"state": {"y": "uniform(0, 1.5)", "hit": 0}},
    mean_of("hit"),
)
add_walk(
    "a random rate of arrivals",
    0.05,
    lambda: [2.6 + 2.6**2, stats.geom.ppf(0.9, 1 / 3.6) - 1],
    counts({"n": 0, "r": "exponential(2)"}, at_rate("r", n="n + 1")),
    mean_of("n"),
    statistics=["variance", "quantile(0.9)"],
)
add_walk(
    "a random volatility's extreme",
    0.004,
    lambda: 0.6 * math.sqrt(2 * T / math.pi),
    custom({"y": 0, "s": "uniform(0, 1.2)"}, {}, {"y": "s"}),
    pays("path", value="highest(y)"),
)
add_walk(
    "a random threshold",
    0.004,
    lambda: quad(lambda b: math.exp(-b) * reaches(b, 0.2, 0.8, T), 0, 12),
    walk(0, 0.2, 0.8, when("y >= b and hit < 1", hit=1), hit=0)
    | {"state": {"y": 0, "hit": 0, "b": "exponential(1)"}},
    mean_of("hit"),
)
add_walk(
    "a mean by its wall",
    0.01,
    lambda: 2 * normal.cdf(-0.4 / VARIANCE**0.5),
    scalar(0.5, 0, 0.8, reflect={"y": ["b", "inf"]}),
    mean_of("y"),
    parameters={"b": 0.1},
    derivative="parameters.b",
)
add_walk(
    "a quantile beside a wall",
    0.002,
    lambda: stats.foldnorm.ppf(0.02, 0.5 / VARIANCE**0.5, scale=VARIANCE**0.5),
    scalar(0.5, 0, 0.8, reflect={"y": [0, "inf"]}),
    mean_of("y"),
    statistics=["quantile(0.02)"],
)
add_walk(
    "a drift that rests on a wall",
    0.002,
    lambda: 0.5**2 / 2 + 0.3**2 / 2,
    scalar(0.5, -1, 0, reflect={"y": [0, "inf"]}, jumps=[at([0.9], y="y + 0.3")]),
    pays("path", value="integral(y)"),
)
add_walk(
    "a Stratonovich price with crashes",
    0.004,
    lambda: math.exp(0.125 * T - 1.4 * 0.2 * T),
    scalar(1, 0, "0.5*y", calculus="stratonovich", jumps=[at_rate(1.4, y="0.8*y")]),
    mean_of("y"),
)

# Stopped paths.

add(
    "the spread of an exit time",
    0.003,
    lambda: math.sqrt(2 / 3 * (0.6**4 - 0.3**4)) / 0.64,
    horizon="inf",
    sde=scalar(0.3, 0, 0.8),
    payoff=pays("exit_time", domain="abs(y) < 0.6"),
    statistics=["sd"],
)
add(
    "an exit time by its edge",
    0.02,
    lambda: 1.2 / 0.64,
    horizon="inf",
    parameters={"a": 0.6},
    sde=scalar(0.5, 0, 0.8),
    payoff=pays("exit_time", domain="abs(y) < a"),
    derivative="parameters.a",
)
add(
    "an exit with restarts",
    0.01,
    lambda: math.expm1(0.6 * math.sqrt(2 * 1.4) / 0.8) / 1.4,
    horizon="inf",
    sde=walk(0, 0, 0.8, at_rate(1.4, y=0)),
    payoff=pays("exit_time", domain="y < 0.6"),
)


def discounted_ruin(reserve: float) -> float:
    """With premiums 1.5, claims of mean 0.8 at the rate 1.4, and the discount 0.3."""
    root = max(np.roots([1.5, 1.7 - 1.5 * 1.25, -0.3 * 1.25]))
    return (1 - 0.8 * root) * math.exp(-root * reserve)


INSURER = scalar(1.7, 1.5, 0, jumps=[at_rate(1.4, y="y - exponential(0.8)")])
DEFICIT = pays("feynman_kac", domain="y >= 0", boundary="-y", discount_rate=0.3)
add(
    "the deficit at ruin",
    0.003,
    lambda: 0.8 * discounted_ruin(1.7),
    horizon="inf",
    sde=INSURER,
    payoff=DEFICIT,
)
add(
    "the deficit by the reserve",
    0.005,
    lambda: 0.8 * slope(discounted_ruin, 1.7),
    horizon="inf",
    sde=INSURER,
    payoff=DEFICIT,
    derivative="sde.state.y",
)
FROZEN = custom({"y": 0.2, "hit": 0}, {"y": "0.2*(1 - hit)"}, {"y": "0.8*(1 - hit)"}, jumps=[FLAG])
add_walk(
    "a path that a flag freezes",
    0.003,
    lambda: 0.2 + 0.2 * (T + at_the_hit(lambda s: s - T)),
    FROZEN,
    mean_of("y"),
)
add_walk(
    "a frozen path's upper tail",
    0.005,
    lambda: [1.1, 1.1],
    FROZEN,
    mean_of("y"),
    statistics=["quantile(0.8)", "shortfall(0.9)"],
)
add_walk(
    "a flag over time",
    0.004,
    lambda: [reaches(0.9, 0.2, 0.8, s) for s in (0.11, 0.5, T)],
    flagged(FLAG),
    mean_of("hit") | {"times": [0.11, 0.5, T]},
)
add_walk(
    "a threshold on a sum whose noise cancels",
    0.002,
    lambda: 0.9 / 1.1,
    custom(
        {"y": 0.2, "z": 0, "m": 0},
        {"y": 1.1},
        {"y": 0.8, "z": 0.8},
        correlation=-1,
        jumps=[when("y + z >= 1.1 and m <= 0", m="t")],
    ),
    mean_of("m"),
)
add_walk(
    "an empty pool that is filled once",
    0.003,
    lambda: math.exp(-0.1 * 2 / 0.64 / 0.85 - 0.3 * 2 / 0.64 / T),
    scalar(0.3, 0, "0.8*sqrt(y)", jumps=[at([0.45], y="y + 0.1")]),
    pays("digital", set="y <= 0"),
)
add_walk(
    "a barrier in tiny units",
    0.003,
    lambda: HIT,
    scalar(2e-10, 2e-10, 8e-10, jumps=[at_rate(1, y="y")]),
    pays("exit_cdf", domain="y < 1.1e-9", at=[T]),
)
add(
    "an exit with a threshold behind it",
    0.003,
    lambda: 0.4,
    horizon="inf",
    sde=walk(0.1, 0, 1, when("y <= -0.3", y=0.2)),
    payoff=pays("exit_time", domain="y < 0.6"),
)
add(
    "a perpetuity that never leaves",
    0.2,
    lambda: 50.0,
    horizon="inf",
    sde=scalar(0, 0, 0.01),
    payoff=pays("feynman_kac", domain="y < 100", source=1, discount_rate=0.02),
)
add(
    "a perpetuity under a curve",
    0.05,
    lambda: -math.expm1(-0.5) / 0.1 + math.exp(-0.5) / 0.3,
    horizon="inf",
    sde=scalar(0, 0, 0.01),
    tables=table([0, 5], [0.1, 0.3], "previous"),
    payoff=pays("feynman_kac", domain="y < 100", source=1, discount_rate="f(t)"),
)
add(
    "a perpetuity that a shock ends",
    0.02,
    lambda: 1 / 0.45,
    horizon="inf",
    sde=walk(0, 0, 0.01, at_rate(0.15, y=200)),
    payoff=pays("feynman_kac", domain="y < 100", source=1, discount_rate=0.3),
)
add(
    "a perpetuity that begins late",
    0.01,
    lambda: math.exp(-0.3 * 7.7) / 0.3,
    horizon="inf",
    sde=scalar(0, 0, 0.01),
    payoff=pays("feynman_kac", domain="y < 100", source="t > 7.7", discount_rate=0.3),
)
add(
    "a perpetuity that a late jump starts",
    0.01,
    lambda: math.exp(-0.3 * 7.7) / 0.3,
    horizon="inf",
    sde=walk(0, 0, 0.01, at([7.7], n=1), n=0),
    payoff=pays("feynman_kac", domain="y < 100", source="n", discount_rate=0.3),
)
add(
    "a third failure's discount",
    0.002,
    lambda: (1.4 / 1.7) ** 3,
    horizon="inf",
    sde=counts({"n": 0}, at_rate(1.4, n="n + 1")),
    payoff=pays("feynman_kac", domain="n < 3", boundary=1, discount_rate=0.3),
)
add(
    "the time of a third spike",
    0.005,
    lambda: 0.8 / 1.5 + 2 / 1.5,
    horizon="inf",
    sde=walk(0.2, 1.5, 0.8, when("y >= 1", y=0, n="n + 1"), n=0),
    payoff=pays("exit_time", domain="n < 3"),
)
add(
    "the spread of a third spike",
    0.005,
    lambda: math.sqrt(2.8 * 0.64 / 1.5**3),
    horizon="inf",
    sde=walk(0.2, 1.5, 0.8, when("y >= 1", y=0, n="n + 1"), n=0),
    payoff=pays("exit_time", domain="n < 3"),
    statistics=["sd"],
)
add(
    "an exit after a drift that turns",
    0.005,
    lambda: 0.45 + (0.9 + 0.45) / 1.5,
    horizon="inf",
    sde=custom({"y": 0.2, "v": -1}, {"y": "v"}, {"y": 0.05}, jumps=[at([0.45], v=1.5)]),
    payoff=pays("exit_time", domain="y < 1.1"),
)
