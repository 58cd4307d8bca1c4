"""Problems in which two features meet, aimed at the places where a fault is likeliest."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from benchmarks.fields import base
from benchmarks.fields.base import custom, gbm, mean_of, pays, scalar
from benchmarks.problems import Spec

add = partial(base.add, "together")
add_relative = partial(base.add_relative, "together")
normal, poisson = stats.norm, stats.poisson


def when(condition: str, **update: Any) -> Spec:
    return {"when": condition, "update": update}


def at_rate(rate: Any, **update: Any) -> Spec:
    return {"rate": rate, "update": update}


def at(times: Any, **update: Any) -> Spec:
    return {"at": times, "update": update}


def walk(start: float, mu: float, sigma: float, *jumps: Spec, **still: float) -> Spec:
    """A Brownian motion y with drift, beside some components that only jump."""
    return custom({"y": start, **still}, {"y": mu}, {"y": sigma}, jumps=list(jumps))


def counts(state: Spec, *jumps: Spec) -> Spec:
    return {"model": "custom", "state": state, "jumps": list(jumps)}


def table(points: list[float], values: list[float], interpolation: str = "linear") -> Spec:
    return {"f": {"points": points, "values": values, "interpolation": interpolation}}


def quad(function: Callable[[float], float], low: float, high: float) -> float:
    return integrate.quad(function, low, high, limit=200)[0]


def slope(function: Callable[[float], float], x: float) -> float:
    h = 1e-4 * abs(x)
    return (function(x + h) - function(x - h)) / (2 * h)


def reaches(level: float, mu: float, sigma: float, time: float) -> float:
    """The chance that a Brownian motion from 0 has been as high as `level`, by reflection."""
    spread = sigma * math.sqrt(time)
    mirrored = math.exp(2 * mu * level / sigma**2) * normal.cdf((-level - mu * time) / spread)
    return normal.cdf((mu * time - level) / spread) + mirrored


def hit_density(level: float, mu: float, sigma: float, time: float) -> float:
    return level / time * normal.pdf(level, mu * time, sigma * math.sqrt(time))


def price(x0: float, mu: float, sigma: float, time: float) -> Any:
    """The law of a geometric Brownian motion."""
    return stats.lognorm(sigma * math.sqrt(time), scale=x0 * math.exp((mu - sigma**2 / 2) * time))


def call(x0: float, mu: float, sigma: float, time: float, strike: float) -> float:
    """Black's formula, with no discount."""
    forward, spread = x0 * math.exp(mu * time), sigma * math.sqrt(time)
    d = math.log(forward / strike) / spread + spread / 2
    return forward * normal.cdf(d) - strike * normal.cdf(d - spread)


def shortfall(law: Any, p: float) -> float:
    return quad(law.ppf, p, 1) / (1 - p)


def count_shortfall(mean: float, p: float) -> float:
    q, n = poisson.ppf(p, mean), np.arange(200)
    return q + np.maximum(n - q, 0) @ poisson.pmf(n, mean) / (1 - p)


def shocked_quantile(p: float, rate: float, size: float, sigma: float = 0.6) -> float:
    """Of a Brownian motion at the time 1.3, with jumps of one size."""
    n, spread = np.arange(60), sigma * math.sqrt(1.3)
    weights = poisson.pmf(n, 1.3 * rate)
    return optimize.brentq(
        lambda q: weights @ normal.cdf(q, size * n, spread) - p, -30, 30, xtol=1e-13
    )


def shocked(function: Callable[[float], float], rate: float, size: float) -> float:
    """The mean of a function of the sum of the jumps up to the time 1.3."""
    return sum(poisson.pmf(n, 1.3 * rate) * function(size * n) for n in range(60))


# Thresholds.

FLAG = when("y >= 1.1 and hit < 1", hit=1)
HIT = reaches(0.9, 0.2, 0.8, 1.3)


def add_walk(
    name: str, eps: float, right: Callable[[], Any], sde: Spec, payoff: Spec, **more: Any
) -> None:
    add(name, eps, right, sde=sde, horizon=1.3, payoff=payoff, **more)


def flagged(condition: Spec, **still: float) -> Spec:
    return walk(0.2, 0.2, 0.8, condition, hit=0, **still)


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

# Time scales and tables.

add_relative(
    "fast failures",
    0.01,
    lambda: 1e-7 * (1 + 1 / 2 + 1 / 3),
    horizon="inf",
    sde=counts({"n": 3}, at_rate("1e7*n", n="n - 1")),
    payoff=pays("exit_time", domain="n >= 1"),
)
add_relative(
    "a slow shock under a drift",
    0.01,
    lambda: 4e5,
    horizon="inf",
    sde=custom({"y": 0, "n": 0}, {"y": 1e-6}, {}, jumps=[at_rate(5e-6, n="n + 1")]),
    payoff=pays("exit_time", domain="n < 2"),
)
add(
    "a pulse in a rate",
    0.03,
    lambda: 0.72 + 5,
    horizon=720,
    payoff=mean_of("n"),
    tables=table([0, 555.5, 555.55, 720], [0.001, 100.001, 0.001, 0.001], "previous"),
    sde=counts({"n": 0}, at_rate("f(t)", n="n + 1")),
)
add(
    "a pulse in a discount",
    1e-3,
    lambda: 100 * math.exp(-0.72 - 0.45),
    horizon=720,
    sde=scalar(0, 0, 1),
    tables=table([0, 555.5, 555.5005, 555.501, 720], [0.001, 0.001, 900.001, 0.001, 0.001]),
    payoff=pays("european", value=100, discount_rate="f(t)"),
)
add(
    "a pulse in the noise",
    0.05,
    lambda: 0.72 + 9,
    horizon=72,
    payoff=mean_of("y^2"),
    tables=table([0, 55.5, 55.501, 72], [0.1, (9000.01) ** 0.5, 0.1, 0.1], "previous"),
    sde=scalar(0, 0, "f(t)"),
)
add(
    "a late inflow to an empty pool",
    0.01,
    lambda: 0.3 * math.exp(-4) + 2 * (1 - math.exp(-1.5)) / 0.5,
    horizon=8,
    payoff=mean_of("y"),
    sde=scalar(0.3, "2*(t > 5) - 0.5*y", "0.6*sqrt(y)"),
)
add(
    "a rebate under a rate in the state",
    0.004,
    lambda: quad(
        lambda s: 3 * math.exp(-0.1 * s - 0.15 * s**2) * hit_density(0.9, 0.2, 0.8, s), 0, 1.3
    ),
    horizon=1.3,
    sde=custom({"y": 0.2, "r": 0.1}, {"y": 0.2, "r": 0.3}, {"y": 0.8}),
    payoff=pays(
        "barrier",
        underlying="y",
        kind="up-and-out",
        barrier=1.1,
        strike=50,
        rebate=3,
        discount_rate="r",
    ),
)
add_walk(
    "an integral beside its own component",
    0.004,
    lambda: 0.64 * 1.3**3 / 3,
    custom({"y": 0, "a": 0}, {"a": "y"}, {"y": 0.8}),
    pays("path", value="a*integral(y)"),
)
add(
    "two points of one table",
    0.05,
    lambda: 2 * 0.5 * 0.75,
    horizon=2,
    payoff=mean_of("y^2"),
    derivative=["tables.f[1]", "tables.f[2]"],
    tables=table([0, 0.5, 1.25], [0.4, 0.7, 0.1], "previous"),
    sde=scalar(0, "f(t)", 0.1),
)

# Long runs.

add(
    "a slow count in the long run",
    0.03,
    lambda: 4.0,
    payoff=pays("stationary", value="n"),
    sde=counts({"n": 0}, at_rate(4e-6, n="n + 1"), at_rate("1e-6*n", n="n - 1")),
)
add(
    "slow logistic wear",
    0.03,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 2, "w": 0.02}, {"y": "1.4*(2 + w - y)", "w": "0.02*w*(1 - w)"}, {"y": 1.1}),
)
add(
    "a forcing that fades",
    0.01,
    lambda: 2.0,
    payoff=pays("stationary", value="y"),
    sde=scalar(2, "2 + 3*exp(-0.02*t) - y", 0.7),
)
add(
    "a clock that switches late",
    0.01,
    lambda: 5.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 2, "c": 0}, {"y": "2 + 3*(c > 40) - y", "c": 1}, {"y": 0.4}),
)
add(
    "a late jump of the level",
    0.01,
    lambda: 5.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 2, "m": 2}, {"y": "m - y"}, {"y": 0.4}, jumps=[at([30], m=5)]),
)
add(
    "a slow exchange",
    0.05,
    lambda: 3.0,
    payoff=pays("stationary", value="a"),
    sde=custom(
        {"a": 0, "b": 0}, {"a": "b - a + 0.002*(3 - a)", "b": "a - b"}, {"a": 0.1, "b": 0.1}
    ),
)
add(
    "a renewal in the long run",
    0.005,
    lambda: 0.5 - 0.25 / 2,
    payoff=pays("stationary", value="y"),
    sde=walk(0, 1, 0.5, when("y >= 1", y=0)),
)

# Statistics on atoms.

ARRIVALS = counts({"n": 0}, at_rate(5, n="n + 1"))
STOCK = gbm(97, 0.03, 0.27)
LAW = price(97, 0.03, 0.27, 1.3)

add_walk(
    "quantiles of a small count",
    0.02,
    lambda: list(poisson.ppf([0.02, 0.3, 0.9, 0.999], 6.5)),
    ARRIVALS,
    mean_of("n"),
    statistics=["quantile(0.02)", "quantile(0.3)", "quantile(0.9)", "quantile(0.999)"],
)
add_walk(
    "the shortfall of a count",
    0.02,
    lambda: count_shortfall(6.5, 0.95),
    ARRIVALS,
    mean_of("n"),
    statistics=["shortfall(0.95)"],
)
add_walk(
    "a count with a little noise",
    0.02,
    lambda: poisson.ppf(0.6, 65),
    walk(0, 0, 1e-3, at_rate(50, y="y + 1")),
    mean_of("y"),
    statistics=["quantile(0.6)"],
)
add_walk(
    "a count to the nearest one",
    1.0,
    lambda: poisson.ppf(0.77, 650),
    counts({"n": 0}, at_rate(500, n="n + 1")),
    mean_of("n"),
    statistics=["quantile(0.77)"],
)
add_walk(
    "quantiles around a call's zero",
    0.1,
    lambda: np.maximum(LAW.ppf([0.3, 0.55, 0.6, 0.9]) - 100, 0),
    STOCK,
    pays("vanilla", strike=100),
    statistics=["quantile(0.3)", "quantile(0.55)", "quantile(0.6)", "quantile(0.9)"],
)
add_walk(
    "a quantile of whole prices",
    0.1,
    lambda: math.floor(LAW.ppf(0.9)),
    STOCK,
    mean_of("floor(x)"),
    statistics=["quantile(0.9)"],
)
add_walk(
    "an atom that the steps move",
    0.005,
    lambda: 1 / (1 / 4 + 1.3),
    scalar(4, "-y^2", 0, jumps=[at_rate(0.3, y="y + exponential(1)")]),
    mean_of("y"),
    statistics=["quantile(0.4)"],
)
add_walk(
    "both far tails",
    0.2,
    lambda: LAW.ppf([1e-5, 0.004, 0.99999]),
    STOCK,
    mean_of("x"),
    statistics=["quantile(1e-5)", "quantile(0.004)", "quantile(0.99999)"],
)
add_walk(
    "a capped time's quantiles",
    0.01,
    lambda: [optimize.brentq(lambda s: reaches(0.9, 0.2, 0.8, s) - 0.2, 0.01, 1.3), 1.3],
    scalar(0.2, 0.2, 0.8),
    pays("exit_time", domain="y < 1.1"),
    statistics=["quantile(0.2)", "quantile(0.8)"],
)

# Derivatives of statistics, and under jumps.

SHOCKED = {"parameters": {"lam": 1.4, "J": 0.5, "K": 1.1}}
SHOCKS = walk(0, 0, 0.6, at_rate("lam", y="y + J"))


def bachelier(mean: float, strike: float) -> float:
    spread = 0.6 * math.sqrt(1.3)
    d = (mean - strike) / spread
    return spread * (d * normal.cdf(d) + normal.pdf(d))


add_walk(
    "every statistic by the volatility",
    0.5,
    lambda: [
        slope(lambda s, of=of: of(price(97, 0.03, s, 1.3)), 0.27)
        for of in (
            lambda law: law.std(),
            lambda law: law.ppf(0.03),
            lambda law: law.ppf(0.95),
            lambda law: shortfall(law, 0.9),
        )
    ],
    STOCK,
    mean_of("x"),
    statistics=["sd", "quantile(0.03)", "quantile(0.95)", "shortfall(0.9)"],
    derivative="sde.sigma",
)
add_walk(
    "a small variance on a large mean",
    2e-4,
    lambda: 2 * 1.3 * 0.01,
    scalar(1e4, "1e4*s", "s"),
    mean_of("y"),
    parameters={"s": 0.01},
    statistics=["variance"],
    derivative="parameters.s",
)
add_walk(
    "a quantile on a floor",
    0.01,
    lambda: 1.0,
    STOCK,
    mean_of("max(x, K)"),
    parameters={"K": 90},
    statistics=["quantile(0.2)"],
    derivative="parameters.K",
)
add_walk(
    "a count's quantile by its size",
    0.02,
    lambda: poisson.ppf(0.8, 1.82),
    counts({"y": 0}, at_rate("lam", y="y + J")),
    mean_of("y + 0*K"),
    **SHOCKED,
    statistics=["quantile(0.8)"],
    derivative="parameters.J",
)
add_walk(
    "a count's shortfall by its rate",
    0.03,
    lambda: 0.5 * slope(lambda lam: count_shortfall(1.3 * lam, 0.8), 1.4),
    counts({"y": 0}, at_rate("lam", y="y + J")),
    mean_of("y + 0*K"),
    **SHOCKED,
    statistics=["shortfall(0.8)"],
    derivative="parameters.lam",
)
add_walk(
    "a quantile by the rate",
    0.02,
    lambda: slope(lambda lam: shocked_quantile(0.9, lam, 0.5), 1.4),
    SHOCKS,
    mean_of("y + 0*K"),
    **SHOCKED,
    statistics=["quantile(0.9)"],
    derivative="parameters.lam",
)
add_walk(
    "a quantile by the jump",
    0.03,
    lambda: slope(lambda size: shocked_quantile(0.1, 1.4, size), 0.5),
    SHOCKS,
    mean_of("y + 0*K"),
    **SHOCKED,
    statistics=["quantile(0.1)"],
    derivative="parameters.J",
)
add_walk(
    "a call by the jump",
    0.01,
    lambda: slope(lambda size: shocked(partial(bachelier, strike=1.1), 1.4, size), 0.5),
    SHOCKS,
    pays("vanilla", strike="K"),
    **SHOCKED,
    derivative="parameters.J",
)
add_walk(
    "a digital by its strike under jumps",
    0.01,
    lambda: -shocked(lambda m: normal.pdf(1.1, m, 0.6 * 1.3**0.5), 1.4, 0.5),
    SHOCKS,
    pays("digital", set="y > K"),
    **SHOCKED,
    derivative="parameters.K",
)
add_walk(
    "a mean by the horizon under jumps",
    0.02,
    lambda: 0.7,
    SHOCKS,
    mean_of("y + 0*K"),
    **SHOCKED,
    derivative="horizon",
)
add_walk(
    "a strike under a flag",
    0.005,
    lambda: -HIT,
    flagged(FLAG),
    mean_of("max(5*hit - K, 0)"),
    parameters={"K": 2},
    derivative="parameters.K",
)
add_walk(
    "a flag by the drift",
    0.015,
    lambda: slope(lambda mu: reaches(0.9, mu, 0.8, 1.3), 0.2),
    flagged(FLAG),
    mean_of("hit"),
    derivative="sde.drift.y",
)
add_walk(
    "a rate through the state",
    0.02,
    lambda: 2 * 1.3,
    walk(3, 0, 0.2, at_rate("2*y", n="n + 1"), n=0),
    mean_of("n"),
    derivative="sde.state.y",
)
add_walk(
    "a comparison in an update",
    0.01,
    lambda: normal.pdf(0.3, 0.2, 0.8 * 0.5**0.5),
    walk(0.2, 0, 0.8, at([0.5], n="y > 0.3"), n=0),
    mean_of("n"),
    derivative="sde.state.y",
)
add_walk(
    "a jump's date",
    0.01,
    lambda: -2.0,
    custom({"y": 0, "v": 0}, {"y": "v"}, {"y": 0.1}, jumps=[at(["d"], v=2)]),
    mean_of("y"),
    parameters={"d": 0.45},
    derivative="parameters.d",
)
add_walk(
    "a coin in the start",
    0.02,
    lambda: 1.0,
    scalar("uniform(0, 1) < p", 0, 0.3),
    mean_of("y"),
    parameters={"p": 0.3},
    derivative="parameters.p",
)

# Rare outcomes beside common ones.

add_relative(
    "two rare outputs",
    0.03,
    lambda: [LAW.cdf(25), LAW.mean(), LAW.sf(600)],
    sde=STOCK,
    horizon=1.3,
    payoff=pays("european", value={"low": "x < 25", "mean": "x", "high": "x > 600"}),
)
add_relative(
    "a rare output's spread",
    0.03,
    lambda: [LAW.std(), math.sqrt(LAW.cdf(25))],
    sde=STOCK,
    horizon=1.3,
    payoff=pays("european", value={"mean": "x", "low": "x < 25"}),
    statistics=["sd"],
)
add_relative(
    "a rare output's slope",
    0.03,
    lambda: [math.exp(0.039), slope(lambda x0: price(x0, 0.03, 0.27, 1.3).cdf(25), 97)],
    sde=STOCK,
    horizon=1.3,
    payoff=pays("european", value={"mean": "x", "low": "x < 25"}),
    derivative="sde.x0",
)
add_walk(
    "a large rebate far away",
    0.1,
    lambda: (
        call(97, 0.03, 0.27, 1.3, 100)
        + 1e6 * reaches(math.log(97 / 22), 0.27**2 / 2 - 0.03, 0.27, 1.3)
    ),
    STOCK,
    pays("barrier", strike=100, barrier=22, rebate=1e6),
)
