"""Problems with known answers, for the benchmarks, the calibration and the tests. T = 1."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.stats import ncx2, norm

Spec = dict[str, Any]


class Known(NamedTuple):
    spec: Spec
    value: float
    error: float = 0.0  # of `value`


def call(
    spot: float = 100, strike: float = 100, rate: float = 0.05, sigma: float = 0.2, time: float = 1
) -> float:
    """Black and Scholes."""
    spread = sigma * math.sqrt(time)
    upper = (math.log(spot / strike) + rate * time) / spread + spread / 2
    return spot * norm.cdf(upper) - strike * math.exp(-rate * time) * norm.cdf(upper - spread)


def heston_call(
    spot: float,
    strike: float,
    time: float,
    rate: float,
    v0: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
) -> float:
    """Lewis's integral of the characteristic function."""

    def integrand(u: float) -> float:
        pull = kappa - rho * xi * (0.5 + 1j * u)
        root = np.sqrt(pull**2 + xi**2 * (u * u + 0.25))
        ratio, fading = (pull - root) / (pull + root), np.exp(-root * time)
        level = (pull - root) * time - 2 * np.log((1 - ratio * fading) / (1 - ratio))
        exponent = (
            kappa * theta * level + v0 * (pull - root) * (1 - fading) / (1 - ratio * fading)
        ) / xi**2
        return np.exp(exponent + 1j * u * (math.log(spot / strike) + rate * time)).real / (
            u * u + 0.25
        )

    integral = quad(integrand, 0, np.inf, limit=1000, epsabs=1e-12)[0]
    return spot - math.sqrt(spot * strike * math.exp(-rate * time)) / math.pi * integral


def lognormal_cdf(ratio: Any, mu: float = 0.05, sigma: float = 0.2) -> Any:
    """P[x(1) ≤ ratio·x(0)] for geometric Brownian motion."""
    return norm.cdf((np.log(ratio) - mu + sigma**2 / 2) / sigma)


def maximum_cdf(height: Any, drift: float, sigma: float) -> Any:
    """P[the maximum over [0, 1] of a Brownian motion with drift is below `height`]."""
    mirrored = np.exp(2 * drift * height / sigma**2) * norm.cdf((-height - drift) / sigma)
    return norm.cdf((height - drift) / sigma) - mirrored


def expected_extreme(highest: bool, floor: float = 100) -> float:
    """E[max(highest price, floor)] or E[min(lowest price, floor)] for ASSET, by quadrature."""
    side = 1 if highest else -1
    heights = np.linspace(side * math.log(floor / 100), 3, 200_001)
    beyond = (1 - maximum_cdf(heights, side * 0.03, 0.2)) * 100 * np.exp(side * heights)
    return floor + side * float(np.sum((beyond[1:] + beyond[:-1]) / 2 * np.diff(heights)))


def knock_out(barrier: float, side: str, strike: float = 100) -> float:
    """For ASSET, discounted: the payoff against the density of paths that miss the barrier."""
    wall = math.log(barrier / 100)
    ends = np.linspace(wall, math.copysign(3, -wall), 400_001)
    density = norm.pdf(ends, 0.03, 0.2) * (1 - np.exp(-2 * wall * (wall - ends) / 0.04))
    paid = density * np.maximum((100 * np.exp(ends) - strike) * (1 if side == "call" else -1), 0)
    return DISCOUNT * float(np.sum((paid[1:] + paid[:-1]) / 2 * np.abs(np.diff(ends))))


def cube_exit_time(dimension: int) -> float:
    """The integral over time of the chance to survive, which is a product over the axes."""
    times, odd = np.linspace(0, 1, 20_001), np.arange(1, 400, 2)[:, None]
    terms = 4 / math.pi * (-1.0) ** (odd // 2) / odd * np.exp(-(odd**2) * math.pi**2 * times / 8)
    survival = np.where(times > 0, terms.sum(axis=0), 1) ** dimension
    return float(np.mean((survival[1:] + survival[:-1]) / 2))


def cir_cdf(at: float, x0: float, kappa: float, theta: float, sigma: float) -> float:
    scale = sigma**2 * (1 - math.exp(-kappa)) / (4 * kappa)
    return ncx2.cdf(at / scale, 4 * kappa * theta / sigma**2, x0 * math.exp(-kappa) / scale)


def problem(sde: Any, kind: str, **entries: Any) -> Spec:
    return {"sde": sde, "payoff": {"type": kind, **entries}}


def option(sde: Any, kind: str, **entries: Any) -> Spec:
    return problem(sde, kind, discount_rate=0.05, **entries)


def gbm_digital(dimension: int) -> Spec:
    return problem(
        GBM | {"dimension": dimension, "correlation": 0.51}, "digital", set="mean(x) <= 1"
    )


def cube(dimension: int) -> Known:
    sde = {"model": "brownian", "dimension": dimension}
    return Known(problem(sde, "exit_time", domain="max(abs(x)) < 1"), cube_exit_time(dimension))


DISCOUNT = math.exp(-0.05)
GBM: Spec = {"model": "gbm", "x0": 1, "mu": 0.05, "sigma": 0.2}
ASSET = GBM | {"x0": 100}
BASKET = ASSET | {"sigma": [0.2, 0.25, 0.3, 0.35, 0.4], "correlation": 0.25}
HESTON: Spec = {"model": "heston", "s0": 100, "v0": 0.04, "mu": 0.05, "kappa": 5, "theta": 0.04}
HESTON |= {"xi": 0.25, "rho": -0.5}
CIR: Spec = {"x0": 0.04, "kappa": 2, "theta": 0.06, "sigma": 0.25}
CEV: Spec = {"model": "custom", "state": {"s": 100}, "diffusion": {"s": "0.8*s^0.7"}}
CEV_CALL = problem(CEV, "vanilla", strike=105)  # worth 5.88638
_PAYS_100: Spec = {"set": "mean(x) > 100", "amount": 100}

# Values given as digits come from quadrature or characteristic functions. Those of the basket
# come from exact steps with Sobol points, extrapolated in the step size.
KNOWN = {
    "gbm digital": Known(gbm_digital(1), lognormal_cdf(1)),
    "gbm digital, 2 assets": Known(gbm_digital(2), 0.42054180),
    "gbm digital, 3 assets": Known(gbm_digital(3), 0.41204512),
    "rare digital": Known(problem(GBM, "digital", set="x > 1.91"), 1 - lognormal_cdf(1.91)),
    "clark-cameron min": Known(problem("clark_cameron", "digital", set="min(x) >= 1"), 0.02151225),
    "clark-cameron x2": Known(problem("clark_cameron", "digital", set="x2 >= 1"), 0.06338677),
    "heston digital": Known(problem(HESTON, "digital", set="s > 100"), 0.57940683),
    "cir digital": Known(
        problem({"model": "cir", **CIR}, "digital", set="x <= 0.05"), cir_cdf(0.05, **CIR)
    ),
    "call": Known(option(ASSET, "vanilla", strike=100), call()),
    "digital": Known(
        option(ASSET, "digital", **_PAYS_100), 100 * DISCOUNT * (1 - lognormal_cdf(1))
    ),
    "lookback": Known(option(ASSET, "lookback"), 100 - DISCOUNT * expected_extreme(False)),
    "barrier": Known(option(ASSET, "barrier", strike=100, barrier=85), knock_out(85, "call")),
    # Linetsky's spectral value (2004), for the case with S = K = 2, r = 0.05 and σ = 0.5.
    "asian": Known(option(GBM | {"x0": 2, "sigma": 0.5}, "asian", strike=2), 0.2464156905),
    "basket call": Known(option(BASKET, "vanilla", strike=100), 10.155, 0.001),
    "basket asian": Known(option(BASKET, "asian", strike=100), 5.587, 0.001),
    "basket lookback": Known(option(BASKET, "lookback"), 16.629, 0.003),
    "basket barrier": Known(option(BASKET, "barrier", strike=100, barrier=85), 9.757, 0.002),
    "basket digital": Known(option(BASKET, "digital", **_PAYS_100), 53.3989, 0.0001),
    **{f"cube {dimension}": cube(dimension) for dimension in (1, 3, 10)},
}
