"""Jumps at thresholds, under every kind of motion and payoff."""

import math

import numpy as np
from scipy import optimize, stats

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.papers import Spec
from validation.problems.together.parts import (
    FLAG,
    HIT,
    VARIANCE,
    T,
    add,
    add_walk,
    at,
    at_rate,
    counts,
    flagged,
    hit_density,
    normal,
    quad,
    reaches,
    slope,
    table,
    walk,
    when,
)

# Thresholds.

add_walk(
    "highest under a reset",
    0.003,
    lambda: 0.2 + quad(lambda b: reaches(b, 0.2, 0.8, 1.3), 0, 0.9),
    walk(0.2, 0.2, 0.8, when("y >= 1.1", y=0)),
    pays("path", value="highest(y)"),
)
add_walk(
    "resets on both sides",
    0.005,
    lambda: 0.04 + 0.64 * 1.3,
    walk(0.2, 0, 0.8, when("abs(y) >= 0.6", y=0, n="n + 1"), n=0),
    mean_of("y^2 + 0.36*n"),
)
add_walk(
    "a reset to a random place",
    0.008,
    lambda: 0.46,
    walk(0.2, 0.2, 0.8, when("y >= 0.7", y="uniform(0, 0.4)", n="n + 1"), n=0),
    mean_of("y + 0.5*n"),
)
add_walk(
    "a rising threshold",
    0.004,
    lambda: reaches(0.9, -0.3, 0.8, 1.3),
    flagged(when("y >= 1.1 + 0.5*t and hit < 1", hit=1)),
    mean_of("hit"),
)
add_walk(
    "a threshold that drops",
    0.005,
    lambda: 0.2 + 0.55,
    walk(0.2, 1, 0, when("y >= f(t) and hit < 1", hit=1, m="y"), hit=0, m=0),
    mean_of("m"),
    tables=table([0, 0.55], [5, 0.3], "previous"),
)
add_walk(
    "a thin band",
    0.004,
    lambda: HIT,
    flagged(when("1.1 < y < 1.1001 and hit < 1", hit=1)),
    mean_of("hit"),
)
add_walk(
    "a window in time",
    0.005,
    lambda: (
        normal.sf(1.1, 0.3, 0.8 * 0.5**0.5)
        + quad(
            lambda y: normal.pdf(y, 0.3, 0.8 * 0.5**0.5) * reaches(1.1 - y, 0.2, 0.8, 0.8), -6, 1.1
        )
    ),
    flagged(when("y >= 1.1 and t >= 0.5 and hit < 1", hit=1)),
    mean_of("hit"),
)
add_walk(
    "the time of a hit",
    0.004,
    lambda: quad(lambda s: s * hit_density(0.9, 0.2, 0.8, s), 0, 1.3),
    flagged(when("y >= 1.1 and hit < 1", hit=1, m="t"), m=0),
    mean_of("m"),
)
add_walk(
    "another component at a hit",
    0.3,
    lambda: 0.6 * 50 / 0.8 * 0.9 * reaches(0.9, 0, 0.8, 1.3),
    custom(
        {"y": 0.2, "z": 0, "hit": 0, "m": 0},
        {},
        {"y": 0.8, "z": 50},
        correlation=0.6,
        jumps=[when("y >= 1.1 and hit < 1", hit=1, m="z")],
    ),
    mean_of("m"),
)
add_walk(
    "two flags on two motions",
    0.004,
    lambda: HIT * reaches(0.5, 0, 0.7, 1.3),
    custom(
        {"y": 0.2, "z": 0, "hit": 0, "low": 0},
        {"y": 0.2},
        {"y": 0.8, "z": 0.7},
        jumps=[FLAG, when("z <= -0.5 and low < 1", low=1)],
    ),
    mean_of("hit*low"),
)
add_walk(
    "two flags on one level",
    0.008,
    lambda: 2 * HIT,
    walk(0.2, 0.2, 0.8, FLAG, when("y >= 1.1 and n < 1", n=1), hit=0, n=0),
    mean_of("hit + n"),
)
add_walk(
    "a flag that starts a rate",
    0.01,
    lambda: 3 * quad(lambda s: reaches(0.9, 0.2, 0.8, s), 0, 1.3),
    walk(0.2, 0.2, 0.8, FLAG, at_rate("3*hit", n="n + 1"), hit=0, n=0),
    mean_of("n"),
)
add_walk(
    "a reset on the barrier",
    0.005,
    lambda: 1 - HIT,
    walk(0.2, 0.2, 0.8, when("y >= 1.1", y=0)),
    pays("feynman_kac", domain="y < 1.1", terminal=1),
)
add_walk(
    "a domain that a flag switches off",
    0.005,
    lambda: 1 - reaches(0.9, 0.2, 0.8, 0.6),
    walk(0.2, 0.2, 0.8, at([0.6], safe=1), safe=0),
    pays("feynman_kac", domain="y < 1.1 or safe >= 1", terminal=1),
)
add_walk(
    "an edge beside a closed flag",
    0.005,
    lambda: HIT,
    walk(0.2, 0.2, 0.8, at_rate(1, n="n + 1"), n=1),
    pays("exit_cdf", domain="y < 1.1 and n >= 1", at=[1.3], where="y >= 1.1"),
)
add_walk(
    "a threshold on a wall",
    0.005,
    lambda: HIT,
    flagged(FLAG) | {"reflect": {"y": ["-inf", 1.1]}},
    mean_of("hit"),
)
add_walk(
    "a threshold on whole parts",
    0.02,
    lambda: reaches(0.8, 0.2, 0.8, 1.3),
    flagged(when("floor(y) >= 1 and hit < 1", hit=1)),
    mean_of("hit"),
)
add(
    "the last spike",
    0.001,
    lambda: 7 * math.log(2),
    horizon=5.2,
    payoff=mean_of("m"),
    sde=custom({"v": 0, "m": 0}, {"v": "2 - v"}, {}, jumps=[when("v >= 1", v=0, m="t")]),
)
add(
    "a bouncing ball",
    0.001,
    lambda: 0.7 * 2 * 0.9 - 0.9**2,
    horizon=1.9,
    payoff=mean_of("y"),
    sde=custom(
        {"y": 1, "v": 0}, {"y": "v", "v": -2}, {}, jumps=[when("y <= 0 and v < 0", v="-0.7*v")]
    ),
)
add(
    "a cascade at the start",
    0.01,
    lambda: 7.0,
    payoff=pays("path", value="lowest(c)"),
    sde=counts(
        {"a": 0, "b": 0, "c": 0},
        when("b >= 1 and c < 1", c=7),
        when("a >= 1 and b < 1", b=1),
        at([0], a=1),
    ),
)

# Thresholds on other equations.

LOG_GROWTH = 0.03 - 0.27**2 / 2


def price_with(*jumps: Spec, **still: float) -> Spec:
    return custom({"s": 97, **still}, {"s": "0.03*s"}, {"s": "0.27*s"}, jumps=list(jumps))


def resets(sigma: float = 0.27) -> np.ndarray:
    """The chances of at least 1, 2, ... resets of the price from 120 to 100."""
    levels = math.log(120 / 97) + math.log(1.2) * np.arange(25)
    return np.array([reaches(level, 0.03 - sigma**2 / 2, sigma, T) for level in levels])


RESET = price_with(when("s >= 120", s=100, n="n + 1"), n=0)
add_walk(
    "the law of a price's resets",
    0.006,
    lambda: [
        resets().sum(),
        math.sqrt(resets() @ np.arange(1, 50, 2) - resets().sum() ** 2),
        (resets() > 0.1).sum(),
    ],
    RESET,
    mean_of("n"),
    statistics=["mean", "sd", "quantile(0.9)"],
)
add_walk(
    "resets by the volatility",
    0.05,
    lambda: slope(lambda sigma: resets(sigma).sum(), 0.27),
    RESET | {"diffusion": {"s": "v*s"}},
    mean_of("n"),
    parameters={"v": 0.27},
    derivative="parameters.v",
)
add_walk(
    "a threshold on a logarithm",
    0.003,
    lambda: reaches(0.3, -LOG_GROWTH, 0.27, T),
    price_with(when("log(s/97) < -0.3 and not hit > 0", hit=1), hit=0),
    mean_of("hit"),
)
add_walk(
    "a threshold on a ratio",
    0.003,
    lambda: reaches(math.log(1.2), (0.04 - 0.09) / 2, math.sqrt(0.09 + 0.04 - 0.048), T),
    custom(
        {"a": 1, "b": 1, "hit": 0},
        {},
        {"a": "0.3*a", "b": "0.2*b"},
        correlation=0.4,
        jumps=[when("a/b >= 1.2 and hit < 1", hit=1)],
    ),
    mean_of("hit"),
)
add_walk(
    "resets on a circle",
    0.008,
    lambda: 0.04 + 2 * VARIANCE,
    custom(
        {"y": 0.2, "z": 0, "n": 0},
        {},
        {"y": 0.8, "z": 0.8},
        jumps=[when("y^2 + z^2 >= 0.5", y=0, z=0, n="n + 1")],
    ),
    mean_of("y^2 + z^2 + 0.5*n"),
)
add_walk(
    "an overflow that is paid out",
    0.005,
    lambda: quad(lambda b: reaches(b, 0.2, 0.8, T), 0.9, 9),
    walk(0.2, 0.2, 0.8, when("y > 1.1", y=1.1, paid="paid + y - 1.1"), paid=0),
    mean_of("paid"),
)
add_walk(
    "a floor written as a jump",
    0.01,
    lambda: stats.foldnorm.mean(0.2 / VARIANCE**0.5, scale=VARIANCE**0.5),
    walk(0.2, 0, 0.8, when("y < 0", y=0)),
    mean_of("y"),
)
add_walk(
    "a running maximum written as a jump",
    0.01,
    lambda: math.sqrt(2 * VARIANCE / math.pi),
    walk(0, 0, 0.8, when("y > m", m="y"), m=0),
    mean_of("m"),
)
add_walk(
    "small steps of a ladder",
    0.005,
    lambda: 0.02 * sum(reaches(0.02 * n, 0, 0.8, T) for n in range(1, 400)),
    walk(0, 0, 0.8, when("y >= m + 0.02", m="m + 0.02"), m=0),
    mean_of("m"),
)
add_walk(
    "spikes that balance a leak",
    0.006,
    lambda: 0.2 + 1.5 * T,
    custom(
        {"y": 0.2, "n": 0}, {"y": "1.5 - 2*y"}, {"y": 0.8}, jumps=[when("y >= 1", y=0, n="n + 1")]
    ),
    pays("path", value="y + n + 2*integral(y)"),
)
add_walk(
    "a pool that is refilled when empty",
    0.004,
    lambda: 0.3,
    custom({"y": 0.3, "n": 0}, {}, {"y": "0.8*sqrt(y)"}, jumps=[when("y <= 0", y=0.2, n="n + 1")]),
    mean_of("y - 0.2*n"),
)
add_walk(
    "the refills of an empty pool",
    0.004,
    lambda: math.exp(-0.3 * 2 / VARIANCE),
    custom({"y": 0.3, "hit": 0}, {}, {"y": "0.8*sqrt(y)"}, jumps=[when("y <= 0", y=0.2, hit=1)]),
    mean_of("hit"),
)
add_walk(
    "a threshold that shocks overshoot",
    0.005,
    lambda: 0.2 + (0.2 + 1.4 * 0.3) * T,
    walk(
        0.2,
        0.2,
        0.8,
        at_rate(1.4, y="y + exponential(0.3)"),
        when("y >= 1.1", y=0.5, paid="paid + y - 0.5"),
        paid=0,
    ),
    mean_of("y + paid"),
)
add(
    "the side that is reached first",
    0.004,
    lambda: math.expm1(-0.625 * 0.2) / math.expm1(-0.625 * 0.5),
    horizon=7,
    sde=walk(
        0.2,
        0.2,
        0.8,
        when("y >= 0.5 and abs(m) < 1", m=1),
        when("y <= 0 and abs(m) < 1", m=-1),
        m=0,
    ),
    payoff=mean_of("m > 0"),
)
add_walk(
    "a flag that waits for another",
    0.003,
    lambda: reaches(0.9 + 0.6, 0, 0.8, T),
    walk(0.2, 0, 0.8, when("y <= 0.5 and hit > 0 and n < 1", n=1), FLAG, hit=0, n=0),
    mean_of("n"),
)
add_walk(
    "a threshold on an integral",
    0.002,
    lambda: math.log(1 + 0.9 * 0.7) / 0.7,
    custom(
        {"a": 0, "s": 1, "y": 0, "m": 0},
        {"a": "s", "s": "0.7*s"},
        {"y": 1},
        jumps=[when("a >= 0.9 and m <= 0", m="t")],
    ),
    mean_of("m + 0.01*y"),
)
add(
    "a renewal's long-run quantile",
    0.005,
    lambda: optimize.brentq(lambda q: 1 - q + math.expm1(-8 * (1 - q)) / 8 - 0.1, 0, 1),
    sde=walk(0, 1, 0.5, when("y >= 1", y=0)),
    payoff=pays("stationary", value="y"),
    statistics=["quantile(0.9)"],
)

# Noise that vanishes.

CANCELLING = custom({"y": 0.2, "z": 0}, {"y": 1.1}, {"y": 0.8, "z": 0.8}, correlation=-1)
LATE_NOISE = table([0, 0.45], [0, 0.8], "previous")


def surviving_density(y: float, time: float) -> float:
    """Of the usual walk, on the paths that have not reached 1.1."""
    free = normal.pdf(y, 0.2 + 0.2 * time, 0.8 * time**0.5)
    return free * -math.expm1(-2 * 0.9 * (1.1 - y) / (0.64 * time))


add_walk(
    "an exit whose noise cancels",
    0.002,
    lambda: 0.9 / 1.1,
    CANCELLING,
    pays("exit_time", domain="y + z < 1.1"),
)
add_walk(
    "a rebate whose noise cancels",
    0.003,
    lambda: 3 * math.exp(-0.6 * 0.9 / 1.1),
    CANCELLING,
    pays(
        "barrier",
        underlying="y + z",
        kind="up-and-out",
        barrier=1.1,
        strike=50,
        rebate=3,
        discount_rate=0.6,
    ),
)
add_walk(
    "an exit whose noise cancels under jumps",
    0.002,
    lambda: 0.9 / 1.1,
    CANCELLING | {"jumps": [at_rate(1.4, y="y + 1", z="z - 1")]},
    pays("exit_time", domain="y + z < 1.1"),
)
add_walk(
    "a threshold before the noise begins",
    0.002,
    lambda: 0.3,
    custom({"y": 0.2, "m": 0}, {"y": 3}, {"y": "f(t)"}, jumps=[when("y >= 1.1 and m <= 0", m="t")]),
    mean_of("m"),
    tables=LATE_NOISE,
)
add_walk(
    "a threshold after the noise begins",
    0.003,
    lambda: reaches(0.9, 0, 0.8, 0.85),
    custom({"y": 0.2, "hit": 0}, {}, {"y": "f(t)"}, jumps=[FLAG]),
    mean_of("hit"),
    tables=LATE_NOISE,
)
add_walk(
    "an exit after the noise begins",
    0.003,
    lambda: [0, reaches(0.9, 0, 0.8, 0.05), reaches(0.9, 0, 0.8, 0.85)],
    scalar(0.2, 0, "f(t)"),
    pays("exit_cdf", domain="y < 1.1", at=[0.45, 0.5, T]),
    tables=LATE_NOISE,
)
add_walk(
    "a threshold after the noise ends",
    0.003,
    lambda: reaches(0.9, 0.2, 0.8, 0.45) + quad(lambda y: surviving_density(y, 0.45), 0.93, 1.1),
    custom({"y": 0.2, "hit": 0, "s": 0.8}, {"y": 0.2}, {"y": "s"}, jumps=[FLAG, at([0.45], s=0)]),
    mean_of("hit"),
)
add_walk(
    "a threshold under a trace of noise",
    0.001,
    lambda: 0.9 / 1.1,
    walk(0.2, 1.1, 1e-5, when("y >= 1.1 and m <= 0", m="t"), m=0),
    mean_of("m"),
)
add_walk(
    "an extreme whose noise a shock ends",
    0.003,
    lambda: 0.8 * math.sqrt(2 / math.pi) * quad(lambda s: math.exp(-1.4 * s) / (2 * s**0.5), 0, T),
    custom({"y": 0, "s": 0.8}, {}, {"y": "s"}, jumps=[at_rate(1.4, s=0)]),
    pays("path", value="highest(y)"),
)
