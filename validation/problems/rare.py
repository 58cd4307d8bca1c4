"""Rare events and heavy tails, each to 1% or 2% of its value."""

from functools import partial
from math import exp, log, sqrt

import numpy as np
from scipy.integrate import quad
from scipy.stats import chi2, ncx2, norm

from validation.problems.base import add_relative, custom, gbm, mean_of, pays, scalar
from validation.problems.contracts import geometric_call, vasicek_bond
from validation.problems.exits import hit_by
from validation.problems.papers import heston_call
from validation.solvers import backward, black, linear_moments

add = partial(add_relative, "rare", horizon=0.7)
T, ROOT = 0.7, sqrt(0.7)
WALK, ASSET = {"model": "brownian", "x0": 0.3}, gbm(96, 0.03, 0.27)
PULLED = {"model": "ornstein_uhlenbeck", "x0": 0.2, "kappa": 1.3, "theta": 0, "sigma": 0.8}
FORWARD, VARIANCE = 96 * exp(0.03 * T), 0.27**2 * T


def chance(condition: str) -> dict[str, object]:
    return pays("digital", set=condition)


add("one in a trillion", 0.01, lambda: norm.sf(5.9 / ROOT), sde=WALK, payoff=chance("x > 6.2"))
add(
    "two unequal tails",
    0.01,
    lambda: norm.sf(4.6 / ROOT) + norm.sf(4.9 / ROOT),
    sde=WALK,
    payoff=chance("x > 4.9 or x < -4.6"),
)
add(
    "a far band",
    0.01,
    lambda: norm.sf(4.2 / ROOT) - norm.sf(4.25 / ROOT),
    sde=WALK,
    payoff=chance("4.5 < x < 4.55"),
)
add(
    "any of six faces",
    0.01,
    lambda: 1 - (1 - 2 * norm.sf(4.4 / ROOT)) ** 3,
    sde={"model": "brownian", "dimension": 3},
    payoff=chance("max(abs(x)) > 4.4"),
)
add(
    "outside a ring",
    0.02,
    lambda: chi2.sf(4.3**2 / T, 2),
    sde={"model": "brownian", "dimension": 2},
    payoff=chance("norm(x) > 4.3"),
)
add(
    "three fall together",
    0.02,
    lambda: norm.sf(2.1 / ROOT) ** 3,
    sde={"model": "brownian", "dimension": 3},
    payoff=chance("max(x) < -2.1"),
)
add(
    "a far basket",
    0.01,
    lambda: norm.sf(3.2 / sqrt(T * (1 + 4 * 0.3) / 5)),
    sde={"model": "brownian", "dimension": 5, "correlation": 0.3},
    payoff=chance("mean(x) > 3.2"),
)
add(
    "a far call",
    0.01,
    lambda: black(FORWARD, VARIANCE, 350),
    sde=ASSET,
    payoff=pays("vanilla", strike=350),
)
add(
    "a far digital by branching",
    0.02,
    lambda: norm.sf((log(290 / FORWARD) + VARIANCE / 2) / sqrt(VARIANCE)),
    sde=ASSET,
    payoff=chance("x > 290"),
    scheme="milstein",
    estimator="branching",
)
add(
    "a far delta",
    0.02,
    lambda: norm.cdf((log(FORWARD / 300) + VARIANCE / 2) / sqrt(VARIANCE)) * FORWARD / 96,
    sde=ASSET,
    payoff=pays("vanilla", strike=300),
    derivative="sde.x0",
)
add(
    "a far knock-in",
    0.01,
    lambda: black(FORWARD, VARIANCE, 330),
    sde=ASSET,
    payoff=pays("barrier", kind="up-and-in", barrier=300, strike=330),
)
add(
    "a far maximum",
    0.01,
    lambda: 2 * norm.sf(4.7 / ROOT),
    sde=WALK,
    payoff=pays("path", value="highest(x) > 5"),
)
add(
    "a far geometric asian",
    0.01,
    lambda: geometric_call(96, 200, 0.03, 0.27, np.arange(1, 10) * T / 9),
    sde=ASSET,
    payoff=pays("asian", strike=200, average="geometric", dates=9),
)
add(
    "a far integral",
    0.01,
    lambda: norm.sf((2.1 - 0.3 * T) / sqrt(T**3 / 3)),
    sde=WALK,
    payoff=pays("path", value="integral(x) > 2.1"),
)
add(
    "a far wall",
    0.01,
    lambda: hit_by(T, 4.2, -0.4),
    sde=WALK | {"mu": -0.4},
    payoff=pays("exit_cdf", domain="x < 4.5", at=[T]),
)
add(
    "two far walls",
    0.02,
    lambda: backward(0.2, (-2.1, 2.3), lambda x, t: -1.3 * x, 0.8, T, low=1, high=1),
    sde=PULLED,
    payoff=pays("exit_cdf", domain="-2.1 < x < 2.3", at=[T]),
)
add(
    "escape at any time",
    0.03,
    lambda: backward(-1, (-2.5, 0), lambda y, t: y - y**3, 0.22, 8, high=1),
    sde=scalar(-1, "y - y^3", 0.22),
    payoff=pays("exit_cdf", domain="y < 0", at=[8]),
    horizon=8,
)
add(
    "a far heston call",
    0.02,
    lambda: heston_call(100, 230, T, 0, 0.04, 1.5, 0.04, 0.3, -0.5),
    sde={
        "model": "heston",
        "s0": 100,
        "v0": 0.04,
        "kappa": 1.5,
        "theta": 0.04,
        "xi": 0.3,
        "rho": -0.5,
    },
    payoff=pays("vanilla", strike=230),
)
_SCALE = 0.3**2 * (1 - exp(-1.5 * T)) / 6
add(
    "a far variance",
    0.02,
    lambda: ncx2.sf(0.33 / _SCALE, 4 * 1.5 * 0.04 / 0.09, 0.04 * exp(-1.5 * T) / _SCALE),
    sde={"model": "cir", "x0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.3},
    payoff=chance("x > 0.33"),
)
add(
    "a tenth moment",
    0.01,
    lambda: exp(10 * 0.03 * T + 45 * 0.8**2 * T),
    sde=gbm(1, 0.03, 0.8),
    payoff=mean_of("x^10"),
)
add(
    "a two-sided heavy mean",
    0.01,
    lambda: quad(lambda z: np.cosh(7 * (0.3 + ROOT * z)) * norm.pdf(z), -20, 20, points=[-6, 6])[0],
    sde=WALK,
    payoff=mean_of("cosh(7*x)"),
)
add(
    "a volatile long bond",
    0.02,
    lambda: vasicek_bond(0.04, 0.2, 0.05, 0.17, 40),
    sde={"model": "ornstein_uhlenbeck", "x0": 0.04, "kappa": 0.2, "theta": 0.05, "sigma": 0.17},
    payoff=pays("path", value="exp(-integral(x))"),
    horizon=40,
)
add(
    "a rare fortune beside small change",
    0.01,
    lambda: 0.3 + 1e8 * norm.sf(4.9 / ROOT),
    sde=WALK,
    payoff=mean_of("x + 1e8*(x > 5.2)"),
)
add(
    "a far swing",
    0.02,
    lambda: norm.sf(
        3.6 / sqrt(linear_moments([0, 0], [[0, 1], [-4, -0.3]], [[0], [1.2]], 7)[1][0, 0])
    ),
    sde=custom({"x": 0, "v": 0}, {"x": "v", "v": "-4*x - 0.3*v"}, {"v": 1.2}),
    payoff=chance("x > 3.6"),
    horizon=7,
)
