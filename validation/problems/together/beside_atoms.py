"""Quantiles and shortfalls that lie just on an atom, or just beside it, and their slopes."""

import math

from scipy import optimize, stats

from validation.problems.base import mean_of, pays, scalar
from validation.problems.together.parts import (
    DRIFTLESS,
    LAW,
    PLAIN,
    STOCK,
    VARIANCE,
    T,
    add_walk,
    at_rate,
    counts,
    normal,
    poisson,
    quad,
    reaches,
    slope,
)

MEDIAN = LAW.median()  # 96.19

add_walk(
    "a median just on a call's zero",
    0.01,
    lambda: 0.0,
    STOCK,
    pays("vanilla", strike=96.6),
    statistics=["quantile(0.5)"],
    derivative="payoff.strike",
)
add_walk(
    "a median just off a call's zero",
    0.01,
    lambda: -1.0,
    STOCK,
    pays("vanilla", strike=95.8),
    statistics=["quantile(0.5)"],
    derivative="payoff.strike",
)
add_walk(
    "a quantile just off a call's zero",
    0.02,
    lambda: MEDIAN - 95.8,
    STOCK,
    pays("vanilla", strike=95.8),
    statistics=["quantile(0.5)"],
)
add_walk(
    "a put's quantiles by the start",
    0.01,
    lambda: [0, -LAW.ppf(0.39) / 97],
    STOCK,
    pays("vanilla", side="put", strike=89),
    statistics=["quantile(0.59)", "quantile(0.61)"],
    derivative="sde.x0",
)
add_walk(
    "a cap's quantiles by the cap",
    0.01,
    lambda: [0, 1],
    STOCK,
    mean_of("min(x, K)"),
    parameters={"K": 140},
    statistics=["quantile(0.88)", "quantile(0.895)"],
    derivative="parameters.K",
)
add_walk(
    "a shortfall just on a call's zero",
    0.01,
    lambda: -LAW.sf(97) / 0.5,
    STOCK,
    pays("vanilla", strike=97),
    statistics=["shortfall(0.5)"],
    derivative="payoff.strike",
)
add_walk(
    "a shortfall just off a call's zero",
    0.005,
    lambda: -1.0,
    STOCK,
    pays("vanilla", strike=95),
    statistics=["shortfall(0.5)"],
    derivative="payoff.strike",
)
add_walk(
    "a shortfall on a cap by the start",
    0.01,
    lambda: quad(LAW.ppf, 0.87, LAW.cdf(140)) / 97 / 0.13,
    STOCK,
    mean_of("min(x, 140)"),
    statistics=["shortfall(0.87)"],
    derivative="sde.x0",
)
add_walk(
    "an atom in the middle",
    0.01,
    lambda: [1, 0, -1],
    STOCK,
    mean_of("min(x - 95 + K, 0) + max(x - 97 - K, 0)"),
    parameters={"K": 1},
    statistics=["quantile(0.45)", "quantile(0.5)", "quantile(0.55)"],
    derivative="parameters.K",
)
add_walk(
    "a rebate amid the outcomes",
    0.01,
    lambda: 1.0,
    PLAIN,
    pays("barrier", kind="up-and-out", barrier=1.1, strike=-5, rebate=5.2),
    statistics=["quantile(0.5)"],
    derivative="payoff.rebate",
)
add_walk(
    "outcomes on both sides of a rebate",
    0.004,
    lambda: [5.2, 5.2],
    PLAIN,
    pays("barrier", kind="up-and-out", barrier=1.1, strike=-5, rebate=5.2),
    statistics=["quantile(0.45)", "quantile(0.7)"],
)
add_walk(
    "claims by their mean just past the atom",
    0.01,
    lambda: optimize.brentq(
        lambda q: (
            sum(poisson.pmf(n, 0.65) * stats.gamma.cdf(q, n) for n in range(1, 30))
            + math.exp(-0.65)
            - 0.55
        ),
        0,
        9,
    ),
    counts({"y": 0}, at_rate(0.5, y="y + exponential(m)")),
    mean_of("y"),
    parameters={"m": 0.8},
    statistics=["quantile(0.55)"],
    derivative="parameters.m",
)
add_walk(
    "a large count's quantile by its size",
    0.2,
    lambda: poisson.ppf(0.807, 1300),
    counts({"y": 0}, at_rate(1000, y="y + J")),
    mean_of("y"),
    parameters={"J": 0.5},
    statistics=["quantile(0.807)"],
    derivative="parameters.J",
)
add_walk(
    "a capped time's quantile by the horizon",
    0.02,
    lambda: 1.0,
    PLAIN,
    pays("exit_time", domain="y < 1.1"),
    statistics=["quantile(0.45)"],
    derivative="horizon",
)
add_walk(
    "a time just short of its cap",
    0.01,
    lambda: optimize.brentq(lambda s: reaches(0.9, 0.2, 0.8, s) - 0.41, 0.1, T),
    PLAIN,
    pays("exit_time", domain="y < 1.1"),
    statistics=["quantile(0.41)"],
)
add_walk(
    "a lookback's atom at its start",
    0.003,
    lambda: [0.3, math.sqrt(VARIANCE) * normal.ppf(0.635)],
    DRIFTLESS,
    pays("path", value="max(highest(y), 0.3)"),
    statistics=["quantile(0.25)", "quantile(0.27)"],
)
add_walk(
    "a quantile just past a gap",
    0.05,
    lambda: [LAW.ppf(0.49), LAW.ppf(0.51) + 30],
    STOCK,
    mean_of("x + 30*(x > 96.2)"),
    statistics=["quantile(0.49)", "quantile(0.51)"],
)
add_walk(
    "a slope just past a gap",
    0.01,
    lambda: [0, 1],
    STOCK,
    mean_of("x + G*(x > 96.2)"),
    parameters={"G": 30},
    statistics=["quantile(0.48)", "quantile(0.52)"],
    derivative="parameters.G",
)
add_walk(
    "a slope just past a small gap",
    0.02,
    lambda: [0, 1],
    STOCK,
    mean_of("x + G*(x > 96.2)"),
    parameters={"G": 0.5},
    statistics=["quantile(0.48)", "quantile(0.52)"],
    derivative="parameters.G",
)
add_walk(
    "a slope just past a kink",
    0.02,
    lambda: [0, -2],
    STOCK,
    mean_of("x + 2*max(x - K, 0)"),
    parameters={"K": 96.2},
    statistics=["quantile(0.48)", "quantile(0.52)"],
    derivative="parameters.K",
)
add_walk(
    "a median by a symmetric spread",
    0.005,
    lambda: 0.0,
    PLAIN,
    mean_of("y"),
    statistics=["quantile(0.5)"],
    derivative="sde.diffusion.y",
)
add_walk(
    "a folded quantile by the start",
    0.01,
    lambda: slope(lambda y: stats.foldnorm.ppf(0.1, y / VARIANCE**0.5, scale=VARIANCE**0.5), 0.5),
    scalar(0.5, 0, 0.8),
    mean_of("abs(y)"),
    statistics=["quantile(0.1)"],
    derivative="sde.state.y",
)
add_walk(
    "a square's low quantile",
    2e-4,
    lambda: VARIANCE * stats.chi2.ppf(0.03, 1),
    DRIFTLESS,
    mean_of("y^2"),
    statistics=["quantile(0.03)"],
)
add_walk(
    "a quantile at the edge of a wave",
    0.001,
    lambda: math.sin(0.48 * math.pi),
    scalar("uniform(0, 2*pi)", 0, 0.8),
    mean_of("sin(y)"),
    statistics=["quantile(0.98)"],
)


def _rebate_quantile(barrier: float) -> float:
    """The best tenth of the rebates go to the paths that hit first."""
    return math.exp(
        -0.4 * optimize.brentq(lambda s: reaches(barrier - 0.2, 0.2, 0.8, s) - 0.1, 1e-3, 1.3)
    )


add_walk(
    "a rebate's quantile by its barrier",
    0.02,
    lambda: slope(_rebate_quantile, 1.1),
    {"model": "brownian", "x0": 0.2, "mu": 0.2, "sigma": 0.8},
    pays("barrier", kind="up-and-out", strike=9, barrier=1.1, rebate=1, discount_rate=0.4),
    statistics=["quantile(0.9)"],
    derivative="payoff.barrier",
)
