"""Fits whose rows have a formula, so that the right numbers are known for any data."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.linalg import expm
from scipy.stats import norm

from validation.problems.base import custom, gbm, pays, scalar
from validation.problems.exits import hit_by
from validation.problems.papers import Spec, heston_call
from validation.solvers import black, poisson_mixture


class KnownFit(NamedTuple):
    """`row` gives one row's value, from the numbers and then that row's cells in `columns`."""

    spec: Spec  # with the right numbers
    numbers: Mapping[str, float]
    row: Callable[..., float]
    columns: Mapping[str, Sequence[Any]] = {}
    noise: float = 0.0  # the data's standard deviation, as a share of each value
    rtol: float = 0.01
    sampler: Callable[..., Any] | None = None

    def rows(self, numbers: Sequence[float]) -> np.ndarray:
        cells = list(zip(*self.columns.values(), strict=True)) or [()]
        return np.array([self.row(*numbers, *own) for own in cells])


def grid(**columns: Sequence[Any]) -> dict[str, list[Any]]:
    """A row for each combination."""
    places = np.indices([len(each) for each in columns.values()]).reshape(len(columns), -1)
    return {k: [own[n] for n in at] for (k, own), at in zip(columns.items(), places, strict=True)}


def _call(spot: float, strike: float, rate: float, variance: float, time: float) -> float:
    growth = math.exp(rate * time)
    return black(spot * growth, variance, strike) / growth


def _merton(sigma: float, rate: float, size: float, time: float, strike: float) -> float:
    def given(jumps: int) -> float:
        mean = 96 * math.exp(0.01 * time + jumps * (size + 0.1**2 / 2))
        return black(mean, sigma**2 * time + jumps * 0.1**2, strike)

    return float(poisson_mixture(rate * time, given))


def _local_variance(values: Sequence[float], time: float) -> float:
    knots = [0.0, 0.4, 1.1, 2.0]
    return integrate.quad(lambda t: np.interp(t, knots, values) ** 2, 0, time, points=knots[1:3])[0]


def _reverting(kappa: float, theta: float, sigma: float, statistic: str, time: float) -> float:
    mean = theta + (2.3 - theta) * math.exp(-kappa * time)
    sd = sigma * math.sqrt(-math.expm1(-2 * kappa * time) / (2 * kappa))
    return {"mean": mean, "sd": sd, "variance": sd**2}[statistic]


def _colonies(birth: float, death: float, statistic: str, time: float) -> float:
    growth = math.exp((birth - death) * time)
    variance = 12 * (birth + death) / (birth - death) * growth * (growth - 1)
    return 12 * growth if statistic == "mean" else math.sqrt(variance)


def _chain(first: float, second: float, output: str, time: float) -> float:
    rates = np.array([[-first, 0], [first, -second]])
    return float((expm(rates * time) @ [30, 0])["ab".index(output)])


def _cir_bond(kappa: float, theta: float, time: float) -> float:
    root = math.sqrt(kappa**2 + 2 * 0.12**2)
    below = (root + kappa) * math.expm1(root * time) + 2 * root
    level = (2 * root * math.exp((kappa + root) * time / 2) / below) ** (
        2 * kappa * theta / 0.12**2
    )
    return 100 * level * math.exp(-2 * math.expm1(root * time) / below * 0.021)


def _touches(sigma: float, barrier: float) -> float:
    return hit_by(0.7, math.log(barrier / 93), 0.04 - sigma**2 / 2, sigma)


def _lognormal_quantile(mu: float, sigma: float, statistic: str) -> float:
    z = norm.ppf(float(statistic[9:-1]))
    return 50 * math.exp((mu - sigma**2 / 2) * 1.7 + sigma * math.sqrt(1.7) * z)


def _well(depth: float, noise: float, output: str) -> float:
    x = np.linspace(-4, 4, 4001)
    density = np.exp(2 * (depth * x**2 / 2 - x**4 / 4) / noise**2)
    return float(density @ x ** {"square": 2, "fourth": 4}[output] / density.sum())


def _pendulum(stiffness: float, friction: float, time: float) -> float:
    def slope(_: float, y: Sequence[float]) -> list[float]:
        return [y[1], -stiffness * math.sin(y[0]) - friction * y[1]]

    return float(integrate.solve_ivp(slope, (0, time), [1.2, 0], rtol=1e-10, atol=1e-12).y[0, -1])


def decay(level: int, count: int, rng: np.random.Generator, rate: float, time: float) -> Any:
    """Euler's steps for y′ = −rate·Z·y with a uniform Z from 0.5 to 1.5."""
    speeds, steps = rate * rng.uniform(0.5, 1.5, count), 8 * 2**level
    fine, coarse = ((1 - speeds * time / n) ** n for n in (steps, steps // 2))
    return fine, coarse, steps


def _decayed(rate: float, time: float) -> float:
    return (math.exp(-0.5 * rate * time) - math.exp(-1.5 * rate * time)) / (rate * time)


def _spec(sde: Spec, horizon: float, payoff: Spec, **more: Any) -> Spec:
    return {"sde": sde, "horizon": horizon, "payoff": payoff, **more}


_CALL = pays("vanilla", strike=104, discount_rate=0.03)
_REVERTING = {"model": "ornstein_uhlenbeck", "x0": 2.3, "kappa": 1.4, "theta": 0.6, "sigma": 0.9}
_HESTON = {"v0": 0.05, "kappa": 1.5, "theta": 0.07, "xi": 0.4, "rho": -0.3}
_MERTON = scalar(96, "0.01*y", "vol*y") | {
    "jumps": [{"rate": "often", "update": {"y": "y*exp(normal(size, 0.1))"}}]
}

FITS = {
    "implied volatility": KnownFit(
        _spec(gbm(97, 0.03, 0.27), 0.7, _CALL),
        {"sde.sigma": 0.27},
        lambda sigma: _call(97, 104, 0.03, sigma**2 * 0.7, 0.7),
        rtol=0.002,
    ),
    "far implied volatility": KnownFit(
        _spec(gbm(71, 0.03, 0.21), 0.3, _CALL),
        {"sde.sigma": 0.21},
        lambda sigma: _call(71, 104, 0.03, sigma**2 * 0.3, 0.3),
    ),
    "strike for a delta": KnownFit(
        _spec(gbm(97, 0.03, 0.45), 1.7, _CALL | {"strike": 140}, derivative="sde.x0"),
        {"payoff.strike": 140},
        lambda k: norm.cdf((math.log(97 / k) + (0.03 + 0.45**2 / 2) * 1.7) / (0.45 * 1.7**0.5)),
    ),
    "horizon for a chance": KnownFit(
        _spec(gbm(40, 0.12, 0.2), 4.3, pays("digital", set="x > 55")),
        {"horizon": 4.3},
        lambda time: norm.cdf((math.log(40 / 55) + 0.1 * time) / (0.2 * math.sqrt(time))),
    ),
    "level for a rare event": KnownFit(
        _spec(
            {"model": "brownian", "mu": 0.3},
            0.7,
            pays("digital", set="x > level"),
            parameters={"level": 3.4},
        ),
        {"parameters.level": 3.4},
        lambda level: norm.sf((level - 0.21) / math.sqrt(0.7)),
        rtol=0.002,
    ),
    "volatility from touches": KnownFit(
        _spec(gbm(93, 0.04, 0.31), 0.7, pays("exit_cdf", domain="x < top", at=0.7))
        | {"parameters": {"top": 100}},
        {"sde.sigma": 0.31},
        _touches,
        {"top": [102, 111, 125]},
        noise=0.03,
    ),
    "noisy smile": KnownFit(
        _spec(gbm(97, 0.03, 0.27), 1, _CALL),
        {"sde.sigma": 0.27},
        lambda sigma, time, strike: _call(97, strike, 0.03, sigma**2 * time, time),
        grid(horizon=[0.3, 1.3], strike=[85, 95, 105, 120]),
        noise=0.05,
    ),
    "volatility curve": KnownFit(
        _spec(gbm(97, 0.03, "vol(t)"), 1, _CALL)
        | {"tables": {"vol": {"points": [0, 0.4, 1.1, 2], "values": [0.35, 0.22, 0.3, 0.26]}}},
        {f"tables.vol[{n}]": x for n, x in enumerate([0.35, 0.22, 0.3, 0.26], 1)},
        lambda a, b, c, d, time: _call(97, 104, 0.03, _local_variance([a, b, c, d], time), time),
        {"horizon": [0.15, 0.4, 0.7, 1.1, 1.6, 2]},
    ),
    "jumps from calls": KnownFit(
        _spec(_MERTON, 1, pays("vanilla", underlying="y", strike=100))
        | {"parameters": {"vol": 0.17, "often": 0.8, "size": -0.2}},
        {"parameters.vol": 0.17, "parameters.often": 0.8, "parameters.size": -0.2},
        _merton,
        grid(horizon=[0.25, 1.2], strike=[70, 85, 96, 110]),
        rtol=0.03,
    ),
    "reverting moments": KnownFit(
        _spec(_REVERTING, 2.1, pays("european", value="x")),
        {"sde.kappa": 1.4, "sde.theta": 0.6, "sde.sigma": 0.9},
        _reverting,
        grid(statistic=["mean", "sd"], time=[0.2, 0.5, 1, 2.1]),
        noise=0.02,
    ),
    "mean that is zero": KnownFit(
        _spec(_REVERTING | {"theta": 0.02}, 2.1, pays("european", value="x")),
        {"sde.kappa": 1.4, "sde.theta": 0.02},
        lambda kappa, theta, time: _reverting(kappa, theta, 0.9, "mean", time),
        {"time": [0.3, 0.9, 2.1]},
        rtol=0.03,
    ),
    "colonies": KnownFit(
        _spec(
            custom({"n": 12}, {}, {}, reactions={"n -> 2 n": "birth", "n -> 0": "death"}),
            1.3,
            pays("european", value="n"),
            parameters={"birth": 0.8, "death": 0.45},
        ),
        {"parameters.birth": 0.8, "parameters.death": 0.45},
        _colonies,
        grid(statistic=["mean", "sd"], time=[0.6, 1.3]),
        rtol=0.03,
    ),
    "chain of reactions": KnownFit(
        _spec(
            custom({"A": 30, "B": 0}, {}, {}, reactions={"A -> B": "k1", "B -> 0": "k2"}),
            3.5,
            pays("european", value={"a": "A", "b": "B"}),
            parameters={"k1": 1.1, "k2": 0.35},
        ),
        {"parameters.k1": 1.1, "parameters.k2": 0.35},
        _chain,
        grid(output=["a", "b"], time=[0.4, 1, 2, 3.5]),
        noise=0.05,
    ),
    "bond prices": KnownFit(
        _spec(
            {"model": "cir", "x0": 0.021, "kappa": 0.6, "theta": 0.05, "sigma": 0.12},
            7,
            pays("european", value=100, discount_rate="x1"),
        ),
        {"sde.kappa": 0.6, "sde.theta": 0.05},
        _cir_bond,
        {"time": [0.7, 2, 4, 7]},
    ),
    "quantiles": KnownFit(
        _spec(gbm(50, 0.09, 0.33), 1.7, pays("european", value="x")),
        {"sde.mu": 0.09, "sde.sigma": 0.33},
        _lognormal_quantile,
        {"statistic": ["quantile(0.1)", "quantile(0.5)", "quantile(0.9)"]},
        rtol=0.02,
    ),
    "leverage for a shortfall": KnownFit(
        _spec({"model": "brownian", "mu": -0.1}, 0.7, pays("european", value="size*x"))
        | {"parameters": {"size": 2.6}, "statistics": ["shortfall(0.95)"]},
        {"parameters.size": 2.6},
        lambda size: size * (-0.07 + math.sqrt(0.7) * norm.pdf(norm.ppf(0.95)) / 0.05),
    ),
    "mean exit time": KnownFit(
        _spec(scalar(0.2, 0, "noise"), "inf", pays("exit_time", domain="-0.6 < y < 1.1"))
        | {"parameters": {"noise": 0.7}},
        {"parameters.noise": 0.7},
        lambda noise: 0.8 * 0.9 / noise**2,
    ),
    "first passages": KnownFit(
        _spec({"model": "brownian", "mu": 0.9}, 2.4, pays("exit_cdf", domain="x < top", at=1))
        | {"parameters": {"top": 1.1}},
        {"sde.mu": 0.9, "parameters.top": 1.1},
        lambda mu, top, time: hit_by(time, top, mu),
        {"at": [0.3, 0.6, 1, 1.6, 2.4]},
        noise=0.02,
    ),
    "double well": KnownFit(
        {
            "parameters": {"depth": 0.8, "noise": 1.1},
            "sde": scalar(0.4, "depth*y - y^3", "noise"),
            "payoff": pays("stationary", value={"square": "y^2", "fourth": "y^4"}),
        },
        {"parameters.depth": 0.8},
        lambda depth, output: _well(depth, 1.1, output),
        {"output": ["square", "fourth"]},
        rtol=0.03,
    ),
    "pendulum": KnownFit(
        _spec(
            custom({"q": 1.2, "p": 0}, {"q": "p", "p": "-k*sin(q) - c*p"}, {}),
            1.6,
            pays("european", value="q"),
            parameters={"k": 2.2, "c": 0.7},
        ),
        {"parameters.k": 2.2, "parameters.c": 0.7},
        _pendulum,
        {"time": [0.3, 0.6, 0.9, 1.6]},
        noise=0.02,
        rtol=0.001,
    ),
    "distribution": KnownFit(
        _spec(
            {"model": "cir", "x0": 0.3, "kappa": 1.2, "theta": 0.5, "sigma": 0.6},
            0.7,
            pays("cdf", of="x", at=1),
        ),
        {"sde.theta": 0.5, "sde.sigma": 0.6},
        lambda theta, sigma, at: stats.ncx2.cdf(
            at * (unit := 4.8 / sigma**2 / -math.expm1(-0.84)),
            4.8 * theta / sigma**2,
            unit * 0.3 * math.exp(-0.84),
        ),
        {"at": [0.15, 0.3, 0.45, 0.7, 1]},
    ),
    "heston": KnownFit(
        _spec({"model": "heston", "s0": 100, "mu": 0.03, **_HESTON}, 1, _CALL),
        {f"sde.{name}": value for name, value in _HESTON.items()},
        lambda v0, kappa, theta, xi, rho, time, strike: heston_call(
            100, strike, time, 0.03, v0, kappa, theta, xi, rho
        ),
        grid(horizon=[0.3, 0.9, 2.5], strike=[82, 92, 100, 108, 120]),
        rtol=0.02,
    ),
    "own sampler": KnownFit(
        {"options": {"rate": 1.3, "time": 1}},
        {"sampler.options.rate": 1.3},
        _decayed,
        {"sampler.options.time": [0.4, 0.9, 1.5]},
        noise=0.03,
        sampler=decay,
    ),
}
