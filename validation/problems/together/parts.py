"""Short ways to write the problems of this group, and the laws that several of them share."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from validation.problems import base
from validation.problems.base import custom, gbm, scalar
from validation.problems.papers import Spec

add = partial(base.add, "together")
add_relative = partial(base.add_relative, "together")
normal, poisson = stats.norm, stats.poisson


def when(condition: str, **update: Any) -> Spec:
    return {"when": condition, "update": update}


def at_rate(rate: Any, **update: Any) -> Spec:
    return {"rate": rate, "update": update}


def at(times: Any, **update: Any) -> Spec:
    return {"at": times, "update": update}


def walk(start: float, mu: float, sigma: float, *jumps: Spec, **still: float) -> Spec:
    """A Brownian motion y with drift, beside some components that only jump."""
    return custom({"y": start, **still}, {"y": mu}, {"y": sigma}, jumps=list(jumps))


def counts(state: Spec, *jumps: Spec) -> Spec:
    return {"model": "custom", "state": state, "jumps": list(jumps)}


def table(points: list[float], values: list[float], interpolation: str = "linear") -> Spec:
    return {"f": {"points": points, "values": values, "interpolation": interpolation}}


def quad(function: Callable[[float], float], low: float, high: float) -> float:
    return integrate.quad(function, low, high, limit=200)[0]


def slope(function: Callable[[float], float], x: float) -> float:
    h = 1e-4 * abs(x)
    return (function(x + h) - function(x - h)) / (2 * h)


def reaches(level: float, mu: float, sigma: float, time: float) -> float:
    """The chance that a Brownian motion from 0 has been as high as `level`, by reflection."""
    spread = sigma * math.sqrt(time)
    mirrored = math.exp(2 * mu * level / sigma**2) * normal.cdf((-level - mu * time) / spread)
    return normal.cdf((mu * time - level) / spread) + mirrored


def hit_density(level: float, mu: float, sigma: float, time: float) -> float:
    return level / time * normal.pdf(level, mu * time, sigma * math.sqrt(time))


def price(x0: float, mu: float, sigma: float, time: float) -> Any:
    """The law of a geometric Brownian motion."""
    return stats.lognorm(sigma * math.sqrt(time), scale=x0 * math.exp((mu - sigma**2 / 2) * time))


def call(x0: float, mu: float, sigma: float, time: float, strike: float) -> float:
    """Black's formula, with no discount."""
    forward, spread = x0 * math.exp(mu * time), sigma * math.sqrt(time)
    d = math.log(forward / strike) / spread + spread / 2
    return forward * normal.cdf(d) - strike * normal.cdf(d - spread)


def shortfall(law: Any, p: float) -> float:
    return quad(law.ppf, p, 1) / (1 - p)


def count_shortfall(mean: float, p: float) -> float:
    q, n = poisson.ppf(p, mean), np.arange(200)
    return q + np.maximum(n - q, 0) @ poisson.pmf(n, mean) / (1 - p)


def shocked_quantile(p: float, rate: float, size: float, sigma: float = 0.6) -> float:
    """Of a Brownian motion at the time 1.3, with jumps of one size."""
    n, spread = np.arange(60), sigma * math.sqrt(1.3)
    weights = poisson.pmf(n, 1.3 * rate)
    return optimize.brentq(
        lambda q: weights @ normal.cdf(q, size * n, spread) - p, -30, 30, xtol=1e-13
    )


def shocked(function: Callable[[float], float], rate: float, size: float) -> float:
    """The mean of a function of the sum of the jumps up to the time 1.3."""
    return sum(poisson.pmf(n, 1.3 * rate) * function(size * n) for n in range(60))


FLAG = when("y >= 1.1 and hit < 1", hit=1)
HIT = reaches(0.9, 0.2, 0.8, 1.3)


def add_walk(
    name: str,
    eps: float,
    right: Callable[[], Any],
    sde: Spec,
    payoff: Spec,
    group: str = "together",
    **more: Any,
) -> None:
    base.add(group, name, eps, right, sde=sde, horizon=1.3, payoff=payoff, **more)


def flagged(condition: Spec, **still: float) -> Spec:
    return walk(0.2, 0.2, 0.8, condition, hit=0, **still)


STOCK = gbm(97, 0.03, 0.27)
LAW = price(97, 0.03, 0.27, 1.3)
T = 1.3
VARIANCE = 0.64 * T  # of the usual walk at the horizon
PLAIN = scalar(0.2, 0.2, 0.8)
DRIFTLESS = scalar(0, 0, 0.8)


def at_the_hit(function: Callable[[float], float], until: float = T) -> float:
    """The mean of a function of the time at which the usual walk reaches 1.1, if it does."""
    return quad(lambda s: function(s) * hit_density(0.9, 0.2, 0.8, s), 0, until)


VASICEK = {"model": "ornstein_uhlenbeck", "x0": 0.25, "kappa": 0.7, "theta": 0.1, "sigma": 0.2}
CIR = VASICEK | {"model": "cir", "sigma": 0.5}


def claims_below(q: float) -> float:
    """Exponential claims of mean 0.8, at the rate 0.5."""
    return poisson.pmf(0, 0.65) + sum(
        poisson.pmf(n, 0.65) * stats.gamma.cdf(q, n, scale=0.8) for n in range(1, 30)
    )


IDLE = {"jumps": [at([0.45], y="y + 0")]}
