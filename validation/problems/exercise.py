"""Early exercise, with answers from finite differences."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import lognorm

from validation.problems import base
from validation.problems.base import custom, gbm, pays, scalar
from validation.problems.papers import call as european_call
from validation.stopping import Chain, Gain, call, even, lognormal, put

add = partial(base.add, "exercise")


def stopped(
    chain: Callable[[], Chain], gain: Gain, start: float, horizon: float, dates: Any, **events: Any
) -> Callable[[], float]:
    """`dates` is as in a spec."""

    def right() -> float:
        own = chain()
        at = {time: partial(event, own) for time, event in events.get("events", {}).items()}
        if dates == "american":
            return float(own.at(own.american(gain, horizon, at), start))
        listed = even(dates, horizon) if isinstance(dates, int) else dates
        return float(own.at(own.bermudan(gain, horizon, listed, at), start))

    return right


def option(side: str, strike: Any, rate: Any, exercise: Any, **more: Any) -> dict[str, Any]:
    return pays("vanilla", side=side, strike=strike, discount_rate=rate, exercise=exercise, **more)


def reward(value: str, rate: Any, exercise: Any, **more: Any) -> dict[str, Any]:
    kind = "path" if more else "european"
    return pays(kind, value=value, discount_rate=rate, exercise=exercise, **more)


def _on_a_price(
    name: str, eps: float, side: str, start: float, mu: float, horizon: float, dates: Any
) -> None:
    gain = {"put": put, "call": call}[side](52)
    right = stopped(partial(lognormal, 52, mu, 0.27, 0.07), gain, start, horizon, dates)
    payoff = option(side, 52, 0.07, dates)
    add(name, eps, right, sde=gbm(start, mu, 0.27), horizon=horizon, payoff=payoff)


_on_a_price("put on uneven dates", 0.01, "put", 47, 0.07, 1.3, [0.11, 0.2, 0.55, 0.6, 1.01])
_on_a_price("put far from its strike", 0.001, "put", 83, 0.07, 0.7, 14)
_on_a_price("put very far from its strike", 4e-5, "put", 113, 0.07, 0.7, 6)
_on_a_price("put that is exercised at once", 0.02, "put", 31, 0.07, 0.7, "american")
_on_a_price("put at any time", 0.02, "put", 49, 0.07, 1.7, "american")
_on_a_price("call on a high yield", 0.04, "call", 57, -0.05, 0.9, "american")
add(
    "call that is never exercised",
    0.02,
    partial(european_call, 49, 52, 0.07, 0.27, 0.7),
    sde=gbm(49, 0.07, 0.27),
    horizon=0.7,
    payoff=option("call", 52, 0.07, "american"),
)
add(
    "two regions of exercise",
    0.02,
    stopped(partial(lognormal, 52, -0.01, 0.3, 0.09), lambda x, _: abs(x - 52), 54, 2.1, 21),
    sde=gbm(54, -0.01, 0.3),
    horizon=2.1,
    payoff=reward("abs(x - 52)", 0.09, 21),
)
add(
    "butterfly",
    0.01,
    stopped(
        partial(lognormal, 52, 0.04, 0.27, 0.04),
        lambda x, _: np.maximum(8 - abs(x - 52), 0),
        61,
        0.7,
        10,
    ),
    sde=gbm(61, 0.04, 0.27),
    horizon=0.7,
    payoff=reward("max(8 - abs(x - 52), 0)", 0.04, 10),
)
base.add(
    "exercise at a peak",
    "butterfly at any time",
    0.15,
    # No path goes past the peak, where the holder stops.
    stopped(
        lambda: Chain(
            np.geomspace(52, 200, 700), lambda x: 0.04 * x, lambda x: 0.27 * x, 0.04
        ).held(0),
        lambda x, _: np.maximum(8 - abs(x - 52), 0),
        61,
        0.7,
        "american",
    ),
    sde=gbm(61, 0.04, 0.27),
    horizon=0.7,
    payoff=reward("max(8 - abs(x - 52), 0)", 0.04, "american"),
)
for _side, _dates, _eps in ("call", "american", 0.05), ("put", 7, 0.015):
    add(
        f"{_side} with a cash dividend",
        _eps,
        stopped(
            partial(lognormal, 52, 0.04, 0.27, 0.04),
            {"put": put, "call": call}[_side](52),
            55,
            0.7,
            _dates,
            events={0.45: lambda chain, values: chain.at(values, chain.x - 3)},
        ),
        sde=gbm(55, 0.04, 0.27, jumps=[{"at": [0.45], "update": {"x1": "x1 - 3"}}]),
        horizon=0.7,
        payoff=option(_side, 52, 0.04, _dates),
    )


def _knocked_out(chain: Chain, values: np.ndarray) -> np.ndarray:
    return values * (chain.x < 58)


add(
    "barrier in memory",
    0.01,
    stopped(
        partial(lognormal, 58, 0.05, 0.3, 0.05),
        put(54),
        51,
        0.9,
        6,
        events=dict.fromkeys(even(18, 0.9), _knocked_out),
    ),
    sde=gbm(51, 0.05, 0.3),
    horizon=0.9,
    payoff=reward(
        "alive*max(54 - x, 0)",
        0.05,
        6,
        dates=18,
        memory={"alive": 1},
        update={"alive": "alive*(x < 58)"},
    ),
)
add(
    "barrier watched always",
    0.015,
    stopped(
        lambda: Chain(np.geomspace(8, 60, 600), lambda x: 0.05 * x, lambda x: 0.3 * x, 0.05),
        put(54),
        51,
        0.9,
        6,
    ),
    sde=gbm(51, 0.05, 0.3),
    horizon=0.9,
    payoff=reward("(highest(x) < 60)*max(54 - x, 0)", 0.05, 6, memory={}),
)
add(
    "cash if the price is low",
    0.003,
    stopped(partial(lognormal, 45, 0.03, 0.3, 0.2), lambda x, _: 1.0 * (x < 45), 51, 1.3, 8),
    sde=gbm(51, 0.03, 0.3),
    horizon=1.3,
    payoff=reward("x < 45", 0.2, 8),
)
add(
    "put under elastic variance",
    0.02,
    stopped(
        lambda: Chain(np.linspace(1, 180, 717), lambda x: 0.06 * x, lambda x: 1.9 * x**0.5, 0.06),
        put(52.1),
        50,
        0.7,
        7,
    ),
    sde=scalar(50, "0.06*y", "1.9*sqrt(y)"),
    horizon=0.7,
    payoff=option("put", 52.1, 0.06, 7),
)
add(
    "put under crashes",
    0.03,
    stopped(
        lambda: lognormal(
            52, 0.06 - 0.7 * math.expm1(-0.2 + 0.15**2 / 2), 0.17, 0.06, 3
        ).with_jumps(0.7, lambda x, y: lognorm.pdf(y, 0.15, scale=x * math.exp(-0.2))),
        put(52),
        50,
        1.3,
        10,
    ),
    sde={"model": "merton", "x0": 50, "mu": 0.06, "sigma": 0.17}
    | {"jump_rate": 0.7, "jump_mean": -0.2, "jump_sd": 0.15},
    horizon=1.3,
    payoff=option("put", 52, 0.06, 10),
)
add(
    "cap under a square-root rate",
    0.004,
    stopped(
        lambda: Chain(
            np.linspace(0, 0.3, 600),
            lambda r: 0.8 * (0.04 - r),
            lambda r: 0.12 * r**0.5,
            lambda r: r,
        ),
        lambda r, _: 100 * np.maximum(r - 0.045, 0),
        0.05,
        3,
        6,
    ),
    sde={"model": "cir", "x0": 0.05, "kappa": 0.8, "theta": 0.04, "sigma": 0.12},
    horizon=3,
    payoff=reward("100*max(x1 - 0.045, 0)", "x1", 6),
)
add(
    "best moment in a double well",
    0.004,
    stopped(
        lambda: Chain(np.linspace(-3.5, 3.5, 700), lambda y: y - y**3, lambda y: 0.8 + 0 * y, 0.1),
        lambda y, t: y - 0.2 * t,
        -0.4,
        2.3,
        9,
    ),
    sde=scalar(-0.4, "y - y^3", 0.8),
    horizon=2.3,
    payoff=reward("y - 0.2*t", 0.1, 9),
)
add(
    "least loss",
    0.003,
    stopped(
        lambda: Chain(np.linspace(-6, 6, 700), lambda x: -0.4 + 0 * x, lambda x: 0.7 + 0 * x, 0),
        lambda x, t: -(x**2) - 1,
        0.6,
        1.7,
        12,
    ),
    sde={"model": "brownian", "x0": 0.6, "mu": -0.4, "sigma": 0.7},
    horizon=1.7,
    payoff=reward("-x^2 - 1", 0, 12),
)


def _populations() -> float:
    counts = np.arange(120.0)
    chain = Chain(counts, lambda n: 4 - 0.3 * n, lambda n: (4 + 0.3 * n) ** 0.5, 0.25)
    chain.generator[0, :2] += [-4, 4]
    return float(chain.bermudan(lambda n, _: n - 5, 4.2, even(7, 4.2))[3])


add(
    "time to harvest",
    0.01,
    _populations,
    sde=custom({"n": 3}, {}, {}, reactions={"0 -> n": 4, "n -> 0": 0.3}),
    horizon=4.2,
    payoff=reward("n - 5", 0.25, 7),
)

# Several assets, of which one combination matters.
_MEAN_SIGMA = 0.3 * math.sqrt((1 + 3 * 0.4) / 4)
add(
    "put on a geometric basket",
    0.01,
    stopped(
        partial(lognormal, 52, 0.06 - (0.3**2 - _MEAN_SIGMA**2) / 2, _MEAN_SIGMA, 0.06),
        put(52),
        50,
        0.7,
        10,
    ),
    sde=gbm(50, 0.06, 0.3, dimension=4, correlation=0.4),
    horizon=0.7,
    payoff=option("put", 52, 0.06, 10, underlying="(x1*x2*x3*x4)^0.25"),
)
_RATIO_SIGMA = math.sqrt(0.3**2 + 0.2**2 - 2 * 0.35 * 0.3 * 0.2)
add(
    "exchange of two assets",
    0.02,
    lambda: (
        48 * stopped(partial(lognormal, 1, -0.09, _RATIO_SIGMA, 0.02), call(1), 51 / 48, 1.3, 8)()
    ),
    sde=gbm([51, 48], [-0.06, 0.03], [0.3, 0.2], correlation=0.35),
    horizon=1.3,
    payoff=reward("max(x1 - x2, 0)", 0.05, 8),
)


def _worse_of_two() -> float:
    first, second = lognormal(52, 0.06, 0.35, 0.06), lognormal(52, 0.02, 0.18, 0)
    values = gain = np.maximum(52 - np.minimum(first.x[:, None], second.x), 0)
    for date in range(6):
        values = first.back(second.back(values.T, 0.15).T, 0.15)
        values = np.maximum(values, gain) if date < 5 else values
    return float(second.at(first.at(values, 56), 50))


add(
    "put on the worse of two",
    0.02,
    _worse_of_two,
    sde=gbm([56, 50], [0.06, 0.02], [0.35, 0.18]),
    horizon=0.9,
    payoff=option("put", 52, 0.06, 6, underlying="min(x)"),
)


def _slope(key: str, eps: float, step: float, dates: Any) -> None:
    numbers = {"sde.x0": 49.0, "sde.sigma": 0.27, "payoff.strike": 52.0, "horizon": 0.7}

    def value(shift: float) -> float:
        start, sigma, strike, horizon = (x + shift * (k == key) for k, x in numbers.items())
        chain = partial(lognormal, strike, 0.07, sigma, 0.07)
        return stopped(chain, put(strike), start, horizon, dates)()

    base.add(
        "exercise slopes",
        f"put by {key}, {dates}",
        eps,
        lambda: (value(step) - value(-step)) / (2 * step),
        sde=gbm(49, 0.07, 0.27),
        horizon=0.7,
        payoff=option("put", 52, 0.07, dates),
        derivative=key,
    )


_slope("sde.x0", 0.004, 0.1, 10)
_slope("sde.sigma", 0.15, 0.005, 10)
_slope("payoff.strike", 0.004, 0.1, 10)
_slope("horizon", 0.02, 0.01, 10)
_slope("sde.x0", 0.01, 0.1, "american")
