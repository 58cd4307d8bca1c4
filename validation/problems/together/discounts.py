"""Discounts, tables and scales of time, beside jumps and exits."""

import math

from scipy import stats

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import (
    CIR,
    FLAG,
    PLAIN,
    VASICEK,
    T,
    add,
    add_relative,
    add_walk,
    at,
    at_rate,
    at_the_hit,
    counts,
    flagged,
    hit_density,
    quad,
    table,
    walk,
    when,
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

# Discounts.


def duration(time: float) -> float:
    return (1 - math.exp(-0.7 * time)) / 0.7


def vasicek_discount(time: float) -> stats.rv_continuous:
    mean = 0.1 * time + 0.15 * duration(time)
    return stats.lognorm(
        0.2 * quad(lambda s: duration(s) ** 2, 0, time) ** 0.5, scale=math.exp(-mean)
    )


def cir_bond(time: float) -> tuple[float, float]:
    """A and B in the price A·exp(−B·r), for kappa 0.7, theta 0.1 and sigma 0.5."""
    root = math.sqrt(0.7**2 + 2 * 0.5**2)
    grown = math.expm1(root * time)
    below = (root + 0.7) * grown + 2 * root
    return (2 * root * math.exp((0.7 + root) * time / 2) / below) ** (
        0.14 / 0.25
    ), 2 * grown / below


BOND = pays("european", value=1, discount_rate="x1")
add_walk(
    "a bond under shocks to the rate",
    0.001,
    lambda: (
        vasicek_discount(T).mean()
        * math.exp(1.4 * quad(lambda s: math.expm1(-0.3 * duration(s)), 0, T))
    ),
    VASICEK | {"jumps": [at_rate(1.4, x1="x1 + 0.3")]},
    BOND,
)
add_walk(
    "a discount's law over time",
    0.001,
    lambda: [
        of(vasicek_discount(s))
        for of in (lambda law: law.std(), lambda law: law.ppf(0.04))
        for s in (0.45, T)
    ],
    VASICEK,
    BOND | {"times": [0.45, T]},
    statistics=["sd", "quantile(0.04)"],
)
add_walk(
    "a square-root rate with a hike",
    0.001,
    lambda: cir_bond(T)[0] * math.exp(-0.25 * cir_bond(T)[1] - 0.2 * cir_bond(0.85)[1]),
    CIR | {"jumps": [at([0.45], x1="x1 + 0.2")]},
    BOND,
)
add_walk(
    "a discount that a flag starts",
    0.001,
    lambda: 1 + at_the_hit(lambda s: math.expm1(-0.7 * (T - s))),
    flagged(FLAG),
    pays("european", value=1, discount_rate="0.7*hit"),
)
add_walk(
    "hits under a rising discount",
    0.002,
    lambda: [at_the_hit(lambda s: math.exp(-0.4 * s**2), until) for until in (0.37, T)],
    PLAIN,
    pays("exit_cdf", domain="y < 1.1", at=[0.37, T], discount_rate="0.8*t"),
)
add(
    "an exit under a negative rate",
    0.004,
    lambda: math.cos(1.25 * 0.3) / math.cos(1.25 * 0.6),
    horizon="inf",
    sde=scalar(0.3, 0, 0.8),
    payoff=pays("feynman_kac", domain="abs(y) < 0.6", boundary=1, discount_rate=-0.5),
)
add_walk(
    "a rebate's spread under a discount",
    0.005,
    lambda: math.sqrt(
        at_the_hit(lambda s: 9 * math.exp(-1.2 * s))
        - at_the_hit(lambda s: 3 * math.exp(-0.6 * s)) ** 2
    ),
    PLAIN,
    pays("barrier", kind="up-and-out", barrier=1.1, strike=50, rebate=3, discount_rate=0.6),
    statistics=["sd"],
)
add(
    "dividends for ever",
    0.01,
    lambda: 0.5 * math.exp(-1.25 * 0.9) / (1 - math.exp(-1.25 * 0.5)),
    horizon="inf",
    sde=walk(0.2, 0, 0.8, when("y >= 1.1", y=0.6, paid="paid + 0.5"), paid=0),
    payoff=pays("feynman_kac", domain="y > -1000", source="0.5*paid", discount_rate=0.5),
)
add_walk(
    "a bond by the horizon under a curve",
    0.001,
    lambda: -0.46 * math.exp(-0.2 * T - 0.1 * T**2),
    PLAIN,
    pays("european", value=1, discount_rate="f(t)"),
    tables=table([0, 2], [0.2, 0.6]),
    derivative="horizon",
)
