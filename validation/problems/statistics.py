"""Each statistic with each kind of payoff, from the law of what a path pays."""

from collections.abc import Callable
from functools import partial
from math import exp, log, sqrt
from typing import Any

import numpy as np
from scipy.special import i0, i1
from scipy.stats import gamma, invgauss, ncx2, norm

from mlmc_cli.hierarchies.statement import kind_and_level
from validation.problems.base import add as add_to
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.solvers import black, master_equation, poisson_mixture

add = partial(add_to, "statistics", horizon=0.7)
T, ROOT = 0.7, sqrt(0.7)
WALK, ASSET = {"model": "brownian", "x0": 0.3}, gbm(96, 0.03, 0.27)
CENTRE, SPREAD = log(96) + (0.03 - 0.27**2 / 2) * T, 0.27 * ROOT
ALL = ["mean", "variance", "sd", "quantile(0.9)", "shortfall(0.9)"]
SAME_UNITS = ["sd", "quantile(0.2)", "quantile(0.95)", "shortfall(0.95)"]


def of_atoms(values: Any, chances: Any, names: list[str]) -> list[float]:
    """The statistics of a law that is given on rising values."""
    mean, cdf = chances @ values, np.cumsum(chances)
    variance, found = chances @ (values - mean) ** 2, []
    for kind, p in map(kind_and_level, names):
        q = values[np.searchsorted(cdf, p)]
        tail = q + chances @ np.maximum(values - q, 0) / (1 - p)
        found.append(
            {"mean": mean, "variance": variance, "sd": variance**0.5, "quantile": q}.get(kind, tail)
        )
    return found


def of_cdf(cdf: Callable[[Any], Any], low: float, high: float, names: list[str]) -> list[float]:
    """What lies beyond the two ends is put on them."""
    edges = np.linspace(low, high, 400_001)
    values = np.concatenate([[low], (edges[1:] + edges[:-1]) / 2, [high]])
    return of_atoms(values, np.diff(cdf(edges), prepend=0, append=1), names)


def law(
    name: str,
    eps: float,
    names: list[str],
    cdf: Callable[[Any], Any],
    low: float,
    high: float,
    **spec: Any,
) -> None:
    add(name, eps, lambda: of_cdf(cdf, low, high, names), statistics=names, **spec)


def price_cdf(price: Any) -> Any:
    return norm.cdf((np.log(np.maximum(price, 1e-300)) - CENTRE) / SPREAD)


def knocked_out_cdf(gain: Any) -> Any:
    """Of a down-and-out call with the strike 101 and the barrier 88, by reflection."""
    drift, wall, level = CENTRE - log(96), log(88 / 96), np.log((101 + gain) / 96)
    mirrored = exp(2 * drift * wall / SPREAD**2) * norm.sf((level - 2 * wall - drift) / SPREAD)
    return 1 - norm.sf((level - drift) / SPREAD) + mirrored


def well_cdf(y: Any) -> Any:
    weights = np.cumsum(np.exp((y**2 / 2 - y**4 / 4 + 0.15 * y) * 2 / 0.8**2))
    return weights / weights[-1]


law(
    "law of a walk",
    5e-3,
    ALL,
    partial(norm.cdf, loc=0.3, scale=ROOT),
    -7,
    7,
    sde=WALK,
    payoff=mean_of("x"),
)
law(
    "law by euler",
    0.15,
    SAME_UNITS,
    price_cdf,
    1,
    600,
    sde=ASSET,
    payoff=mean_of("x"),
    scheme="euler",
)
law(
    "law of a call",
    0.05,
    SAME_UNITS,
    lambda g: price_cdf(101 + g),
    0,
    500,
    sde=ASSET,
    payoff=pays("vanilla", strike=101),
)
law(
    "law of a digital",
    2e-3,
    ALL,
    lambda g: price_cdf(101) + 0 * g,
    0,
    1,
    sde=ASSET,
    payoff=pays("digital", set="x > 101"),
)
law(
    "law of a knock-out",
    0.1,
    SAME_UNITS,
    knocked_out_cdf,
    0,
    500,
    sde=ASSET,
    payoff=pays("barrier", strike=101, barrier=88),
)
law(
    "law of a knock-out by milstein",
    0.2,
    SAME_UNITS,
    knocked_out_cdf,
    0,
    500,
    sde=ASSET,
    payoff=pays("barrier", strike=101, barrier=88),
    scheme="milstein",
)
law(
    "law of a lookback",
    5e-3,
    ALL,
    lambda m: 2 * norm.cdf(m / ROOT) - 1,
    0,
    7,
    sde=WALK,
    payoff=pays("lookback", strike=0.3),
)
law(
    "law of an asian",
    3e-3,
    ALL,
    lambda g: norm.cdf((g + 0.1) / sqrt(T / 3)),
    0,
    5,
    sde=WALK,
    payoff=pays("asian", strike=0.4),
)
law(
    "law of an integral",
    3e-3,
    ALL,
    partial(norm.cdf, loc=0.3 * T, scale=sqrt(T**3 / 3)),
    -3,
    3,
    sde=WALK,
    payoff=pays("path", value="integral(x)"),
)
law(
    "law of a passage",
    5e-3,
    ALL,
    partial(invgauss.cdf, mu=0.36 / 0.81, scale=0.81),
    1e-6,
    6,
    sde=WALK | {"mu": 2.5},
    payoff=pays("exit_time", domain="x < 1.2"),
    horizon="inf",
)
law(
    "law of a capped exit",
    4e-3,
    ["mean", "sd", "quantile(0.2)", "quantile(0.9)"],
    lambda t: 2 * norm.sf(0.6 / np.sqrt(t)),
    1e-9,
    T,
    sde=WALK,
    payoff=pays("exit_time", domain="x < 0.9"),
)
law(
    "law of a discounted touch",
    5e-3,
    ["mean", "variance", "shortfall(0.8)"],
    lambda g: 1 - 2 * norm.sf(0.6 / np.sqrt(np.clip(-np.log(np.maximum(g, 1e-9)), 1e-12, T))),
    0,
    1,
    sde=WALK,
    payoff=pays("feynman_kac", domain="x < 0.9", boundary=1, terminal=0, discount_rate=1),
)
_SCALE = 0.5**2 * (1 - exp(-1.5 * T)) / 6
law(
    "law of a variance",
    3e-4,
    SAME_UNITS,
    lambda v: ncx2.cdf(v / _SCALE, 4 * 1.5 * 0.06 / 0.25, 0.04 * exp(-1.5 * T) / _SCALE),
    0,
    2,
    sde={"model": "cir", "x0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.5},
    payoff=mean_of("x"),
)
add(
    "a small spread on a large mean",
    3e-3,
    lambda: [T, ROOT, 1e9 + ROOT * norm.ppf(0.7)],
    sde=WALK | {"x0": 1e9},
    payoff=mean_of("x"),
    statistics=["variance", "sd", "quantile(0.7)"],
)
add(
    "a far quantile",
    3e-3,
    lambda: [0.3 + ROOT * norm.isf(1e-7)],
    sde=WALK,
    payoff=mean_of("x"),
    statistics=["quantile(0.9999999)"],
)
add(
    "a far shortfall",
    3e-3,
    lambda: [0.3 + ROOT * norm.pdf(norm.isf(1e-5)) / 1e-5],
    sde=WALK,
    payoff=mean_of("x"),
    statistics=["shortfall(0.99999)"],
)
TIMES = np.array([0.07, 0.31, 0.7])
add(
    "two outputs over time",
    4e-3,
    lambda: np.concatenate([0.3 + 0 * TIMES, TIMES, 0.09 + TIMES, 2 * TIMES**2 + 0.36 * TIMES]),
    sde=WALK,
    payoff=pays("european", value={"place": "x", "square": "x^2"}, times=list(TIMES)),
    statistics=["mean", "variance"],
)
add(
    "discounted over time",
    0.03,
    lambda: 96 * np.exp(-0.07 * TIMES),
    sde=ASSET,
    payoff=pays("european", value="x", times=list(TIMES), discount_rate=0.1),
)
add(
    "heston over time",
    3e-4,
    lambda: 0.06 - 0.02 * np.exp(-1.5 * TIMES),
    sde={
        "model": "heston",
        "s0": 1,
        "v0": 0.04,
        "kappa": 1.5,
        "theta": 0.06,
        "xi": 0.5,
        "rho": -0.6,
    },
    payoff=pays("european", value="v*s/s", times=list(TIMES)),
)
law(
    "law with jumps",
    0.01,
    ALL,
    lambda x: poisson_mixture(1.4, lambda n: norm.cdf(x, 0.3 - 0.5 * n, sqrt(T + 0.16 * n))),
    -14,
    7,
    sde=WALK | {"jumps": [{"rate": 2, "update": {"x1": "x1 + normal(-0.5, 0.4)"}}]},
    payoff=mean_of("x"),
)
BIRTHS = [{"rate": 6, "update": {"n": "n + 1"}}, {"rate": "0.8*n", "update": {"n": "n - 1"}}]
add(
    "law of a count",
    0.02,
    lambda: of_atoms(
        np.arange(60.0), master_equation(2, 60, [(lambda n: 6, 1), (lambda n: 0.8 * n, -1)], T), ALL
    ),
    sde={"model": "custom", "state": {"n": 2}, "jumps": BIRTHS},
    payoff=mean_of("n"),
    statistics=ALL,
)


def stationary(
    name: str, eps: float, right: Callable[[], Any], sde: Any, value: str, **more: Any
) -> None:
    add_to("statistics", name, eps, right, sde=sde, payoff=pays("stationary", value=value), **more)


stationary(
    "a settled well",
    0.01,
    lambda: of_cdf(well_cdf, -4, 4, ALL),
    scalar(-1, "y - y^3 + 0.15", 0.8),
    "y",
    statistics=ALL,
)
stationary(
    "a settled variance",
    5e-4,
    lambda: of_cdf(partial(gamma.cdf, a=0.72, scale=1 / 12), 0, 3, SAME_UNITS),
    {"model": "cir", "x0": 0.5, "kappa": 1.5, "theta": 0.06, "sigma": 0.5},
    "x",
    statistics=SAME_UNITS,
)
stationary(
    "a settled count",
    0.03,
    lambda: [7.5, 7.5],
    {"model": "custom", "state": {"n": 40}, "jumps": BIRTHS},
    "n",
    statistics=["mean", "variance"],
)
stationary(
    "a wandering angle", 4e-3, lambda: -i1(1) / i0(1), scalar(0.3, "0.5*sin(y)", 1), "cos(y)"
)
stationary(
    "a settled oscillator",
    4e-3,
    lambda: 1.44 / 2.4,
    custom({"x": 2, "v": 0}, {"x": "v", "v": "-4*x - 0.3*v"}, {"v": 1.2}),
    "x^2",
)

CURVE = {"points": [0, 0.2, 0.5, 1], "values": [0.1, 0.4, 0.2, 0.3]}
add(
    "a stepped volatility",
    0.01,
    lambda: black(96, 0.2 * 0.01 + 0.3 * 0.16 + 0.2 * 0.04, 101),
    tables={"vol": CURVE | {"interpolation": "previous"}},
    sde=gbm(96, 0, "vol(t)"),
    payoff=pays("vanilla", strike=101),
)
_AREA = 0.2 * 0.25 + 0.3 * 0.3 + 0.2 * 0.22
add(
    "a curve of rates",
    0.02,
    lambda: exp(-_AREA) * black(96 * exp(_AREA), SPREAD**2, 101),
    tables={"r": CURVE},
    sde=gbm(96, "r(t)", 0.27),
    payoff=pays("vanilla", strike=101, discount_rate="r(t)"),
)
add(
    "a rate that is the state",
    5e-4,
    lambda: exp(-0.3 * T + T**3 / 6),
    sde=WALK,
    payoff=pays("european", value=1, discount_rate="x"),
)
add(
    "by one point of a curve",
    2e-3,
    lambda: 0.25,
    tables={"r": CURVE},
    sde=WALK | {"mu": "r(t)"},
    payoff=mean_of("x"),
    derivative="tables.r[2]",
)
