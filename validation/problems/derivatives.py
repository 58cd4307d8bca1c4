"""Derivatives, against differences of closed forms and PDE solves."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy import log, sqrt
from scipy.stats import norm

from validation.problems import base
from validation.problems.base import gbm, mean_of, pays, scalar
from validation.problems.contracts import (
    LOCAL,
    RATE,
    geometric_call,
    local_volatility,
    on_dates,
    vasicek_bond,
)
from validation.problems.exits import hit_by
from validation.problems.papers import call, heston_call
from validation.solvers import backward

add = partial(base.add, "derivatives")
Function = Callable[[float], float]


def slope(function: Function, at: float, step: float) -> Callable[[], float]:
    return lambda: (function(at + step) - function(at - step)) / (2 * step)


def curvature(function: Function, at: float, step: float) -> Callable[[], float]:
    return lambda: (function(at + step) - 2 * function(at) + function(at - step)) / step**2


def down_and_out(spot: float, barrier: float) -> float:
    """Merton's formula, with the strike 101 above the barrier."""
    price = partial(call, strike=101, rate=0.03, sigma=0.27, time=0.7)
    return price(spot) - (barrier / spot) ** (2 * 0.03 / 0.27**2 - 1) * price(barrier**2 / spot)


def digital(spot: float, sigma: float = 0.27) -> float:
    return norm.cdf((log(spot / 101) + (0.03 - sigma**2 / 2) * 0.7) / (sigma * sqrt(0.7)))


def local(spot: float, payoff: Any) -> float:
    return backward(spot, (0, 400), RATE, local_volatility_from_zero, 0.7, payoff)


def local_volatility_from_zero(y: Any, t: float) -> Any:
    return local_volatility(np.maximum(y, 1e-9), t)


ASSET = {"sde": gbm(96, 0.03, 0.27), "horizon": 0.7}
CALL = pays("vanilla", strike=101, discount_rate=0.03)
KNOCK_OUT = pays("barrier", strike=101, barrier=88, discount_rate=0.03)
HESTON = {
    "model": "heston",
    "s0": 100,
    "v0": 0.06,
    "kappa": 1.1,
    "theta": 0.04,
    "xi": 0.8,
    "rho": -0.5,
}

add(
    "by a strike",
    5e-4,
    slope(lambda k: call(96, k, 0.03, 0.27, 0.7), 101, 0.01),
    **ASSET,
    payoff=CALL,
    derivative="payoff.strike",
)
add(
    "gamma",
    5e-5,
    curvature(lambda s: call(s, 101, 0.03, 0.27, 0.7), 96, 0.05),
    **ASSET,
    payoff=CALL,
    derivative=["sde.x0", "sde.x0"],
)
add(
    "vanna",
    2e-3,
    slope(lambda v: slope(lambda s: call(s, 101, 0.03, v, 0.7), 96, 0.02)(), 0.27, 1e-3),
    **ASSET,
    payoff=CALL,
    derivative=["sde.x0", "sde.sigma"],
)
add(
    "by a barrier",
    1e-3,
    slope(partial(down_and_out, 96), 88, 0.01),
    **ASSET,
    payoff=KNOCK_OUT,
    derivative="payoff.barrier",
)
add(
    "delta close to a barrier",
    2e-3,
    slope(lambda s: down_and_out(s, 95.7), 96, 0.01),
    **ASSET,
    payoff=KNOCK_OUT | {"barrier": 95.7},
    derivative="sde.x0",
)
add(
    "gamma close to a barrier",
    3e-4,
    curvature(lambda s: down_and_out(s, 94), 96, 0.05),
    **ASSET,
    payoff=KNOCK_OUT | {"barrier": 94},
    derivative=["sde.x0", "sde.x0"],
)
add(
    "by a correlation",
    0.02,
    slope(lambda rho: call(96, 91, 0, sqrt(0.0729 + 0.04 - 2 * rho * 0.054), 0.7), 0.35, 1e-3),
    sde=gbm([96, 91], 0, [0.27, 0.2], correlation=0.35),
    horizon=0.7,
    payoff=mean_of("max(x1 - x2, 0)"),
    derivative="sde.correlation",
)
add(
    "one asset's delta",
    1e-3,
    slope(lambda s: call(96, s, 0, sqrt(0.1458), 0.7), 96, 0.01),
    sde=gbm(96, 0, 0.27, dimension=2),
    horizon=0.7,
    payoff=mean_of("max(x1 - x2, 0)"),
    derivative="sde.x0[2]",
)
add(
    "hidden jump",
    5e-5,
    slope(digital, 96, 0.01),
    **ASSET,
    payoff=mean_of("1 + (x > 101)"),
    derivative="sde.x0",
)
add(
    "digital vega by branching",
    2e-3,
    slope(partial(digital, 96), 0.27, 1e-4),
    **ASSET,
    payoff=pays("digital", set="x > 101"),
    derivative="sde.sigma",
    scheme="milstein",
    estimator="branching",
)
add(
    "local volatility delta",
    1e-3,
    slope(lambda s: local(s, lambda y, t: np.maximum(y - 101, 0)), 97, 0.2),
    sde=LOCAL,
    horizon=0.7,
    payoff=pays("vanilla", strike=101),
    derivative="sde.state.y",
)
add(
    "local volatility digital delta",
    1e-4,
    slope(lambda s: local(s, lambda y, t: y > 101), 97, 0.2),
    sde=LOCAL,
    horizon=0.7,
    payoff=pays("digital", set="y > 101"),
    derivative="sde.state.y",
)
add(
    "by the place of a jump",
    0.015,
    slope(
        lambda c: backward(
            0.4,
            (-6.001, 5.999),
            lambda y, t: -1.5 * np.sign(y - c),
            0.8,
            0.9,
            lambda y, t: y,
            points=6001,
        ),
        0.1,
        0.02,
    ),
    parameters={"c": 0.1},
    sde=scalar(0.4, "-1.5*sign(y - c)", 0.8),
    horizon=0.9,
    payoff=mean_of("y"),
    derivative="parameters.c",
)
add(
    "by the time of a change",
    0.15,
    slope(lambda u: call(93, 97, 0, sqrt((0.04 * u + 0.16 * (0.7 - u)) / 0.7), 0.7), 0.43, 1e-3),
    parameters={"u": 0.43},
    sde=scalar(93, 0, "if(t < u, 0.2, 0.4)*y"),
    horizon=0.7,
    payoff=pays("vanilla", strike=97),
    derivative="parameters.u",
)
add(
    "by a term that is zero",
    3e-3,
    lambda: -(0.4**3 * 0.9 + 3 * 0.4 * 0.25 * 0.9**2 / 2),
    parameters={"a": 0},
    sde=scalar(0.4, "-a*y^3", 0.5),
    horizon=0.9,
    payoff=mean_of("y"),
    derivative="parameters.a",
)
add(
    "by a threshold",
    0.01,
    slope(lambda b: hit_by(0.7, b - 0.1, 0.5), 0.9, 1e-3),
    parameters={"b": 0.9},
    sde=scalar(0.1, 0.5, 1),
    horizon=0.7,
    payoff=pays("feynman_kac", domain="y < b", boundary=1, terminal=0),
    derivative="parameters.b",
)
add(
    "rough heston by xi",
    0.03,
    slope(lambda xi: heston_call(100, 105, 1.3, 0, 0.06, 1.1, 0.04, xi, -0.5), 0.8, 1e-3),
    sde=HESTON,
    horizon=1.3,
    payoff=pays("vanilla", strike=105),
    derivative="sde.xi",
)
add(
    "bond by its maturity",
    1e-4,
    slope(partial(vasicek_bond, 0.021, 0.4, 0.05, 0.02), 7.3, 1e-3),
    sde={"model": "ornstein_uhlenbeck", "x0": 0.021, "kappa": 0.4, "theta": 0.05, "sigma": 0.02},
    horizon=7.3,
    payoff=pays("path", value="exp(-integral(x))"),
    derivative="horizon",
)
add(
    "asian vega",
    0.02,
    slope(lambda v: geometric_call(96, 101, 0.03, v, np.arange(1, 41) * 0.7 / 40), 0.27, 1e-4),
    **ASSET,
    payoff=pays("asian", average="geometric", strike=101, dates=40),
    derivative="sde.sigma",
)
add(
    "dated barrier delta",
    3e-3,
    slope(
        lambda s: on_dates(
            s,
            0.03,
            0.27,
            [0.175, 0.35, 0.525, 0.7],
            lambda p: np.maximum(p - 90, 0),
            lambda v, p, t: v * np.clip((p - 88) / 0.02 + 0.5, 0, 1),
        ),
        96,
        0.2,
    ),
    **ASSET,
    payoff=pays("barrier", strike=90, barrier=88, dates=4),
    derivative="sde.x0",
)
for _name, _value in (
    ("steep step", "(1 + tanh(1e5*(x - 101)))/2"),
    ("narrow ramp", "min(max(1e4*(x - 101), 0), 1)"),
    ("sign by division", "(x - 101)/abs(x - 101)/2"),
):
    add(_name, 1e-4, slope(digital, 96, 0.01), **ASSET, payoff=mean_of(_value), derivative="sde.x0")
add(
    "kink under a root",
    3e-3,
    lambda: 2 * norm.pdf(0.3),
    sde={"model": "brownian", "x0": 0.3},
    payoff=mean_of("sqrt(x^2)"),
    derivative=["sde.x0", "sde.x0"],
)
