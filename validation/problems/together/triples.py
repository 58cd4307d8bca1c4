"""Everyday problems in which three features meet."""

import math
from functools import partial

import numpy as np
from scipy import linalg, optimize, stats

from validation.problems import base
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.together import parts
from validation.problems.together.parts import (
    CIR,
    DRIFTLESS,
    FLAG,
    HIT,
    LAW,
    PLAIN,
    STOCK,
    VARIANCE,
    VASICEK,
    T,
    at,
    at_rate,
    at_the_hit,
    call,
    counts,
    flagged,
    normal,
    poisson,
    price,
    quad,
    reaches,
    shocked,
    shortfall,
    slope,
    table,
    walk,
    when,
)

add, add_walk = partial(base.add, "triples"), partial(parts.add_walk, group="triples")
SPREAD = math.sqrt(VARIANCE)
Z95 = normal.ppf(0.95)
LONG_RUN = pays("stationary", value="y")


def highest_quantile(p: float, mu: float = 0.2, sigma: float = 0.8) -> float:
    return optimize.brentq(lambda m: 1 - reaches(m, mu, sigma, T) - p, 1e-9, 20, xtol=1e-13)


def leaving_time(mu: float, sigma: float, low: float, high: float) -> float:
    """The mean time in which a Brownian motion from 0 leaves an interval."""
    k = 2 * mu / sigma**2
    up = math.expm1(-k * -low) / math.expm1(-k * (high - low))
    return (up * high + (1 - up) * low) / mu


def passage_discount(level: float, mu: float, sigma: float, rate: float) -> float:
    return math.exp(level * (mu - math.sqrt(mu**2 + 2 * rate * sigma**2)) / sigma**2)


# Timers.
add_walk(
    "a timer that runs at two speeds",
    0.01,
    lambda: 6.0,
    custom(
        {"c": 0, "age": 0},
        {"age": "f(t)"},
        {"c": 0.1},
        jumps=[when("age >= 0.3", age=0, c="c + 1")],
    ),
    mean_of("c"),
    tables=table([0, 0.6], [1, 2], "previous"),
)
add(
    "a timer that doubles its period",
    0.01,
    lambda: [1, 2, 2, 3],
    horizon=0.7,
    sde=custom(
        {"c": 0, "last": 0, "gap": 0.1},
        {},
        {"c": 0.1},
        jumps=[when("t >= last + gap", last="t", gap="2*gap", c="c + 1")],
    ),
    payoff=mean_of("c") | {"times": [0.1, 0.3, 0.6, 0.7]},
)
add(
    "two timers that meet",
    0.01,
    lambda: 6 + 4 * 10.0,
    horizon=1.2,
    sde=custom(
        {"c": 0, "a": 0, "b": 0},
        {"a": 1, "b": 1},
        {"c": 0.1},
        jumps=[when("a >= 0.2", a=0, c="c + 1"), when("b >= 0.3", b=0, c="c + 10")],
    ),
    payoff=mean_of("c"),
)
add_walk(
    "a timer with a random first age",
    0.005,
    lambda: T / 0.4,
    custom(
        {"c": 0, "age": "uniform(0, 0.4)"},
        {"age": 1},
        {"c": 0.1},
        jumps=[when("age >= 0.4", age=0, c="c + 1")],
    ),
    mean_of("c"),
)
add_walk(
    "a delay after a hit",
    0.004,
    lambda: reaches(0.9, 0.2, 0.8, T - 0.45),
    custom(
        {"y": 0.2, "hit": 0, "age": 0, "paid": 0},
        {"y": 0.2, "age": "hit"},
        {"y": 0.8},
        jumps=[FLAG, when("age >= 0.45 and paid < 1", paid=1)],
    ),
    mean_of("paid"),
)
add_walk(
    "a counter with a dead time",
    0.005,
    lambda: sum(stats.gamma.cdf(T - 0.35 * (n - 1), n, scale=1 / 3) for n in range(1, 5)),
    counts({"n": 0, "free": 0}, at_rate("3*(t >= free)", n="n + 1", free="t + 0.35")),
    mean_of("n"),
)
add_walk(
    "a timer's dividends on a call",
    0.05,
    lambda: call(97 * 0.98**5, 0.03, 0.27, T, 90),
    custom(
        {"s": 97, "age": 0},
        {"s": "0.03*s", "age": 1},
        {"s": "0.27*s"},
        jumps=[when("age >= 0.25", age=0, s="0.98*s")],
    ),
    pays("vanilla", underlying="s", strike=90),
)
add(
    "the first long pause",
    0.005,
    lambda: math.expm1(2 * 0.7) / 2,
    horizon="inf",
    sde=custom({"age": 0}, {"age": 1}, {}, jumps=[at_rate(2, age=0)]),
    payoff=pays("exit_time", domain="age < 0.7"),
)
add(
    "the first long pause by its rate",
    0.02,
    lambda: slope(lambda rate: math.expm1(rate * 0.7) / rate, 2),
    horizon="inf",
    parameters={"k": 2},
    derivative="parameters.k",
    sde=custom({"age": 0}, {"age": 1}, {}, jumps=[at_rate("k", age=0)]),
    payoff=pays("exit_time", domain="age < 0.7"),
)

# Long runs.
add(
    "the age of a part that is replaced",
    0.004,
    lambda: quad(lambda a: a * math.exp(-1.5 * a), 0, 0.9) / (-math.expm1(-1.35) / 1.5),
    sde=custom({"y": 0}, {"y": 1}, {}, jumps=[at_rate(1.5, y=0), when("y >= 0.9", y=0)]),
    payoff=LONG_RUN,
)
add(
    "a stock that is reordered",
    0.03,
    lambda: 6.0,
    sde=counts({"y": 9}, at_rate(3, y="y - 1"), when("y <= 2", y=9)),
    payoff=LONG_RUN,
)
add(
    "three states in a ring",
    0.01,
    lambda: (1 / 2 + 2 / 0.3) / (1 + 1 / 2 + 1 / 0.3),
    sde=counts(
        {"y": 0},
        at_rate("y < 0.5", y=1),
        at_rate("2*(0.5 < y < 1.5)", y=2),
        at_rate("0.3*(y > 1.5)", y=0),
    ),
    payoff=LONG_RUN,
)
add(
    "a long run after a dated shift",
    0.01,
    lambda: [2.5, 0.6 / math.sqrt(1.4)],
    sde=custom({"y": 0, "m": 0}, {"y": "0.7*(m - y)"}, {"y": 0.6}, jumps=[at([33], m=2.5)]),
    payoff=LONG_RUN,
    statistics=["mean", "sd"],
)
add(
    "a long run from a random level",
    0.01,
    lambda: math.sqrt(0.36 / 1.4 + 0.25),
    sde=custom({"y": 0, "m": "normal(1, 0.5)"}, {"y": "0.7*(m - y)"}, {"y": 0.6}),
    payoff=LONG_RUN,
    statistics=["sd"],
)
add(
    "a long-run quantile by the noise",
    0.02,
    lambda: Z95 / math.sqrt(1.4),
    sde=VASICEK,
    payoff=pays("stationary", value="x"),
    statistics=["quantile(0.95)"],
    derivative="sde.sigma",
)
add(
    "a long run by its start",
    0.01,
    lambda: 0.0,
    sde=scalar(3, "-0.2*y", 0.5),
    payoff=LONG_RUN,
    derivative="sde.state.y",
)
add(
    "a pool that a slow pool feeds",
    0.05,
    lambda: 4.0,
    sde=counts(
        {"a": 0, "y": 0},
        at_rate(0.2, a="a + 1"),
        at_rate("0.05*a", a="a - 1"),
        at_rate("2*a", y="y + 1"),
        at_rate("2*y", y="y - 1"),
    ),
    payoff=LONG_RUN,
)
add(
    "a budget that runs out",
    0.02,
    lambda: 0.0,
    sde=custom(
        {"y": 2, "fuel": 80},
        {"y": "2*(fuel > 0) - y", "fuel": "-abs(y)"},
        {"y": 0.4},
    ),
    payoff=LONG_RUN,
)
add(
    "a long run of a noise that switches",
    0.005,
    lambda: (0.75 * 0.09 + 0.25 * 0.81) / 1.4,
    sde=custom(
        {"y": 0, "g": 0},
        {"y": "-0.7*y"},
        {"y": "0.3 + 0.6*g"},
        jumps=[at_rate("0.1*(1 - g)", g=1), at_rate("0.3*g", g=0)],
    ),
    payoff=pays("stationary", value="y^2"),
)
add(
    "a long-run shortfall of shot noise",
    0.03,
    lambda: shortfall(stats.gamma(2.5, scale=0.6), 0.9),
    sde=scalar(0, "-0.8*y", 0, jumps=[at_rate(2, y="y + exponential(0.6)")]),
    payoff=LONG_RUN,
    statistics=["shortfall(0.9)"],
)

# Slopes of statistics.
add_walk(
    "an extreme's quantile by the drift",
    0.01,
    lambda: slope(lambda mu: highest_quantile(0.7, mu), 0.2),
    scalar(0.2, "m", 0.8),
    pays("path", value="highest(y)"),
    parameters={"m": 0.2},
    statistics=["quantile(0.7)"],
    derivative="parameters.m",
)
add_walk(
    "a spread by the horizon and its times",
    0.004,
    lambda: 0.8 * np.sqrt(np.array([1, 2, 3]) / 3 / T) / 2,
    PLAIN,
    mean_of("y") | {"times": 3},
    statistics=["sd"],
    derivative="horizon",
)
add_walk(
    "a discounted tail by its rate",
    0.5,
    lambda: -T * math.exp(-0.04 * T) * np.array([LAW.ppf(0.9), shortfall(LAW, 0.9)]),
    STOCK,
    mean_of("x") | {"discount_rate": 0.04},
    statistics=["quantile(0.9)", "shortfall(0.9)"],
    derivative="payoff.discount_rate",
)
add_walk(
    "a loss's quantile by a dividend",
    0.5,
    lambda: price(97, 0.03, 0.27, T).ppf(0.05),
    STOCK | {"jumps": [at([0.45], x="(1 - d)*x")]},
    mean_of("100 - x"),
    parameters={"d": 0.03},
    statistics=["quantile(0.95)"],
    derivative="parameters.d",
)
add_walk(
    "a collar's quantiles by the start",
    0.01,
    lambda: [0, LAW.ppf(0.5) / 97, 0],
    STOCK,
    mean_of("min(max(x, 85), 115)"),
    statistics=["quantile(0.1)", "quantile(0.5)", "quantile(0.9)"],
    derivative="sde.x0",
)
add_walk(
    "a bonus's quantiles by the bonus",
    0.01,
    lambda: [0, 1],
    PLAIN,
    mean_of("y + b*(y > 0.7)"),
    parameters={"b": 0.3},
    statistics=["quantile(0.55)", "quantile(0.65)"],
    derivative="parameters.b",
)
add_walk(
    "a toll's quantiles by its line",
    0.02,
    lambda: [0, 0],
    PLAIN,
    mean_of("y + 0.3*(y > b)"),
    parameters={"b": 0.7},
    statistics=["quantile(0.3)", "quantile(0.9)"],
    derivative="parameters.b",
)
add_walk(
    "an integral's spread by a curve",
    0.004,
    lambda: math.sqrt(T**3 / 3),
    scalar(0.2, 0.1, "f(t)"),
    pays("path", value="integral(y)"),
    tables=table([0, 2], [0.8, 0.8]),
    statistics=["sd"],
    derivative="tables.f",
)
add_walk(
    "a flag's spread by its level",
    0.01,
    lambda: slope(lambda b: math.sqrt((p := reaches(b - 0.2, 0.2, 0.8, T)) * (1 - p)), 1.6),
    flagged(when("y >= b and hit < 1", hit=1)),
    mean_of("hit"),
    parameters={"b": 1.6},
    statistics=["sd"],
    derivative="parameters.b",
)
add(
    "a passage's median by the drift",
    0.05,
    lambda: slope(lambda mu: stats.invgauss(0.64 / (0.9 * mu), scale=0.81 / 0.64).median(), 0.7),
    horizon="inf",
    sde=scalar(0.2, "m", 0.8),
    parameters={"m": 0.7},
    payoff=pays("exit_time", domain="y < 1.1"),
    statistics=["quantile(0.5)"],
    derivative="parameters.m",
)
add_walk(
    "a square-root variance by its start",
    0.001,
    lambda: 0.25 / 0.7 * (math.exp(-0.7 * T) - math.exp(-1.4 * T)),
    CIR,
    mean_of("x"),
    statistics=["variance"],
    derivative="sde.x0",
)
add_walk(
    "a spread by a correlation under shocks",
    0.005,
    lambda: -0.4 * T / math.sqrt((0.64 + 0.25 - 2 * 0.3 * 0.4) * T + 0.5 * T * 0.49),
    {"model": "brownian", "sigma": [0.8, 0.5], "correlation": 0.3}
    | {"jumps": [at_rate(0.5, x1="x1 + 0.7")]},
    mean_of("x1 - x2"),
    statistics=["sd"],
    derivative="sde.correlation",
)

# Exits.
add(
    "an exit from an interval by the noise",
    0.01,
    lambda: slope(lambda sigma: leaving_time(0.2, sigma, -0.6, 0.9), 0.8),
    horizon="inf",
    sde=scalar(0.2, 0.2, "s", **{"jumps": [at_rate(0.7, y="y + 0")]}),
    parameters={"s": 0.8},
    payoff=pays("exit_time", domain="-0.4 < y < 1.1"),
    derivative="parameters.s",
)
add(
    "a rebate that a default cancels",
    0.003,
    lambda: passage_discount(0.9, 0.2, 0.8, 0.3 + 0.05),
    horizon="inf",
    sde=walk(0.2, 0.2, 0.8, at_rate("0.3*alive", alive=0), alive=1),
    payoff=pays("feynman_kac", domain="y < 1.1 and alive > 0.5", boundary="alive", potential=0.05),
)
add_walk(
    "a default or a hit over time",
    0.004,
    lambda: [1 - math.exp(-0.3 * s) * (1 - reaches(0.9, 0.2, 0.8, s)) for s in (0.2, 0.7, T)],
    walk(0.2, 0.2, 0.8, at_rate(0.3, y=5)),
    pays("exit_cdf", domain="y < 1.1", at=[0.2, 0.7, T]),
)
add_walk(
    "an exit on a date of default",
    0.004,
    lambda: [reaches(0.9, 0.2, 0.8, 0.69), 1, 1],
    walk(0.2, 0.2, 0.8, at([0.7], y=5)),
    pays("exit_cdf", domain="y < 1.1", at=[0.69, 0.7, T]),
)
add(
    "an exit from a wall with a flag",
    0.01,
    lambda: (1.1**2 - 0.2**2) / 0.64,
    horizon="inf",
    sde=walk(0.2, 0, 0.8, when("y >= 0.7 and hit < 1", hit=1), hit=0)
    | {"reflect": {"y": [0, "inf"]}},
    payoff=pays("exit_time", domain="y < 1.1"),
)
add(
    "an exit through a door that closes in",
    0.005,
    lambda: 0.9 / 0.9,
    horizon="inf",
    sde=PLAIN,
    payoff=pays("exit_time", domain="y < 1.1 - 0.7*t"),
)
add(
    "an exit from a random start by its edge",
    0.02,
    lambda: 1 / 0.7,
    horizon="inf",
    sde=scalar("uniform(0, 0.4)", 0.7, 0.8),
    parameters={"b": 1.1},
    payoff=pays("exit_time", domain="y < b"),
    derivative="parameters.b",
)
add(
    "the cost of a busy period",
    0.03,
    lambda: 3 * 4 / (2 * 1.5) + 3 * 1 / 1.5**2,
    horizon="inf",
    sde=counts({"n": 3}, at_rate(1, n="n + 1"), at_rate(2.5, n="n - 1")),
    payoff=pays("feynman_kac", domain="n >= 1", source="n"),
)
add(
    "the spread of a busy period",
    0.02,
    lambda: math.sqrt(3 * 3.5 / 1.5**3),
    horizon="inf",
    sde=counts({"n": 3}, at_rate(1, n="n + 1"), at_rate(2.5, n="n - 1")),
    payoff=pays("exit_time", domain="n >= 1"),
    statistics=["sd"],
)
add(
    "a first arrival under a curve",
    0.005,
    lambda: -math.expm1(-0.35) / 0.5 + math.exp(-0.35) / 2,
    horizon="inf",
    tables=table([0, 0.7], [0.5, 2], "previous"),
    sde=counts({"n": 0}, at_rate("f(t)", n="n + 1")),
    payoff=pays("exit_time", domain="n < 1"),
)
add_walk(
    "coupons until a hit under a curve",
    0.004,
    lambda: quad(lambda s: math.exp(-0.1 * s * s) * (1 - reaches(0.9, 0.2, 0.8, s)), 1e-9, T),
    PLAIN,
    pays("feynman_kac", domain="y < 1.1", source=1, discount_rate="f(t)"),
    tables=table([0, 2], [0, 0.4]),
)

# Flags, memories and contracts.
add_walk(
    "a drift that a hit turns off",
    0.005,
    lambda: 0.2 + 0.2 * (at_the_hit(lambda s: s) + (1 - HIT) * T),
    custom({"y": 0.2, "hit": 0}, {"y": "0.2*(1 - hit)"}, {"y": 0.8}, jumps=[FLAG]),
    mean_of("y"),
)
add_walk(
    "dates after a hit",
    0.01,
    lambda: sum(reaches(0.9, 0.2, 0.8, T * n / 4) for n in range(1, 5)),
    flagged(FLAG),
    pays("path", value="n", dates=4, memory={"n": 0}, update={"n": "n + hit"}),
)
add_walk(
    "a flag that a date clears",
    0.004,
    lambda: reaches(0.9, 0.2, 0.8, T - 0.45),
    walk(0.2, 0.2, 0.8, FLAG, at([0.45], y=0.2, hit=0), hit=0),
    mean_of("hit"),
)
add_walk(
    "a flag beside the extreme that sets it",
    0.002,
    lambda: [HIT, 0],
    flagged(FLAG),
    pays(
        "path", value={"both": "hit*(highest(y) >= 1.1)", "one": "abs(hit - (highest(y) >= 1.1))"}
    ),
)
add_walk(
    "the time after a hit by the horizon",
    0.01,
    lambda: HIT,
    flagged(FLAG),
    pays("path", value="integral(hit)"),
    derivative="horizon",
)
add_walk(
    "a cliquet under crashes",
    0.002,
    lambda: (
        2
        * sum(poisson.pmf(n, 0.4 * T / 2) * call(0.85**n, 0.03, 0.27, T / 2, 1) for n in range(30))
    ),
    STOCK | {"jumps": [at_rate(0.4, x="0.85*x")]},
    pays(
        "path",
        value="total",
        dates=2,
        memory={"total": 0, "last": "x"},
        update={"total": "total + max(x/last - 1, 0)", "last": "x"},
    ),
)
add_walk(
    "a call whose volatility a shock raises",
    0.05,
    lambda: (
        math.exp(-0.6 * T) * call(97, 0.03, 0.2, T, 100)
        + quad(
            lambda s: (
                0.6
                * math.exp(-0.6 * s)
                * call(97, 0.03, math.sqrt((0.04 * s + 0.25 * (T - s)) / T), T, 100)
            ),
            0,
            T,
        )
    ),
    custom({"s": 97, "v": 0.2}, {"s": "0.03*s"}, {"s": "v*s"}, jumps=[at_rate(0.6, v=0.5)]),
    pays("vanilla", underlying="s", strike=100),
)
add_walk(
    "a put that a default pays",
    0.1,
    lambda: (
        math.exp(-0.1 * T) * (call(97, 0.03, 0.27, T, 90) - LAW.mean() + 90)
        - math.expm1(-0.1 * T) * 90
    ),
    STOCK | {"jumps": [at_rate(0.1, x=0)]},
    pays("vanilla", strike=90, side="put"),
)
add_walk(
    "a price's quantiles with a default",
    0.2,
    lambda: [0, LAW.ppf(1 - 0.7 * math.exp(0.1 * T))],
    STOCK | {"jumps": [at_rate(0.1, x=0)]},
    mean_of("x"),
    statistics=["quantile(0.1)", "quantile(0.3)"],
)
add_walk(
    "a knock-out that a default sets off",
    0.003,
    lambda: 1 - math.exp(-0.1 * T) * (1 - reaches(math.log(97 / 80), 0.27**2 / 2 - 0.03, 0.27, T)),
    STOCK | {"jumps": [at_rate(0.1, x=0)]},
    pays("barrier", strike=1e6, barrier=80, rebate=1),
)
add_walk(
    "a split of the shares under an average",
    0.05,
    lambda: np.mean([97 * math.exp(0.03 * s) / (1 + (s >= 0.65)) for s in (0.325, 0.65, 0.975, T)]),
    STOCK | {"jumps": [at([0.65], x="x/2")]},
    pays("asian", strike=0, dates=4),
)
add_walk(
    "a fund that is rebalanced",
    0.002,
    lambda: math.sqrt(
        (0.16 + 0.48 * math.exp(0.03 * T / 4) + 0.36 * math.exp((0.06 + 0.27**2) * T / 4)) ** 4
        - (0.4 + 0.6 * math.exp(0.03 * T / 4)) ** 8
    ),
    custom(
        {"s": 0.6, "b": 0.4},
        {"s": "0.03*s"},
        {"s": "0.27*s"},
        jumps=[at(4, s="0.6*(s + b)", b="0.4*(s + b)")],
    ),
    mean_of("s + b"),
    statistics=["sd"],
)
add_walk(
    "savings with random deposits over time",
    0.005,
    lambda: [sum(0.5 * math.exp(0.03 * (s - d)) for d in (0.3, 0.7) if d <= s) for s in (0.3, T)],
    gbm(1e-12, 0.03, 0.27, jumps=[at([0.3, 0.7], x="x + exponential(0.5)")]),
    mean_of("x") | {"times": [0.3, T]},
)
add_walk(
    "a distribution beside a wall and a shock",
    0.004,
    lambda: [
        math.exp(-0.5 * T) * (2 * normal.cdf(q / SPREAD) - 1)
        + quad(lambda s, q=q: 0.5 * math.exp(-0.5 * s) * math.erf(q / math.sqrt(1.28 * s)), 0, T)
        for q in (0.1, 0.9)
    ],
    DRIFTLESS | {"reflect": {"y": [0, "inf"]}, "jumps": [at_rate(0.5, y=0)]},
    pays("cdf", of="y", at=[0.1, 0.9]),
)
add_walk(
    "a digital's second slope under shocks",
    0.01,
    lambda: shocked(
        lambda s: (d := (1.1 - 0.46 - s) / SPREAD) * normal.pdf(d) / VARIANCE, 0.5, -0.7
    ),
    PLAIN | {"jumps": [at_rate(0.5, y="y - 0.7")]},
    pays("digital", set="y > 1.1"),
    derivative=["sde.state.y", "sde.state.y"],
)
add_walk(
    "a bond under two regimes",
    0.0005,
    lambda: linalg.expm(T * np.array([[-0.4 - 0.02, 0.4], [1.1, -1.1 - 0.3]]))[0].sum(),
    counts({"g": 0}, at_rate("0.4*(1 - g)", g=1), at_rate("1.1*g", g=0)),
    mean_of("1") | {"discount_rate": "0.02 + 0.28*g"},
)
add_walk(
    "arrivals at a rate that diffuses",
    0.01,
    lambda: 4 * (0.1 * T + 0.15 * -math.expm1(-0.7 * T) / 0.7),
    custom(
        {"v": 0.25, "n": 0},
        {"v": "0.7*(0.1 - v)"},
        {"v": "0.5*sqrt(v)"},
        jumps=[at_rate("4*max(v, 0)", n="n + 1")],
    ),
    mean_of("n"),
)
add_walk(
    "the largest claim's quantiles",
    0.02,
    lambda: [0, -0.8 * math.log(-math.log(0.9) / (0.5 * T))],
    counts({"m": 0}, at_rate(0.5, m="max(m, exponential(0.8))")),
    mean_of("m"),
    statistics=["quantile(0.5)", "quantile(0.9)"],
)
add_walk(
    "a shared draw that cancels",
    0.004,
    lambda: [SPREAD, math.sqrt(VARIANCE + 2 * T * 0.25)],
    walk(0.2, 0.2, 0.8, at_rate(2, y="y + z", k="k + z") | {"draws": {"z": "normal(0, 0.5)"}}, k=0),
    pays("european", value={"net": "y - k", "gross": "y"}),
    statistics=["sd"],
)
add_walk(
    "a decay's count by its horizon",
    0.05,
    lambda: 40 * slope(lambda s: math.exp(-0.7 * s) * -math.expm1(-0.7 * s), T),
    counts({"n": 40}, at_rate("0.7*n", n="n - 1")),
    mean_of("n"),
    statistics=["variance"],
    derivative="horizon",
)
add_walk(
    "a rare hit under a discount",
    2e-8,
    lambda: math.exp(-0.3 * T) * reaches(4.8, 0.2, 0.8, T),
    PLAIN,
    pays("path", value="highest(y) > 5", discount_rate=0.3),
)
add_walk(
    "the last visit to a level",
    0.005,
    lambda: T / 2,
    walk(0, 0, 0.8, when("side*y <= -0.002", side="-side", last="t"), side=1, last=0),
    mean_of("last"),
)
