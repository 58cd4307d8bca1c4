"""Stiff equations under the implicit scheme. In the group `damped`, giving up is right too."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, linalg, optimize, stats

from validation.problems.base import add, custom, mean_of, pays, scalar
from validation.problems.papers import Spec

T = 0.7
# The slow component u, which starts at 0.4, has the drift −0.8·u and the noise 0.9.
SLOW = stats.norm(0.4 * math.exp(-0.8 * T), 0.9 * math.sqrt(-math.expm1(-1.6 * T) / 1.6))


def _add(
    group: str,
    name: str,
    eps: float,
    right: Callable[[], Any],
    sde: Spec,
    payoff: Spec,
    **more: Any,
) -> None:
    add(
        group,
        name,
        eps,
        right,
        **{"scheme": "implicit", "horizon": T} | more,
        sde=sde,
        payoff=payoff,
    )


def follower(drift: str, start: float = 0.0, noise: Any = 0) -> Spec:
    return custom({"u": 0.4, "y": start}, {"u": "-0.8*u", "y": drift}, {"u": 0.9, "y": noise})


def _cubic_root(u: float) -> float:
    return optimize.brentq(lambda y: y + y**3 - u, -9, 9)


def _mean(function: Callable[[float], float], law: Any = SLOW) -> float:
    return law.expect(function, lb=law.ppf(1e-12), ub=law.isf(1e-12))


CUBIC = follower("(u - y - y^3)/1e-5")
_add(
    "stiff",
    "a cubic follower",
    1e-3,
    lambda: _mean(lambda u: _cubic_root(u) ** 2),
    CUBIC,
    mean_of("y^2"),
)
_add(
    "stiff",
    "a follower's chance",
    3e-3,
    lambda: SLOW.sf(0.625),
    CUBIC,
    pays("digital", set="y > 0.5"),
)
_add(
    "stiff",
    "a follower's quantile",
    5e-3,
    lambda: _cubic_root(SLOW.ppf(0.9)),
    CUBIC,
    mean_of("y"),
    statistics=["quantile(0.9)"],
)
_add(
    "stiff",
    "a follower's slope",
    3e-3,
    lambda: math.exp(-0.8 * T) * _mean(lambda u: 1 / (1 + 3 * _cubic_root(u) ** 2)),
    CUBIC,
    mean_of("y"),
    derivative="sde.state.u",
)
_add(
    "stiff",
    "a follower under a theta of 0.7",
    2e-3,
    lambda: _mean(_cubic_root),
    CUBIC,
    mean_of("y"),
    scheme={"type": "implicit", "theta": 0.7},
)
_add(
    "stiff",
    "a fast logistic follower",
    2e-3,
    lambda: _mean(lambda u: 2 + math.sin(u)),
    follower("1e6*y*(2 + sin(u) - y)", 2.2),
    mean_of("y"),
)
_add(
    "stiff",
    "a follower whose pull levels off",
    2e-3,
    lambda: SLOW.moment(2),
    follower("1e5*tanh(u - y)", 3),
    mean_of("y^2"),
)
_add(
    "stiff",
    "a follower beside a pole",
    2e-3,
    lambda: _mean(lambda u: math.exp(-u / 2)),
    follower("1e5*(1/y - y*exp(u))", 4),
    mean_of("y"),
)
_add(
    "stiff",
    "a particle of little mass",
    2e-3,
    lambda: SLOW.moment(2),
    custom({"u": 0.4, "v": 0}, {"u": "v", "v": "(-0.8*u - v)/1e-6"}, {"v": "0.9/1e-6"}),
    mean_of("u^2"),
)
_add(
    "stiff",
    "a fast exchange",
    2e-3,
    lambda: 0.75 * SLOW.mean(),
    custom(
        {"a": 0.4, "b": 0},
        {"a": "1e6*(b - 3*a) - 0.8*a", "b": "1e6*(3*a - b) - 0.8*b"},
        {"a": 0.9},
    ),
    mean_of("b"),
)
_add(
    "stiff",
    "a follower's highest value",
    1e-2,
    lambda: 0.4 + 0.9 * math.sqrt(2 * T / math.pi),
    custom({"u": 0.4, "y": 0.4}, {"y": "(u - y)/1e-7"}, {"u": 0.9}),
    pays("path", value="highest(y)"),
)
_add(
    "stiff",
    "a follower's exit",
    1e-2,
    lambda: (1.1 - 0.4) * (0.4 + 0.3) / 0.81,
    custom({"u": 0.4, "y": 0.4}, {"y": "(u - y)/1e-7"}, {"u": 0.9}),
    pays("exit_time", domain="-0.3 < y < 1.1"),
    horizon="inf",
)
_add(
    "stiff",
    "a noisy component of moderate speed",
    1e-2,
    lambda: 1.0,
    scalar(0.3, "-300*y", "sqrt(600)"),
    mean_of("y^2"),
)
_add(
    "stiff",
    "a double well by the trapezoidal rule",
    2e-3,
    lambda: 0.0,
    scalar(0, "3*(y - y^3)", 0.7),
    mean_of("y"),
    scheme={"type": "implicit", "theta": 0.5},
    horizon=2.3,
)

_CELLS = 20
_HEAT = 21**2 * (np.eye(_CELLS, k=1) + np.eye(_CELLS, k=-1) - 2 * np.eye(_CELLS))


def _heat_variance() -> float:
    lasting = linalg.solve_continuous_lyapunov(_HEAT, -0.25 * 21 * np.eye(_CELLS))
    flow = linalg.expm(_HEAT * T)
    return float((lasting - flow @ lasting @ flow.T)[9, 9])


_NAMES = ["0", *(f"c{n}" for n in range(_CELLS)), "0"]
_add(
    "stiff",
    "a rod with noisy heat",
    2e-3,
    _heat_variance,
    custom(
        dict.fromkeys(_NAMES[1:-1], 0),
        {
            b: f"441*({a} - 2*{b} + {c})"
            for a, b, c in zip(_NAMES, _NAMES[1:], _NAMES[2:], strict=False)
        },
        dict.fromkeys(_NAMES[1:-1], "0.5*sqrt(21)"),
    ),
    mean_of("c9^2"),
)

NOISY = follower("-y/1e-6", noise="sqrt(2/1e-6)")
_add("damped", "the square of fast noise", 1e-2, lambda: 1.0, NOISY, mean_of("y^2"))
_add(
    "damped",
    "a little fast noise in a sum",
    1e-3,
    lambda: SLOW.mean() + 0.02,
    NOISY,
    mean_of("u + 0.02*y^2"),
)
_add(
    "damped",
    "the chance of fast noise",
    1e-2,
    lambda: stats.norm.sf(1),
    NOISY,
    pays("digital", set="y > 1"),
)
_add(
    "damped", "the spread of fast noise", 1e-2, lambda: 1.0, NOISY, mean_of("y"), statistics=["sd"]
)
_add(
    "damped",
    "fast noise that pushes a slow component",
    1e-2,
    lambda: 0.3 + T,
    custom({"u": 0.3, "y": 0}, {"u": "y^2", "y": "-y/1e-6"}, {"u": 0.2, "y": "sqrt(2/1e-6)"}),
    mean_of("u"),
)
_add(
    "damped",
    "fast noise as a volatility",
    1e-2,
    lambda: T,
    custom({"u": 0, "y": 0}, {"y": "-y/1e-6"}, {"u": "y", "y": "sqrt(2/1e-6)"}),
    mean_of("u^2"),
)
_add(
    "damped",
    "coloured noise on a price",
    1e-2,
    lambda: math.exp(0.25 * T),
    custom({"u": 1, "y": 0}, {"u": "500*u*y", "y": "-y/1e-6"}, {"y": "sqrt(2/1e-6)"}),
    mean_of("u"),
)
_add(
    "damped",
    "a fast start that leaves a mark",
    1e-2,
    lambda: 0.8,
    custom({"u": 0.3, "y": 1}, {"u": "y^2/1e-6", "y": "-y/1e-6"}, {"u": 0.2}),
    mean_of("u"),
)
_add(
    "damped",
    "the peak of a fast start",
    1e-2,
    lambda: math.exp(-1),
    custom({"a": 1, "b": 0, "u": 0}, {"a": "-a/1e-6", "b": "(a - b)/1e-6"}, {"u": 1}),
    pays("path", value="highest(b) + 0.1*u"),
)
_add(
    "damped",
    "a fast pull onto a wall",
    1e-2,
    lambda: integrate.quad(lambda u: u * SLOW.pdf(u), 0, 9)[0],
    follower("(u - y)/1e-6", 0.4) | {"reflect": {"y": [0, "inf"]}},
    mean_of("y"),
)
_add(
    "damped",
    "a random fast start that leaves a mark",
    1e-2,
    lambda: 0.5,
    custom({"y": "normal(0, 1)", "u": 0}, {"u": "y^2/1e-6", "y": "-y/1e-6"}, {"u": 0.3}),
    mean_of("u"),
)
_add(
    "damped",
    "the tail of fast noise in a drift",
    5e-3,
    lambda: 100 * T * stats.norm.sf(3),
    custom(
        {"u": 0, "y": 0},
        {"u": "if(y > 3, 100, 0)", "y": "-y/1e-6"},
        {"u": 0.3, "y": "sqrt(2/1e-6)"},
    ),
    mean_of("u"),
)
_add(
    "damped",
    "the tail of fast noise in a volatility",
    5e-3,
    lambda: 100 * T * stats.norm.sf(3),
    custom({"u": 0, "y": 0}, {"y": "-y/1e-6"}, {"u": "if(y > 3, 10, 0)", "y": "sqrt(2/1e-6)"}),
    mean_of("u^2"),
)
_add(
    "damped",
    "hops between two fast wells",
    1e-2,
    lambda: 0.0,
    scalar(1, "(tanh(20*y) - y)/1e-6", "0.3/sqrt(1e-6)"),
    mean_of("y"),
)
_add(
    "damped",
    "a fast ringing",
    1e-2,
    lambda: 1.0,
    custom({"a": 1, "b": 0, "u": 0}, {"a": "1e5*b", "b": "-1e5*a"}, {"u": 1}),
    mean_of("a^2 + b^2 + 0.1*u"),
    max_work=1e9,
)
_add(
    "damped",
    "a follower by the trapezoidal rule",
    1e-2,
    lambda: _mean(_cubic_root),
    CUBIC,
    mean_of("y"),
    scheme={"type": "implicit", "theta": 0.5},
)
