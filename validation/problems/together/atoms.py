"""Statistics of laws with atoms, such as those of counts."""

import math

import numpy as np
from scipy import linalg, optimize

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import (
    LAW,
    STOCK,
    T,
    add_walk,
    at_rate,
    claims_below,
    count_shortfall,
    counts,
    normal,
    poisson,
    reaches,
    shortfall,
    slope,
    walk,
)

# Statistics on atoms.

ARRIVALS = counts({"n": 0}, at_rate(5, n="n + 1"))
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

# Counts.


def hawkes_count(excitation: float) -> float:
    net = 2 - excitation
    return 3 / net * T + (1.5 - 3 / net) * -math.expm1(-net * T) / net


def dimers(time: float) -> np.ndarray:
    """The law of the number of pairs, from the master equation."""
    free = 20 - 2 * np.arange(11)
    rates = np.diag(0.05 * free[:-1] * (free[:-1] - 1), 1) + np.diag(0.7 * np.arange(1, 11), -1)
    return linalg.expm(time * (rates - np.diag(rates.sum(axis=1))))[0]


def dying_out(birth: float) -> float:
    grown = math.exp((birth - 1.1) * T)
    return (1.1 * (grown - 1) / (birth * grown - 1.1)) ** 2


add_walk(
    "a self-exciting count by its excitation",
    0.02,
    lambda: slope(hawkes_count, 0.9),
    custom(
        {"r": 1.5, "n": 0}, {"r": "2*(1.5 - r)"}, {}, jumps=[at_rate("r", r="r + a", n="n + 1")]
    ),
    mean_of("n"),
    parameters={"a": 0.9},
    derivative="parameters.a",
)
add_walk(
    "extinction by the birth rate",
    0.005,
    lambda: slope(dying_out, 1.6),
    counts({"n": 2}, at_rate("b*n", n="n + 1"), at_rate("1.1*n", n="n - 1")),
    pays("digital", set="n < 1"),
    parameters={"b": 1.6},
    derivative="parameters.b",
)
add_walk(
    "a count's distribution on its atoms",
    0.003,
    lambda: dimers(T).cumsum()[[5, 6, 6, 7]],
    counts(
        {"a": 20, "d": 0},
        at_rate("0.05*a*(a - 1)", a="a - 2", d="d + 1"),
        at_rate("0.7*d", a="a + 2", d="d - 1"),
    ),
    pays("cdf", of="d", at=[5, 6, 6.5, 7]),
)
CROWD = counts({"n": 0}, at_rate(4000, n="n + 1"), at_rate("1.1*n", n="n - 1"))
CROWDED = 4000 * -math.expm1(-1.1 * T) / 1.1
add_walk(
    "a crowd's spread and tail",
    1.5,
    lambda: [CROWDED**0.5, poisson.ppf(0.05, CROWDED)],
    CROWD,
    mean_of("n"),
    statistics=["sd", "quantile(0.05)"],
)
add_walk("a crowd's parity", 0.01, lambda: 0.5, CROWD, mean_of("n - 2*floor(n/2)"))
add_walk(
    "a crowd by its death rate",
    5,
    lambda: slope(lambda d: 4000 * -math.expm1(-d * T) / d, 1.1),
    counts({"n": 0}, at_rate(4000, n="n + 1"), at_rate("d*n", n="n - 1")),
    mean_of("n"),
    parameters={"d": 1.1},
    derivative="parameters.d",
)

# Lattices and rare jumps.

LEVELS = [0.05, 0.37, 0.5, 0.81, 0.99]
QUANTILES = [f"quantile({p})" for p in LEVELS]
SHOCK = walk(0, 0, 0.6, at_rate(1e-3, y="y + 300"))


def two_sizes(p: float) -> float:
    n = np.arange(40)
    values = np.add.outer(n, math.sqrt(2) * n).ravel()
    chances = np.outer(poisson.pmf(n, 2.6), poisson.pmf(n, 1.3)).ravel()
    order = np.argsort(values)
    return values[order][chances[order].cumsum().searchsorted(p)]


add_walk(
    "quantiles of tenths",
    0.07,
    lambda: 0.1 * poisson.ppf(LEVELS, 26),
    counts({"y": 0}, at_rate(20, y="y + 0.1")),
    mean_of("y"),
    statistics=QUANTILES,
)
add_walk(
    "a few arrivals to the nearest one",
    0.65,
    lambda: poisson.ppf(LEVELS, 1.17),
    counts({"n": 0}, at_rate(0.9, n="n + 1")),
    mean_of("n"),
    statistics=QUANTILES,
)
add_walk(
    "quantiles of squared arrivals",
    2,
    lambda: poisson.ppf(LEVELS, 6.5) ** 2,
    ARRIVALS,
    mean_of("n^2"),
    statistics=QUANTILES,
)
add_walk(
    "capped arrivals",
    0.7,
    lambda: np.minimum(poisson.ppf(LEVELS, 26), 27),
    counts({"n": 0}, at_rate(20, n="n + 1")),
    mean_of("min(n, 27)"),
    statistics=QUANTILES,
)
add_walk(
    "claims just past their atom",
    0.005,
    lambda: [
        0,
        *(optimize.brentq(lambda q, p=p: claims_below(q) - p, 0, 30) for p in (0.53, 0.995)),
    ],
    counts({"y": 0}, at_rate(0.5, y="y + exponential(0.8)")),
    mean_of("y"),
    statistics=["quantile(0.51)", "quantile(0.53)", "quantile(0.995)"],
)
add_walk(
    "jumps of two sizes",
    0.05,
    lambda: [two_sizes(0.3), two_sizes(0.9)],
    counts({"y": 0}, at_rate(2, y="y + 1"), at_rate(1, y="y + sqrt(2)")),
    mean_of("y"),
    statistics=["quantile(0.3)", "quantile(0.9)"],
)
add_walk(
    "a digital's shortfalls",
    0.005,
    lambda: [LAW.sf(130) / 0.5, 1],
    STOCK,
    pays("digital", set="x > 130"),
    statistics=["shortfall(0.5)", "shortfall(0.95)"],
)
add_walk(
    "the shortfall of a negative count",
    0.01,
    lambda: (
        -(poisson.pmf(np.arange(5), 6.5) @ np.arange(5) + 5 * (0.3 - poisson.cdf(4, 6.5))) / 0.3
    ),
    ARRIVALS,
    mean_of("-n"),
    statistics=["shortfall(0.7)"],
)
add_walk(
    "a spread from a rare shock",
    0.2,
    lambda: math.sqrt(T * (0.36 + 90)),
    SHOCK,
    mean_of("y"),
    statistics=["sd"],
)
add_walk(
    "a shortfall from a rare shock",
    1.0,
    lambda: 1.3e-3 * 300 / 0.01 + 0.87 * shortfall(normal(0, 0.6 * T**0.5), 1 - 0.0087 / 0.9987),
    SHOCK,
    mean_of("y"),
    statistics=["shortfall(0.99)"],
)
add_walk(
    "a quantile within a rare shock",
    0.05,
    lambda: optimize.brentq(
        lambda q: poisson.pmf([1, 2], 1.3e-3) @ normal.sf(q, [300, 600], 0.6 * T**0.5) - 5e-4,
        290,
        310,
    ),
    SHOCK,
    mean_of("y"),
    statistics=["quantile(0.9995)"],
)
add_walk(
    "a mean by a rare shock's size",
    1e-4,
    lambda: 1.3e-3,
    walk(0, 0, 0.6, at_rate(1e-3, y="y + J")),
    mean_of("y"),
    parameters={"J": 300},
    derivative="parameters.J",
)
add_walk(
    "a variance by a rare shock's rate",
    30,
    lambda: 900 * T,
    walk(0, 0, 0.6, at_rate("lam", y="y + 30")),
    mean_of("y"),
    parameters={"lam": 2e-3},
    statistics=["variance"],
    derivative="parameters.lam",
)
add_walk(
    "a rare shock by a rate that also pulls",
    1,
    lambda: 30 * T * math.exp(-1e-3 * T),
    scalar(0, "-lam*y", 0.6, jumps=[at_rate("lam", y="y + 30")]),
    mean_of("y"),
    parameters={"lam": 1e-3},
    derivative="parameters.lam",
)
