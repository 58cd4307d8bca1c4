"""Contracts on a lognormal price, ordinary and rare, with answers in closed form."""

from math import exp, log, sqrt
from typing import Any

from scipy.stats import norm

from validation.drawn.drawn import Drawn, Rng, decades, one_of, posed, unit
from validation.solvers import black


def _price(rng: Rng, spot: float, mu: float, sigma: float) -> tuple[dict[str, Any], str]:
    """The model in one of its spellings, with the price as an expression."""
    return one_of(
        rng,
        ({"model": "gbm", "x0": spot, "mu": mu, "sigma": sigma}, "x"),
        (
            {
                "model": "custom",
                "state": {"S": spot},
                "drift": f"{mu}*S",
                "diffusion": f"S*{sigma}",
            },
            "S",
        ),
        ({"model": "brownian", "x0": log(spot), "mu": mu - sigma**2 / 2, "sigma": sigma}, "exp(x)"),
        (
            {
                "model": "custom",
                "state": {"S": spot},
                "drift": f"{mu}*S",
                "diffusion": f"{sigma}*sqrt(S^2)",
            },
            "S",
        ),
    )


def draw(rng: Rng) -> Drawn | None:
    spot, mu, sigma = 97 * unit(rng), round(rng.uniform(-0.05, 0.1), 3), decades(rng, 0.02, 0.8)
    horizon, (sde, price) = decades(rng, 0.02, 10), _price(rng, spot, mu, sigma)
    variance, forward = sigma**2 * horizon, spot * exp(mu * horizon)
    strike, wall = (
        forward * exp(sqrt(variance) * rng.uniform(-1.5, 2)),
        -sqrt(variance) * rng.uniform(0.2, 2),
    )
    upper, kind = (
        (log(forward / strike) + variance / 2) / sqrt(variance),
        one_of(rng, "call", "digital", "knock-out", "touch", "vega", "delta"),
    )
    spec: dict[str, Any] = {
        "sde": sde,
        "horizon": horizon,
        "payoff": {"type": "vanilla", "strike": strike, "underlying": price},
    }
    right, size = black(forward, variance, strike), spot * sqrt(variance) / 2
    trend = (mu - sigma**2 / 2) * horizon
    mirror = exp(min(2 * trend * wall / variance, 600))
    if kind == "digital":
        notional = unit(rng)
        spec["payoff"] = {"type": "european", "value": f"{notional}*({price} > {strike})"}
        right, size = notional * norm.cdf(upper - sqrt(variance)), notional / 3
    elif kind == "knock-out":
        if strike < spot * exp(wall):
            return None
        spec["payoff"] |= {"type": "barrier", "barrier": spot * exp(wall)}
        right -= mirror * black(forward * exp(2 * wall), variance, strike)
    elif kind == "touch":
        spec["payoff"] = {
            "type": "exit_cdf",
            "domain": f"{price} > {spot * exp(wall)}",
            "at": [horizon],
        }
        right, size = (
            norm.cdf((wall - trend) / sqrt(variance))
            + mirror * norm.cdf((wall + trend) / sqrt(variance)),
            0.4,
        )
    elif kind != "call":
        if sde["model"] != "gbm":
            return None
        slopes = {
            "vega": forward * norm.pdf(upper) * sqrt(horizon),
            "delta": norm.cdf(upper) * forward / spot,
        }
        spec["derivative"], right = {"vega": "sde.sigma", "delta": "sde.x0"}[kind], slopes[kind]
        size = max(right, 0.1 * (spot * sqrt(horizon) if kind == "vega" else 1))
    return posed(f"contract {kind}", right, size * decades(rng, 0.002, 0.02), **spec)


def rare(rng: Rng) -> Drawn | None:
    spot, mu, sigma = 97 * unit(rng), 0.03, decades(rng, 0.1, 0.6)
    horizon, (sde, price) = decades(rng, 0.1, 4), _price(rng, spot, mu, sigma)
    spread, centre, z = (
        sigma * sqrt(horizon),
        log(spot) + (mu - sigma**2 / 2) * horizon,
        rng.uniform(3.5, 6.8),
    )
    high, low, power = (
        exp(centre + z * spread),
        exp(centre - (z + rng.uniform(-0.3, 0.3)) * spread),
        z / spread,
    )
    tails = norm.sf(z) + norm.cdf((log(low) - centre) / spread)
    kind, payoff, right = one_of(
        rng,
        ("digital", {"type": "digital", "set": f"{price} > {high}"}, norm.sf(z)),
        ("tails", {"type": "digital", "set": f"{price} > {high} or {price} < {low}"}, tails),
        (
            "call",
            {"type": "vanilla", "underlying": price, "strike": high},
            black(exp(centre + spread**2 / 2), spread**2, high),
        ),
        (
            "moment",
            {"type": "european", "value": f"({price}/{exp(centre)})^{power}"},
            exp(z * z / 2),
        ),
        (
            "fortune",
            {
                "type": "european",
                "value": f"log({price}/{exp(centre)}) + {1 / norm.sf(z)}*({price} > {high})",
            },
            1.0,
        ),
    )
    return posed(
        f"rare {kind}",
        right,
        right * decades(rng, 0.01, 0.04),
        sde=sde,
        horizon=horizon,
        payoff=payoff,
    )
