"""Paths that stop at the edge of a domain."""

from functools import partial

import numpy as np
from numpy import exp, inf, pi, sin, sqrt
from scipy.stats import norm

from validation.problems import base
from validation.problems.base import custom, gbm, pays, scalar
from validation.solvers import backward

add = partial(base.add, "exits")


def plane(*start: float) -> dict[str, object]:
    return {"model": "brownian", "x0": list(start)}


def hit_by(time: float, distance: float, drift: float, sigma: float = 1) -> float:
    spread = sigma * sqrt(time)
    mirrored = exp(2 * drift * distance / sigma**2) * norm.cdf((-distance - drift * time) / spread)
    return norm.cdf((drift * time - distance) / spread) + mirrored


def hot_side(across: float, up: float) -> float:
    """Laplace's equation on the unit square, with 1 on the top side."""
    n = np.arange(1, 99, 2) * pi
    return float(np.sum(4 / n * sin(n * across) * np.sinh(n * up) / np.sinh(n)))


add(
    "choice probability",
    2e-3,
    lambda: (1 - exp(-2 * 0.7 * 0.45)) / (1 - exp(-2 * 0.7 * 1.3)),
    sde=scalar(0.45, 0.7, 1),
    horizon="inf",
    payoff=pays("feynman_kac", domain="0 <= y <= 1.3", boundary="y > 1.3"),
)
add(
    "collapsing bound",
    2e-3,
    lambda: hit_by(0.7, 1.1, 0.4 + 0.6),
    sde=scalar(0, 0.4, 1),
    horizon=0.7,
    payoff=pays("feynman_kac", domain="y < 1.1 - 0.6*t", boundary="y >= 1.1 - 0.6*t"),
)
add(
    "deadline",
    2e-3,
    lambda: hit_by(0.37, 0.8, 0.5),
    sde=scalar(0.1, 0.5, 1),
    horizon=1.1,
    payoff=pays("feynman_kac", domain="y < 0.9", boundary="t < 0.37"),
)
add(
    "no touch",
    2e-3,
    lambda: 1 - hit_by(0.7, np.log(97 / 88), -0.03 + 0.0338, 0.26),
    sde=gbm(97, 0.03, 0.26),
    horizon=0.7,
    payoff=pays("feynman_kac", domain="x > 88", terminal=1),
)
add(
    "survival by the clock",
    2e-3,
    lambda: 1 - hit_by(0.3, 0.55, 0),
    sde=scalar(0.55, 0, 1),
    horizon=0.3,
    payoff=pays("feynman_kac", domain="y > 0", boundary="t >= 0.3"),
)
add(
    "perpetual put",
    0.06,
    lambda: 27 * (96 / 73) ** (-2 * 0.07 / 0.09),
    sde=gbm(96, 0.07, 0.3),
    horizon="inf",
    payoff=pays("feynman_kac", domain="x > 73", boundary="100 - x", discount_rate=0.07),
)
add(
    "first spike",
    0.1,
    lambda: backward(-65, (-110, -52), lambda y, t: (-54 - y) / 12, 1.4, inf, high=0, source=1),
    sde=scalar(-65, "(-54 - y)/12", 1.4),
    horizon="inf",
    payoff=pays("exit_time", domain="y < -52"),
)
add(
    "drift to a level",
    5e-3,
    lambda: 2.3 / 1.7,
    sde=scalar(0.2, 1.7, 0.6),
    horizon="inf",
    payoff=pays("exit_time", domain="y < 2.5"),
)
add(
    "disc",
    1e-3,
    lambda: (1.69 - 0.25 - 0.09) / 2,
    sde=plane(0.5, -0.3),
    horizon="inf",
    payoff=pays("exit_time", domain="norm(x) < 1.3"),
)
add(
    "half heated disc",
    3e-3,
    lambda: 0.5 + np.arctan2(2 * 0.35, 1 - 0.16 - 0.1225) / pi,
    sde=plane(0.4, 0.35),
    horizon="inf",
    payoff=pays("feynman_kac", domain="x1^2 + x2^2 < 1", boundary="x2 > 0"),
)
add(
    "annulus",
    3e-3,
    lambda: np.log(np.hypot(0.7, 0.4) / 0.4) / np.log(1.5 / 0.4),
    sde=plane(0.7, 0.4),
    horizon="inf",
    payoff=pays("feynman_kac", domain="0.4 < norm(x) < 1.5", boundary="x1^2 + x2^2 >= 2.25"),
)
add(
    "hot side of a square",
    3e-3,
    lambda: hot_side(0.3, 0.65),
    sde=plane(0.3, 0.65),
    horizon="inf",
    payoff=pays("feynman_kac", domain="0 < x1 < 1 and 0 < x2 < 1", boundary="x2 >= 1"),
)
add(
    "harmonic in an ellipse",
    2e-3,
    lambda: exp(0.6) * np.cos(0.2),
    sde=plane(0.6, 0.2),
    horizon="inf",
    payoff=pays("feynman_kac", domain="(x1/1.5)^2 + (x2/0.7)^2 <= 1", boundary="exp(x1)*cos(x2)"),
)
add(
    "fixation",
    4e-3,
    lambda: (1 - exp(-2 * 1.5 * 0.2)) / (1 - exp(-2 * 1.5)),
    sde=scalar(0.2, "1.5*y*(1 - y)", "sqrt(y*(1 - y))"),
    horizon="inf",
    payoff=pays("feynman_kac", domain="0 < y < 1", boundary="y >= 1"),
)
add(
    "time in the red",
    3e-3,
    lambda: backward(
        0.3, (-1, 1.4), 0.2, 0.9, 1.7, low=0, high=0, source=lambda y, t: (y < 0) + 0.5 * (y == 0)
    ),
    sde=scalar(0.3, 0.2, 0.9),
    horizon=1.7,
    payoff=pays("feynman_kac", domain="-1 < y < 1.4", source="y < 0"),
)
add(
    "driven escape",
    3e-3,
    lambda: backward(0, (-5, 0.9), lambda y, t: 4 * sin(16 * pi * t) - y, 0.7, 1.25, high=1),
    sde=scalar(0, "4*sin(16*pi*t) - y", 0.7),
    horizon=1.25,
    payoff=pays("feynman_kac", domain="y < 0.9", boundary=1, terminal=0),
)
add(
    "barrier that steps down",
    3e-3,
    lambda: backward(
        0,
        (-6, 1.2),
        0,
        1,
        0.43,
        lambda y, t: np.where(y > 0.5, 1, hit_by(0.47, np.maximum(0.5 - y, 0), 0)),
        high=1,
    ),
    sde=scalar(0, 0, 1),
    horizon=0.9,
    payoff=pays("feynman_kac", domain="y < 1.2 - 0.7*(t > 0.43)", boundary=1, terminal=0),
)
add(
    "close to the edge",
    2e-3,
    lambda: 0.013 * (1.7 - 0.013) / 0.64,
    sde=scalar(0.013, 0, 0.8),
    horizon="inf",
    payoff=pays("exit_time", domain="0 < y < 1.7"),
)
add(
    "two scales",
    3e-3,
    lambda: hot_side(0.3, 0.65),
    sde=custom({"a": 300, "b": 0.0065}, {}, {"a": 1000, "b": 0.01}),
    horizon="inf",
    payoff=pays("feynman_kac", domain="0 < a < 1000 and 0 < b < 0.01", boundary="b >= 0.01"),
)

# A pole in the drift: inside the domain, and on its edge.
add(
    "radius of a disc",
    3e-3,
    lambda: (1 - 0.3**2) / 2,
    sde=scalar(0.3, "0.5/y", 1),
    horizon="inf",
    payoff=pays("exit_time", domain="y < 1"),
)
add(
    "weak push from zero",
    2e-2,
    lambda: 0.3**0.5,  # the scale function
    sde=scalar(0.3, "0.25/y", 1),
    horizon="inf",
    payoff=pays("feynman_kac", domain="0 < y < 1", boundary="y > 0.5"),
)
