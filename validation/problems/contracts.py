"""Path payoffs, dates, walls, random starts and Stratonovich noise."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy import exp, log, pi, sqrt
from scipy.integrate import quad
from scipy.signal import fftconvolve
from scipy.stats import norm

from validation.problems import base
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.exits import hit_by
from validation.problems.papers import call, heston_call
from validation.solvers import backward

add = partial(base.add, "contracts")


def on_dates(
    start: float, mu: float, sigma: float, dates: list[float], last: Any, on_date: Any
) -> float:
    """For GBM, by convolution. `on_date(value, price, date)` gives the value just before a date."""
    offsets = np.linspace(-3, 3, 120_001)
    prices = start * exp(offsets)
    value = last(prices)
    for before, date in reversed(list(pairwise([0, *dates]))):
        gap = date - before
        kernel = norm.pdf(-offsets, (mu - sigma**2 / 2) * gap, sigma * sqrt(gap))
        value = fftconvolve(on_date(value, prices, date), kernel / kernel.sum(), "same")
    return float(value[len(value) // 2])


def cir_bond(r: float, kappa: float, theta: float, sigma: float, time: float) -> float:
    root = sqrt(kappa**2 + 2 * sigma**2)
    below = (root + kappa) * np.expm1(root * time) + 2 * root
    level = (2 * root * exp((root + kappa) * time / 2) / below) ** (2 * kappa * theta / sigma**2)
    return level * exp(-2 * np.expm1(root * time) / below * r)


def vasicek_bond(r: float, kappa: float, theta: float, sigma: float, time: float) -> float:
    lag = -np.expm1(-kappa * time) / kappa
    return exp(
        (theta - sigma**2 / (2 * kappa**2)) * (lag - time)
        - (sigma * lag) ** 2 / (4 * kappa)
        - lag * r
    )


def geometric_call(start: float, strike: float, mu: float, sigma: float, dates: Any) -> float:
    variance = sigma**2 * np.minimum.outer(dates, dates).mean()
    return call(
        start * exp((mu - sigma**2 / 2) * np.mean(dates) + variance / 2), strike, 0, sqrt(variance)
    )


def local_volatility(y: Any, t: float) -> Any:
    return 0.25 * y * (100 / y) ** 0.4


LOCAL = scalar(97, "0.03*y", "0.25*y*(100/y)^0.4")
RATE = lambda y, t: 0.03 * y  # noqa: E731
WEEKS = list(np.arange(1, 38) * 0.7 / 37)

add(
    "cliquet",
    2e-4,
    lambda: sum(
        call(1, 0.98, 0.02, 0.23, d) * exp(0.02 * d)
        - call(1, 1.05, 0.02, 0.23, d) * exp(0.02 * d)
        - 0.02
        for d in (0.3, 0.45, 0.55, 0.4)
    ),
    sde=gbm(87, 0.02, 0.23),
    horizon=1.7,
    payoff=pays(
        "path",
        dates=[0.3, 0.75, 1.3, 1.7],
        memory={"last": "x", "total": 0},
        update={"last": "x", "total": "total + max(min(x/last - 1, 0.05), -0.02)"},
        value="total",
    ),
)
add(
    "vasicek bond",
    1e-4,
    lambda: vasicek_bond(0.021, 0.4, 0.05, 0.02, 7.3),
    sde={"model": "ornstein_uhlenbeck", "x0": 0.021, "kappa": 0.4, "theta": 0.05, "sigma": 0.02},
    horizon=7.3,
    payoff=pays("path", value="exp(-integral(x))"),
)
add(
    "cir bond",
    2e-4,
    lambda: cir_bond(0.03, 0.3, 0.04, 0.35, 4.6),
    sde={"model": "cir", "x0": 0.03, "kappa": 0.3, "theta": 0.04, "sigma": 0.35},
    horizon=4.6,
    payoff=pays("path", value="exp(-integral(x))"),
)
add(
    "stationary queue",
    3e-3,
    lambda: 0.81 / (2 * 1.3),
    sde=scalar(0.2, -1.3, 0.9, reflect={"y": [0, "inf"]}),
    horizon=7,
    payoff=mean_of("y"),
)
add(
    "target zone",
    1e-3,
    lambda: backward(
        0.1, (-0.4, 0.7), lambda y, t: 0.8 - y, lambda y, t: 0.6 + 0.3 * y, 0.9, lambda y, t: y
    ),
    sde=scalar(0.1, "0.8 - y", "0.6 + 0.3*y", reflect={"y": [-0.4, 0.7]}),
    horizon=0.9,
    payoff=mean_of("y"),
)
add(
    "time with a wall",
    3e-3,
    lambda: (1.44 - 0.09) / 0.64,
    sde=scalar(0.3, 0, 0.8, reflect={"y": [0, "inf"]}),
    horizon="inf",
    payoff=pays("exit_time", domain="y < 1.2"),
)
add(
    "knock-in with a rebate",
    3e-3,
    lambda: (
        call(96, 101, 0.04, 0.27, 0.7)
        - backward(
            96,
            (83, 400),
            lambda y, t: 0.04 * y,
            lambda y, t: 0.27 * y,
            0.7,
            lambda y, t: np.maximum(y - 101, 0) - 2.5,
            low=0,
            potential=0.04,
        )
    ),
    parameters={"r": 0.04, "T": 0.7},
    sde=gbm(96, "r", 0.27),
    horizon="T",
    payoff=pays(
        "barrier", kind="down-and-in", strike=101, barrier=83, rebate=2.5, discount_rate="r"
    ),
)
add(
    "local volatility corridor",
    5e-3,
    lambda: backward(
        97,
        (78, 131),
        RATE,
        local_volatility,
        0.7,
        lambda y, t: np.maximum(104 - y, 0),
        low=1.5,
        high=1.5,
        potential=0.03,
    ),
    sde=LOCAL,
    horizon=0.7,
    payoff=pays(
        "barrier",
        kind="double-out",
        side="put",
        strike=104,
        barrier=[78, 131],
        rebate=1.5,
        discount_rate=0.03,
    ),
)
WEEKLY = pays(
    "barrier", kind="up-and-out", strike=95, barrier=118, dates=37, rebate=2, discount_rate=0.06
)


def weekly_barrier() -> float:
    return on_dates(
        97,
        0.06,
        0.3,
        WEEKS,
        lambda s: np.maximum(s - 95, 0) * exp(-0.042),
        lambda v, s, t: np.where(s < 118, v, 2 * exp(-0.06 * t)),
    )


add("weekly barrier", 5e-3, weekly_barrier, sde=gbm(97, 0.06, 0.3), horizon=0.7, payoff=WEEKLY)
add(
    "weekly barrier by milstein",
    0.01,
    weekly_barrier,
    sde=gbm(97, 0.06, 0.3),
    horizon=0.7,
    payoff=WEEKLY,
    scheme="milstein",
)
# Spitzer's identity for the maximum of a random walk.
add(
    "dated lookback",
    1e-3,
    lambda: 0.3 + sum(0.8 * sqrt(k * 0.7 / 50 / (2 * pi)) / k for k in range(1, 50)),
    sde={"model": "brownian", "x0": 0.3, "sigma": 0.8},
    horizon=0.7,
    payoff=pays("lookback", strike=-9, dates=50) | {"underlying": "x - 9"},
)
add(
    "daily geometric asian",
    1e-3,
    lambda: geometric_call(93, 96, 0.01, 0.31, np.arange(1, 181) * 0.7 / 180),
    sde=gbm(93, 0.01, 0.31),
    horizon=0.7,
    payoff=pays("asian", average="geometric", strike=96, dates=180),
)
add(
    "uneven geometric asian",
    3e-3,
    lambda: geometric_call(93, 96, 0.01, 0.31, np.array([0, 0.11, 0.5, 0.63])),
    sde=gbm(93, 0.01, 0.31),
    horizon=0.7,
    payoff=pays("asian", average="geometric", strike=96, dates=[0, 0.11, 0.5, 0.63]),
    scheme="milstein",
)
add(
    "late call dates",
    5e-4,
    lambda: on_dates(
        100,
        0.02,
        0.22,
        [0.3, 0.6, 0.9, 1.2],
        lambda s: np.minimum(s / 100, 1),
        lambda v, s, t: np.where((s > 103.001) & (t >= 0.9), 1 + 0.1 * t, v),
    ),
    sde=gbm(100, 0.02, 0.22),
    horizon=1.2,
    scheme="milstein",
    payoff=pays(
        "path",
        dates=4,
        memory={"paid": 0},
        update={"paid": "if(paid <= 0 and x > 103.001 and t >= 0.9, 1 + 0.1*t, paid)"},
        value="if(paid > 0, paid, min(x/100, 1))",
    ),
)
add(
    "heston forward start",
    0.02,
    lambda: heston_call(100, 105, 1.3, 0, 0.06, 1.1, 0.04, 0.8, -0.5),
    sde={
        "model": "heston",
        "s0": 100,
        "v0": 0.06,
        "kappa": 1.1,
        "theta": 0.04,
        "xi": 0.8,
        "rho": -0.5,
    },
    horizon=1.9,
    payoff=pays(
        "path",
        dates=[0.4, 1.3],
        memory={"seen": 0},
        update={"seen": "s"},
        value="max(seen - 105, 0)",
    ),
)
add(
    "time above zero",
    2e-3,
    lambda: quad(lambda t: norm.cdf((0.3 * t - 0.2) / sqrt(t)), 0, 1.3)[0],
    sde={"model": "brownian", "x0": -0.2, "mu": 0.3},
    horizon=1.3,
    payoff=pays("path", value="integral(x > 0)"),
)
add(
    "squared range",
    5e-3,
    lambda: 4 * log(2) * 0.7,
    sde={"model": "brownian", "x0": 0.4},
    horizon=0.7,
    payoff=pays("path", value="(highest(x) - lowest(x))^2"),
)
add(
    "record in a trap",
    3e-3,
    lambda: backward(0.1, (-5, 0.9), lambda y, t: -1.7 * y, 0.8, 1.3, high=1),
    sde=scalar(0.1, "-1.7*y", 0.8),
    horizon=1.3,
    payoff=pays("path", value="highest(y) > 0.9"),
)
add(
    "stratonovich pair",
    2e-3,
    lambda: 1.2 * exp(0.7 * (0.09 + 0.25 - 2 * 0.4 * 0.15) / 2),
    sde=custom(
        {"y": 1.2}, {}, {"y": ["0.3*y", "0.5*y"]}, calculus="stratonovich", correlation=-0.4
    ),
    horizon=0.7,
    payoff=mean_of("y"),
)
add(
    "stratonovich sine",
    2e-3,
    lambda: np.sinh(np.arcsinh(0.4)) * exp(0.36 * 1.3 / 2),
    sde=scalar(0.4, 0, "0.6*sqrt(1 + y^2)", calculus="stratonovich"),
    horizon=1.3,
    payoff=mean_of("y"),
)
add(
    "uncertain start",
    2e-3,
    lambda: (
        quad(lambda x: hit_by(0.7, 1 - x, 0.2) * norm.pdf(x, 0.3, 0.5), -5, 1)[0] + norm.sf(1.4)
    ),
    sde=scalar("normal(0.3, 0.5)", 0.2, 1),
    horizon=0.7,
    payoff=pays("feynman_kac", domain="y < 1", boundary=1, terminal=0),
)
add(
    "first passage times",
    2e-3,
    lambda: [hit_by(t, 0.9, 0.6, 1.1) for t in (0.13, 0.4, 0.77, 1.3)],
    sde=scalar(0.2, 0.6, 1.1),
    horizon=1.3,
    payoff=pays("exit_cdf", domain="y < 1.1", at=[0.13, 0.4, 0.77, 1.3]),
)
add(
    "narrow walls",
    5e-4,
    lambda: quad(lambda y: y * exp(6 * y), 0, 0.1)[0] / quad(lambda y: exp(6 * y), 0, 0.1)[0],
    sde=scalar(0.02, 3, 1, reflect={"y": [0, 0.1]}),
    horizon=0.7,
    payoff=mean_of("y"),
)
