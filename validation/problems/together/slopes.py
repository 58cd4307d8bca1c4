"""Derivatives of statistics, under jumps, and by numbers in odd places."""

import math
from functools import partial

import numpy as np

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import (
    DRIFTLESS,
    FLAG,
    HIT,
    IDLE,
    PLAIN,
    STOCK,
    VARIANCE,
    T,
    add_walk,
    at,
    at_rate,
    at_the_hit,
    claims_below,
    count_shortfall,
    counts,
    flagged,
    normal,
    poisson,
    price,
    quad,
    reaches,
    shocked,
    shocked_quantile,
    shortfall,
    slope,
    table,
    walk,
    when,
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

# Derivatives by numbers in odd places.

KNOCKED = pays("barrier", kind="up-and-out", barrier=1.1, strike=50, rebate=3, discount_rate=0.6)
add_walk(
    "a rebate by its discount",
    0.003,
    lambda: at_the_hit(lambda s: -3 * s * math.exp(-0.6 * s)),
    PLAIN,
    KNOCKED,
    derivative="payoff.discount_rate",
)
add_walk(
    "a rebate by its size under a jump",
    0.003,
    lambda: at_the_hit(lambda s: math.exp(-0.6 * s)),
    PLAIN | IDLE,
    KNOCKED,
    derivative="payoff.rebate",
)
add_walk(
    "a hit by a point of the noise",
    0.01,
    lambda: slope(lambda s: reaches(0.9, 0, math.sqrt(0.25 * 0.45 + s**2 * 0.85), 1), 0.8),
    scalar(0.2, 0, "f(t)"),
    pays("exit_cdf", domain="y < 1.1", at=[T]),
    tables=table([0, 0.45], [0.5, 0.8], "previous"),
    derivative="tables.f[2]",
)
add_walk(
    "a product by the correlation under shocks",
    0.005,
    lambda: 0.8 * 0.5 * T,
    custom(
        {"y": 0.2, "z": 1},
        {},
        {"y": 0.8, "z": 0.5},
        correlation=0.3,
        jumps=[at_rate(1.4, y="y + 1", z="z - 0.5")],
    ),
    mean_of("y*z"),
    derivative="sde.correlation",
)
add_walk(
    "a quantile by the start's spread",
    0.01,
    lambda: normal.ppf(0.07) * 0.5 / math.sqrt(0.25 + VARIANCE),
    scalar("normal(0.2, s)", 0.2, 0.8),
    mean_of("y"),
    parameters={"s": 0.5},
    statistics=["quantile(0.07)"],
    derivative="parameters.s",
)
add_walk(
    "a tail by the claims' mean",
    0.003,
    lambda: 1.5 / 0.8 * slope(claims_below, 1.5),
    counts({"y": 0}, at_rate(0.5, y="y + exponential(m)")),
    pays("digital", set="y > 1.5"),
    parameters={"m": 0.8},
    derivative="parameters.m",
)
add_walk(
    "a chance inside an update",
    0.01,
    lambda: 1.4 * T,
    counts({"n": 0}, at_rate(1.4, n="n + (uniform(0, 1) < p)")),
    mean_of("n"),
    parameters={"p": 0.3},
    derivative="parameters.p",
)
add_walk(
    "two outputs by their discount",
    0.003,
    lambda: [-s * math.exp(-0.6 * s) * mean for mean in (0.2, 1.0) for s in (0.45, T)],
    scalar(0.2, 0, 0.8) | IDLE,
    pays("european", value={"a": "y", "b": 1}, times=[0.45, T], discount_rate=0.6),
    derivative="payoff.discount_rate",
)
add_walk(
    "a second moment by rate and size",
    0.1,
    lambda: 2 * 0.5 * T + 4 * 1.4 * 0.5 * T**2,
    SHOCKS,
    mean_of("y^2 + 0*K"),
    **SHOCKED,
    derivative=["parameters.lam", "parameters.J"],
)
add_walk(
    "a number in both a rate and a payoff",
    0.02,
    lambda: 2 * 1.4 * T,
    counts({"n": 0}, at_rate("lam", n="n + 1")),
    mean_of("lam*n"),
    parameters={"lam": 1.4},
    derivative="parameters.lam",
)
add_walk(
    "a forward start by its date",
    0.005,
    lambda: -0.8 / math.sqrt(2 * math.pi) / (2 * 0.85**0.5),
    DRIFTLESS,
    pays("path", dates=["d"], memory={"m": 0}, update={"m": "y"}, value="max(y - m, 0)"),
    parameters={"d": 0.45},
    derivative="parameters.d",
)
add_walk(
    "whole parts by their width",
    0.02,
    lambda: slope(lambda w: normal.sf(w * np.arange(1, 60), 0.46, VARIANCE**0.5).sum(), 0.7),
    PLAIN | IDLE,
    mean_of("floor(max(y, 0)/w)"),
    parameters={"w": 0.7},
    derivative="parameters.w",
)
add_walk(
    "a flag by the time it is armed",
    0.01,
    lambda: slope(
        lambda d: (
            quad(
                lambda y: (
                    normal.pdf(y, 0.2 + 0.2 * d, 0.8 * d**0.5) * reaches(1.1 - y, 0.2, 0.8, T - d)
                ),
                -6,
                1.1,
            )
            + normal.sf(1.1, 0.2 + 0.2 * d, 0.8 * d**0.5)
        ),
        0.9,
    ),
    flagged(when("y >= 1.1 and t >= d and hit < 1", hit=1)),
    mean_of("hit"),
    parameters={"d": 0.9},
    derivative="parameters.d",
)
