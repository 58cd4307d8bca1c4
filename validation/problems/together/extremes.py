"""A path's extremes and averages, beside each other and beside jumps."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.together.parts import (
    DRIFTLESS,
    STOCK,
    VARIANCE,
    T,
    add_walk,
    at,
    call,
    normal,
    poisson,
    price,
    quad,
    reaches,
    slope,
    table,
    walk,
)

add_walk(
    "the square of a range",
    0.01,
    lambda: 4 * math.log(2) * VARIANCE,
    DRIFTLESS,
    pays("path", value="(highest(y) - lowest(y))^2"),
)
add_walk(
    "the highest distance",
    0.003,
    lambda: math.sqrt(math.pi * VARIANCE / 2),
    DRIFTLESS,
    pays("path", value="highest(abs(y))"),
)
add_walk(
    "the highest square",
    0.008,
    lambda: 2 * 0.915965594 * VARIANCE,
    DRIFTLESS,
    pays("path", value="highest(y^2)"),
)
add_walk(
    "an extreme times an integral",
    0.005,
    lambda: 5 / 16 * VARIANCE * T,
    DRIFTLESS,
    pays("path", value="highest(y)*integral(y)"),
)
add_walk(
    "two extremes of one noise",
    0.005,
    lambda: 0.8 * 0.5 * T,
    custom({"y": 0, "z": 0}, {}, {"y": 0.8, "z": 0.5}, correlation=-1),
    pays("path", value="-highest(y)*lowest(z)"),
)
add_walk(
    "one extreme written twice",
    0.004,
    lambda: 0.0,
    DRIFTLESS,
    pays("path", value="abs(highest(2*y + 1) + 2*lowest(-y) - 1)"),
)
add_walk(
    "an extreme's law under a curve",
    0.005,
    lambda: (
        math.sqrt(quad(lambda s: (0.3 + 0.6 * s) ** 2, 0, T))
        * np.array([math.sqrt(1 - 2 / math.pi), normal.ppf(0.95)])
    ),
    scalar(0, 0, "f(t)"),
    pays("path", value="highest(y)"),
    tables=table([0, 2], [0.3, 1.5]),
    statistics=["sd", "quantile(0.9)"],
)
add_walk(
    "an extreme above a wall",
    0.004,
    lambda: math.sqrt(math.pi * VARIANCE / 2),
    DRIFTLESS | {"reflect": {"y": [0, "inf"]}},
    pays("path", value="highest(y)"),
)
add_walk(
    "the lowest point above a wall",
    0.002,
    lambda: 0.5 - quad(lambda b: reaches(b, 0, 0.8, T), 0, 0.5),
    scalar(0.5, 0, 0.8, reflect={"y": [0, "inf"]}),
    pays("path", value="lowest(y)"),
)
add_walk(
    "a drawdown's quantile",
    0.01,
    lambda: math.sqrt(VARIANCE) * normal.ppf(0.525),
    DRIFTLESS,
    pays("path", value="highest(y) - y"),
    statistics=["quantile(0.05)"],
)
add_walk(
    "the time above the start",
    0.01,
    lambda: [T / 8**0.5, T * math.sin(0.15 * math.pi) ** 2],
    DRIFTLESS,
    pays("path", value="integral(y > 0)"),
    statistics=["sd", "quantile(0.3)"],
)
add_walk(
    "an extreme after a restart",
    0.004,
    lambda: quad(
        lambda b: 1 - (1 - reaches(b, 0, 0.8, 0.45)) * (1 - reaches(b, 0, 0.8, 0.85)), 0, 8
    ),
    walk(0, 0, 0.8, at([0.45], y=0)),
    pays("path", value="highest(y)"),
)
MERTON = STOCK | {"model": "merton", "jump_rate": 1.4, "jump_mean": -0.15, "jump_sd": 0.2}


def merton(
    of: Callable[[stats.rv_continuous], float], time: float = T, x0: float = 97, rate: float = 1.4
) -> float:
    """A mean under Merton's model, from that under each of its lognormal parts."""
    drift = 0.03 - 0.27**2 / 2 - rate * math.expm1(-0.15 + 0.02)
    return sum(
        poisson.pmf(n, rate * time)
        * of(
            stats.lognorm(
                math.sqrt(0.27**2 * time + 0.04 * n), scale=x0 * math.exp(drift * time - 0.15 * n)
            )
        )
        for n in range(30)
    )


LOG_DRIFT = 0.03 - 0.27**2 / 2 - 1.4 * math.expm1(-0.13)
add_walk(
    "a geometric average under crashes",
    0.05,
    lambda: (
        97
        * math.exp(
            LOG_DRIFT * T / 2
            + 0.27**2 * T / 6
            + 1.4 * T * quad(lambda u: math.expm1(-0.15 * u + 0.02 * u**2), 0, 1)
        )
    ),
    MERTON,
    pays("asian", strike=0, average="geometric"),
)
add_walk(
    "realised variance under crashes",
    0.001,
    lambda: T * (0.27**2 + 1.4 * 0.0625) + T**2 / 7 * (LOG_DRIFT - 0.21) ** 2,
    MERTON,
    pays(
        "path",
        dates=7,
        memory={"last": "x1", "total": 0},
        update={"last": "x1", "total": "total + log(x1/last)^2"},
        value="total",
    ),
)
add_walk(
    "a crashing price's spread over time",
    0.2,
    lambda: [
        math.sqrt(merton(lambda law: law.moment(2), s) - merton(lambda law: law.mean(), s) ** 2)
        for s in (0.1, T)
    ],
    MERTON,
    mean_of("x") | {"times": [0.1, T]},
    statistics=["sd"],
)
add_walk(
    "a crash's far quantile",
    0.2,
    lambda: optimize.brentq(lambda q: merton(lambda law: law.cdf(q)) - 0.001, 1, 97),
    MERTON,
    mean_of("x"),
    statistics=["quantile(0.001)"],
)
add_walk(
    "a distribution by the crash rate",
    0.002,
    lambda: [
        slope(lambda rate, q=q: merton(lambda law: law.cdf(q), rate=rate), 1.4) for q in (60, 130)
    ],
    MERTON,
    pays("cdf", of="x", at=[60, 130]),
    derivative="sde.jump_rate",
)
add_walk(
    "a gamma under crashes",
    1e-4,
    lambda: merton(lambda law: law.pdf(104)) * (104 / 97) ** 2,
    MERTON,
    pays("vanilla", strike=104),
    derivative=["sde.x0", "sde.x0"],
)
add_walk(
    "crashes beside a cash payment",
    0.002,
    lambda: merton(lambda law: law.sf(111)),
    MERTON | {"jumps": [at([T], x1="x1 - 7")]},
    pays("digital", set="x > 104"),
)
add_walk(
    "a barrier on a dividend's date",
    0.05,
    lambda: quad(
        lambda s: price(97, 0.03, 0.27, 0.65).pdf(s) * call(s - 9, 0.03, 0.27, 0.65, 95), 99, 900
    ),
    STOCK | {"jumps": [at([0.65], x1="x1 - 9")]},
    pays("barrier", strike=95, barrier=90, dates=2),
)
add_walk(
    "an average by the horizon",
    0.02,
    lambda: slope(
        lambda time: np.mean(97 * np.exp(0.3 * time * np.arange(1, 4) / 3) * [1, 1, 1]) * 1, T
    ),
    gbm(97, 0.3, 0.1),
    pays("asian", strike=0, dates=3),
    derivative="horizon",
)
