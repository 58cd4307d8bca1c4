"""Prices and short rates on curves in time, and Heston's model, with answers by quadrature."""

from collections.abc import Callable
from itertools import pairwise
from math import exp, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm

from validation.drawn.drawn import Drawn, Rng, decades, one_of, posed, unit
from validation.problems.papers import heston_call
from validation.solvers import black

Function = Callable[[float], float]


class _Curve(NamedTuple):
    text: str
    at: Function


class _Curves:
    """The curves of one problem, with their tables and the times at which they are not smooth."""

    def __init__(self, rng: Rng, horizon: float) -> None:
        self._rng, self.horizon = rng, horizon
        self.tables: dict[str, Any] = {}
        self._breaks = {0.0, horizon}

    def near(self, size: float) -> _Curve:
        """A positive curve of about that size, in one of its spellings."""
        rng, horizon = self._rng, self.horizon
        kind = one_of(rng, "linear", "previous", "wave", "switch", "pulse", "ramp", "flat")
        time, factor = horizon * rng.uniform(0.1, 0.9), rng.uniform(0.4, 2)
        if kind in ("linear", "previous"):
            points = np.append(0, np.sort(rng.uniform(0, 1.2 * horizon, rng.integers(2, 9))))
            values, name = size * rng.uniform(0.4, 1.7, len(points)), f"f{len(self.tables)}"
            table = {"points": points.tolist(), "values": values.tolist(), "interpolation": kind}
            self.tables[name] = table
            self._breaks |= set(points[points < horizon])
            if kind == "linear":
                return _Curve(f"{name}(t)", lambda t: float(np.interp(t, points, values)))
            return _Curve(f"{name}(t)", lambda t: values[points.searchsorted(t, "right") - 1])
        if kind == "wave":
            speed = decades(rng, 1, 100) / horizon
            text = f"{size}*(1 + 0.6*sin({speed}*t))"
            return _Curve(text, lambda t: size * (1 + 0.6 * np.sin(speed * t)))
        if kind == "pulse":
            width = horizon * decades(rng, 1e-6, 1e-2)
            height = 0.3 * sqrt(horizon / width)
            self._breaks |= {time + k * width for k in (-7, -2, 0, 2, 7)}
            text = f"{size}*(1 + {height}*exp(-((t - {time})/{width})^2))"
            return _Curve(text, lambda t: size * (1 + height * exp(-(((t - time) / width) ** 2))))
        self._breaks.add(time)
        if kind == "switch":
            text = f"if(t < {time}, {size}, {factor * size})"
            return _Curve(text, lambda t: size if t < time else factor * size)
        if kind == "ramp":
            text = f"{size}*(1 + max(t - {time}, 0)/{horizon})"
            return _Curve(text, lambda t: size * (1 + max(t - time, 0) / horizon))
        return _Curve(f"{size}", lambda _: size)

    def pieces(self, start: float = 0.0, end: float | None = None) -> list[tuple[float, float]]:
        end = self.horizon if end is None else end
        return list(pairwise([start, *sorted(t for t in self._breaks if start < t < end), end]))

    def integral(self, function: Function, start: float = 0.0, end: float | None = None) -> float:
        return sum(quad(function, a, b, limit=400)[0] for a, b in self.pieces(start, end))

    def spec(self, **entries: Any) -> dict[str, Any]:
        return {
            "horizon": self.horizon,
            **({"tables": self.tables} if self.tables else {}),
            **entries,
        }


def _posed(rng: Rng, kind: str, spec: dict[str, Any], right: float, size: float) -> Drawn:
    return posed(kind, right, size * decades(rng, 1e-3, 3e-2), **spec)


def draw(rng: Rng) -> Drawn | None:
    curves = _Curves(rng, decades(rng, 0.1, 12))
    return one_of(rng, _call, _geometric_asian, _exchange, _short_rate)(rng, curves)


def _call(rng: Rng, curves: _Curves) -> Drawn | None:
    spot, rate, sigma = 97 * unit(rng), curves.near(0.04), curves.near(decades(rng, 0.05, 0.4))
    growth, variance = curves.integral(rate.at), curves.integral(lambda t: sigma.at(t) ** 2)
    strike = spot * exp(growth + sqrt(variance) * rng.uniform(-1, 1.5))
    spec = curves.spec(
        parameters={"scale": 1},
        sde={"model": "gbm", "x0": spot, "mu": rate.text, "sigma": f"scale*{sigma.text}"},
        payoff={"type": "vanilla", "strike": strike, "discount_rate": rate.text},
    )
    size = spot * sqrt(variance) / 2
    if rng.random() < 0.6:
        right = black(spot, variance, strike * exp(-growth))
        return _posed(rng, "curves, call", spec, right, size / 30)
    upper = (np.log(spot / strike) + growth + variance / 2) / sqrt(variance)
    vega = spot * norm.pdf(upper) * sqrt(variance)
    return _posed(rng, "curves, vega", spec | {"derivative": "parameters.scale"}, vega, size / 10)


def _geometric_asian(rng: Rng, curves: _Curves) -> Drawn | None:
    rate, sigma = curves.near(0.04), curves.near(decades(rng, 0.05, 0.4))
    count = one_of(rng, 3, 12, 60)
    mean, variance = np.log(97), 0.0
    for number, ends in enumerate(pairwise(np.linspace(0, curves.horizon, count + 1))):
        share, spread = 1 - number / count, curves.integral(lambda t: sigma.at(t) ** 2, *ends)
        mean += share * (curves.integral(rate.at, *ends) - spread / 2)
        variance += share**2 * spread
    spec = curves.spec(
        sde={"model": "gbm", "x0": 97, "mu": rate.text, "sigma": sigma.text},
        payoff={"type": "asian", "average": "geometric", "strike": 101, "dates": count},
    )
    right = black(exp(mean + variance / 2), variance, 101)
    return _posed(rng, "curves, asian", spec, right, 10 * sqrt(variance))


def _exchange(rng: Rng, curves: _Curves) -> Drawn | None:
    """Margrabe, Journal of Finance 33 (1978)."""
    a, b, rho = curves.near(0.2), curves.near(0.15), one_of(rng, -0.6, 0.0, 0.8, 1.0)
    variance = curves.integral(lambda t: a.at(t) ** 2 + b.at(t) ** 2 - 2 * rho * a.at(t) * b.at(t))
    spec = curves.spec(
        sde={"model": "gbm", "x0": [97, 93], "sigma": [a.text, b.text], "correlation": rho},
        payoff={"type": "european", "value": "max(x1 - x2, 0)"},
    )
    return _posed(rng, "curves, exchange", spec, black(97, variance, 93), 10 * sqrt(variance))


def _short_rate(rng: Rng, curves: _Curves) -> Drawn | None:
    """A caplet on Hull and White's rate r, discounted by its integral I. The two are normal."""
    kappa, theta, sigma = (curves.near(each) for each in (decades(rng, 0.1, 5), 0.04, 0.015))

    def change(t: float, moments: Any) -> list[float]:
        rate, _, of_rate, joint, _ = moments
        pull = kappa.at(t)
        spreads = [sigma.at(t) ** 2 - 2 * pull * of_rate, of_rate - pull * joint, 2 * joint]
        return [pull * (theta.at(t) - rate), rate, *spreads]

    moments = [0.031, 0.0, 0.0, 0.0, 0.0]
    for start, end in curves.pieces():
        inside = start + 1e-13 * (end - start), end - 1e-13 * (end - start)
        moments = solve_ivp(change, inside, moments, "DOP853", rtol=1e-10, atol=1e-15).y[:, -1]
    rate, integral, of_rate, joint, of_integral = moments
    gap, spread = rate - joint - (strike := round(rate, 3)), sqrt(of_rate)
    caplet = gap * norm.cdf(gap / spread) + spread * norm.pdf(gap / spread)
    coefficients = {"kappa": kappa.text, "theta": theta.text, "sigma": sigma.text}
    spec = curves.spec(
        sde={"model": "ornstein_uhlenbeck", "x0": 0.031, **coefficients},
        payoff={"type": "vanilla", "strike": float(strike), "discount_rate": "x"},
    )
    return _posed(
        rng, "curves, short rate", spec, exp(of_integral / 2 - integral) * caplet, spread / 5
    )


def heston(rng: Rng) -> Drawn | None:
    curves = _Curves(rng, horizon := decades(rng, 0.1, 15))
    rate, spot = curves.near(0.03), 97 * unit(rng)
    numbers = {
        "v0": decades(rng, 0.005, 0.2),
        "kappa": decades(rng, 0.2, 5),
        "theta": decades(rng, 0.01, 0.15),
        "xi": decades(rng, 0.15, 1.5),
        "rho": round(rng.uniform(-0.97, 0.2), 2),
    }
    growth, spread = curves.integral(rate.at), sqrt(numbers["theta"] * horizon)
    strike, side = spot * exp(growth + spread * rng.uniform(-1.5, 1)), one_of(rng, "call", "put")
    right = heston_call(spot, strike, horizon, growth / horizon, *numbers.values())
    right -= (spot - strike * exp(-growth)) * (side == "put")
    spec = curves.spec(
        sde={"model": "heston", "s0": spot, "mu": rate.text, **numbers},
        payoff={"type": "vanilla", "strike": strike, "side": side, "discount_rate": rate.text},
    )
    return _posed(rng, "heston", spec, right, spot * spread / 10) if right > 1e-4 * spot else None
