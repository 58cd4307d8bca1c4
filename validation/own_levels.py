"""Level functions as users write them, with known answers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm

from mlmc_cli.examples.heat import hot_spot
from mlmc_cli.examples.nested import excess_time
from validation.problems.papers import call

T = 0.7


class Sampler(NamedTuple):
    function: Callable[..., Any]
    right: float
    eps: float
    keys: dict[str, Any] = {}


def _prices(noise: Any, milstein: bool) -> Any:
    """Paths of a geometric Brownian motion from 96, with a row of increments for each."""
    h = T / noise.shape[1]
    return 96 * np.cumprod(1 + 0.03 * h + 0.3 * noise + milstein * 0.045 * (noise**2 - h), axis=1)


def _on_paths(pays: Callable[[Any], Any], milstein: bool) -> Callable[..., Any]:
    def sample(level: int, count: int, rng: Any) -> Any:
        noise = math.sqrt(T / 2**level) * rng.standard_normal((count, 2**level))
        coarse = pays(_prices(noise[:, ::2] + noise[:, 1::2], milstein)) if level else None
        return pays(_prices(noise, milstein)), coarse, 2**level

    return sample


euler_call = _on_paths(lambda s: np.maximum(s[:, -1] - 101, 0), milstein=False)
milstein_call = _on_paths(lambda s: np.maximum(s[:, -1] - 101, 0), milstein=True)
digital = _on_paths(lambda s: s[:, -1] > 120, milstein=True)
CALL = call(96, 101, 0.03, 0.3, T) * math.exp(0.03 * T)


def call_by_sums(level: int, count: int) -> Any:
    """As code for Giles's driver is written, with the global generator."""
    fine, coarse, cost = milstein_call(level, count, np.random)
    change = fine - coarse if level else fine
    return [*(np.sum(change**n) for n in range(1, 5)), fine.sum(), fine @ fine], cost * count


def decay(level: int, z: Any) -> Any:
    """Euler's method for y' = -k y, with a normal rate k."""
    steps, rate = 4 * 2**level, 1 + 0.5 * z[:, 0]
    return (1 - rate * T / steps) ** steps, (1 - 2 * rate * T / steps) ** (steps // 2), steps


def _expansion(bias: Callable[[float], float]) -> Callable[..., Any]:
    def sample(level: int, count: int, rng: Any) -> Any:
        h, (own, error) = 2.0**-level, rng.standard_normal((2, count))
        return own + bias(h) + h * error, own + bias(2 * h) + 2 * h * error, 2**level

    return sample


def information(level: int, count: int, rng: Any) -> Any:
    """E[max(E[Y | X], 0)] for Y = X + noise, with antithetic halves of the inner samples."""
    inner = 2 * 2**level
    halves = rng.normal(0.3, 1, count) + rng.normal(0, math.sqrt(2 / inner), (2, count))
    return np.maximum(halves.mean(0), 0), np.maximum(halves, 0).mean(0), inner


def dated_maximum(level: int, count: int, rng: Any) -> Any:
    """The maximum of a Brownian motion over 16 dates, which level 4 has exactly."""
    path = np.cumsum(math.sqrt(T / 2**level) * rng.standard_normal((count, 2**level)), axis=1)
    return path.max(axis=1, initial=0), path[:, 1::2].max(axis=1, initial=0), 2**level


def series(level: int, count: int, rng: Any) -> Any:
    """The integral of a squared Brownian motion, by its Karhunen-Loeve series."""
    terms = (rng.standard_normal((count, 2**level)) / (np.pi * (np.arange(2**level) + 0.5))) ** 2
    return terms.sum(1), terms[:, : 2**level // 2].sum(1), 2**level


SPITZER = sum(math.sqrt(T / 16 / (2 * math.pi * n)) for n in range(1, 17))
SAMPLERS = {
    "a call by Euler's steps": Sampler(euler_call, CALL, 0.05),
    "a call by Milstein's steps": Sampler(milstein_call, CALL, 0.03),
    "a call by sums": Sampler(call_by_sums, CALL, 0.05, {"form": "sums"}),
    "a digital, of high kurtosis": Sampler(
        digital, norm.sf((math.log(120 / 96) + 0.015 * T) / (0.3 * math.sqrt(T))), 1e-3
    ),
    "a random decay, by normals": Sampler(
        decay, math.exp(-T + 0.125 * T * T), 5e-4, {"form": "normals", "dimension": 1}
    ),
    "a bias that changes sign": Sampler(_expansion(lambda h: h - 4 / 3 * h * h), 0, 5e-3),
    "a rate that arrives late": Sampler(_expansion(lambda h: h / (1 + 4 * h)), 0, 5e-3),
    "a nested expectation": Sampler(information, 0.3 * norm.cdf(0.3) + norm.pdf(0.3), 3e-3),
    "a finest level that is exact": Sampler(dated_maximum, SPITZER, 3e-3, {"finest": 4}),
    "a truncated series": Sampler(series, 0.5, 2e-3),
    "a heat equation with branching": Sampler(
        hot_spot, 0.1724254, 8e-3, {"options": {"threshold": 0.8}}
    ),
    "a nested exit time": Sampler(
        excess_time, 2 / 3 * 0.64**1.5, 0.025, {"options": {"allowance": 0.36}}
    ),
}
