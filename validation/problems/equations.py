"""Payoffs on the final state, for coefficients that are rough, stiff or vary in time."""

from functools import partial

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import ncx2, norm

from validation.problems import base
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.papers import call, heston_call
from validation.solvers import backward, linear_moments

add = partial(base.add, "equations")

# What varies in time.
add(
    "earnings day",
    0.02,
    lambda: call(93, 97, 0, sqrt(0.0484 + (1.21 - 0.0484) * 0.004 / 0.7), 0.7),
    sde=scalar(93, 0, "if(0.413 < t < 0.417, 1.1, 0.22)*y"),
    horizon=0.7,
    payoff=pays("vanilla", strike=97),
)
add(
    "drug bolus",
    2e-3,
    lambda: quad(lambda t: 40 * exp(-(((t - 2.37) / 0.01) ** 2) - 0.3 * (6.5 - t)), 2.2, 2.5)[0],
    sde=scalar(0, "40*exp(-((t - 2.37)/0.01)^2) - 0.3*y", "0.2*y"),
    horizon=6.5,
    payoff=mean_of("y"),
)
add(
    "current pulse",
    0.01,
    lambda: -65 + 300 * (exp(-0.68) - exp(-0.69)),
    sde=scalar(-65, "(-65 - y + 300*(t > 13.1)*(t < 13.2))/10", 0.7),
    horizon=20,
    payoff=mean_of("y"),
)
add(
    "seasonal growth",
    2e-3,
    lambda: 1.3 * exp(0.05 * 4 + 0.9 * 4 / 2),
    sde=scalar(1.3, "(0.05 + 0.9*sin(4*pi*t)^2)*y", "0.03*y"),
    horizon=4,
    payoff=mean_of("y"),
)
add(
    "mains hum",
    1e-3,
    lambda: linear_moments([0.1], [[-2]], [[0]], 0.64, lambda t: 9 * cos(100 * pi * t))[0][0],
    sde=scalar(0.1, "9*cos(100*pi*t) - 2*y", 0.2),
    horizon=0.64,
    payoff=mean_of("y"),
)
add(
    "stepped rates",
    3e-3,
    lambda: 2 * exp(0.03 * (0.7 + 2 * 0.7 + 3 * 0.7 + 4 * 0.2)),
    sde=scalar(2, "0.03*ceil(t/0.7)*y", "0.25*y"),
    horizon=2.3,
    payoff=mean_of("y"),
)
add(
    "last minute noise",
    3e-3,
    lambda: norm.sf(0.2 / sqrt(0.01 * 1.282 + 9.61 * 0.018)),
    sde=scalar(0.3, 0, "0.1 + 3*(t > 1.282)"),
    horizon=1.3,
    payoff=pays("digital", set="y > 0.5"),
)
add(
    "chirp",
    3e-3,
    lambda: quad(lambda t: 3 * sin(20 * t * t) * exp(t - 1.7), 0, 1.7, limit=500)[0],
    sde=scalar(0, "3*sin(20*t^2) - y", 0.4),
    horizon=1.7,
    payoff=mean_of("y"),
)
add(
    "brownian bridge",
    2e-3,
    lambda: 0.3 * 0.05 + 0.8 * 0.95,
    sde=scalar(0.3, "(0.8 - y)/(1 - t)", 1),
    horizon=0.95,
    payoff=mean_of("y"),
)
add(
    "tightening trap",
    1e-3,
    lambda: linear_moments([1.2], lambda t: [[-8 * t * t]], [[0.9]], 3.1)[1][0, 0],
    sde=scalar(1.2, "-8*t^2*y", 0.9),
    horizon=3.1,
    payoff=mean_of("y^2"),
)

# Jumps and kinks.
add(
    "dry friction",
    3e-3,
    lambda: backward(0.4, (-6, 6), lambda y, t: -1.5 * np.sign(y), 0.8, 1.9, lambda y, t: y * y),
    sde=scalar(0.4, "-1.5*sign(y)", 0.8),
    horizon=1.9,
    payoff=mean_of("y^2"),
)
add(
    "dividend threshold",
    4e-3,
    lambda: backward(
        1.1, (-7, 9), lambda y, t: 0.6 - 1.4 * (y > 1.302), 0.9, 2.2, lambda y, t: y > 1
    ),
    sde=scalar(1.1, "0.6 - 1.4*(y > 1.302)", 0.9),
    horizon=2.2,
    payoff=pays("digital", set="y > 1"),
)
add(
    "two media",
    6e-3,
    lambda: backward(
        0.15,
        (-6.001, 9.999),
        0,
        lambda y, t: 0.6 + 0.9 * (y > 0),
        0.7,
        lambda y, t: abs(y),
        points=8001,
    ),
    sde=scalar(0.15, 0, "if(y > 0, 1.5, 0.6)"),
    horizon=0.7,
    payoff=mean_of("abs(y)"),
)
add(
    "regime volatility",
    0.05,
    lambda: backward(
        97,
        (0.05, 400.05),
        0,
        lambda y, t: (0.17 + 0.2 * (y < 90)) * y,
        1.3,
        lambda y, t: np.maximum(95 - y, 0),
    ),
    sde=scalar(97, 0, "(0.17 + 0.2*(y < 90))*y"),
    horizon=1.3,
    payoff=pays("vanilla", strike=95, side="put"),
)
add(
    "staircase",
    5e-3,
    lambda: backward(
        0.3, (-6.001, 5.999), lambda y, t: -np.floor(y), 0.8, 1.4, lambda y, t: y, points=6001
    ),
    sde=scalar(0.3, "-floor(y)", 0.8),
    horizon=1.4,
    payoff=mean_of("y"),
)
add(
    "capped volatility",
    0.02,
    lambda: backward(
        50,
        (0, 300),
        0,
        lambda y, t: np.minimum(0.4 * y, 21),
        0.9,
        lambda y, t: np.maximum(y - 55, 0),
    ),
    sde=scalar(50, 0, "min(0.4*y, 21)"),
    horizon=0.9,
    payoff=pays("vanilla", strike=55),
)
add(
    "hyperbolic noise",
    5e-3,
    lambda: 1.16 * exp(0.49 * 0.7) - 1,
    sde=scalar(0.4, 0, "0.7*sqrt(1 + y^2)"),
    horizon=0.7,
    payoff=mean_of("y^2"),
)

# Roots.
add(
    "wright and fisher",
    1e-3,
    lambda: 0.23 * 0.77 * exp(-1.3),
    sde=scalar(0.23, 0, "sqrt(y*(1 - y))"),
    horizon=1.3,
    payoff=mean_of("y*(1 - y)"),
)
add(
    "branching process",
    5e-3,
    lambda: exp(-2 * 0.6 * 0.3 / (1 - exp(-0.3 * 1.7))),
    sde=scalar(0.6, "0.3*y", "sqrt(y)"),
    horizon=1.7,
    payoff=pays("digital", set="y <= 0"),
)
add(
    "heston by hand",
    0.03,
    lambda: heston_call(100, 104, 0.7, 0.02, 0.05, 1.2, 0.04, 0.5, -0.6),
    sde=custom(
        {"S": 100, "v": 0.05},
        {"S": "0.02*S", "v": "1.2*(0.04 - v)"},
        {"S": "sqrt(v)*S", "v": "0.5*sqrt(v)"},
        correlation=-0.6,
    ),
    horizon=0.7,
    payoff=pays("vanilla", underlying="S", strike=104, discount_rate=0.02),
)
add(
    "gene expression",
    0.1,
    lambda: (expm(7.5 * np.array([[-0.9, 0, 12], [2.5, -0.35, 0], [0, 0, 0]])) @ [3, 0, 1])[1],
    sde=custom(
        {"m": 3, "p": 0},
        {"m": "12 - 0.9*m", "p": "2.5*m - 0.35*p"},
        {"m": ["sqrt(12)", "-sqrt(0.9*m)", 0, 0], "p": [0, 0, "sqrt(2.5*m)", "-sqrt(0.35*p)"]},
    ),
    horizon=7.5,
    payoff=mean_of("p"),
)
add(
    "endemic infection",
    0.2,
    lambda: backward(
        14,
        (0, 200),
        lambda y, t: 0.6 * y * (1 - y / 200) - 0.35 * y,
        lambda y, t: sqrt(0.6 * y * (1 - y / 200) + 0.35 * y),
        13,
        lambda y, t: y,
        low=0,
    ),
    sde=scalar(14, "0.6*y*(1 - y/200) - 0.35*y", "sqrt(0.6*y*(1 - y/200) + 0.35*y)"),
    horizon=13,
    payoff=mean_of("y"),
)
add(
    "elastic variance",
    3e-3,
    lambda: backward(
        1.2, (0, 24), 0, lambda y, t: 0.9 * y**0.6, 1.6, lambda y, t: np.maximum(1 - y, 0), low=1
    ),
    sde=scalar(1.2, 0, "0.9*y^0.6"),
    horizon=1.6,
    payoff=pays("vanilla", strike=1, side="put"),
)

# Steps that are unstable when long.
add(
    "quartic trap",
    2e-3,
    lambda: backward(2.7, (-6, 6), lambda y, t: -(y**3), 1.3, 2.1, lambda y, t: y * y),
    sde=scalar(2.7, "-y^3", 1.3),
    horizon=2.1,
    payoff=mean_of("y^2"),
)
add(
    "ginzburg and landau",
    3e-3,
    lambda: backward(
        0.2, (0, 9), lambda y, t: 1.5 * y - y**3, lambda y, t: 0.9 * y, 3.3, lambda y, t: y
    ),
    sde=scalar(0.2, "1.5*y - y^3", "0.9*y"),
    horizon=3.3,
    payoff=mean_of("y"),
)
add(
    "logistic growth",
    0.5,
    lambda: backward(
        7, (0, 1500), lambda y, t: 1.8 * y * (1 - y / 420), lambda y, t: 0.35 * y, 9, lambda y, t: y
    ),
    sde=scalar(7, "1.8*y*(1 - y/420)", "0.35*y"),
    horizon=9,
    payoff=mean_of("y"),
)
add(
    "three halves",
    1e-3,
    lambda: backward(
        0.3,
        (0, 12),
        lambda y, t: 4 * y * (0.5 - y),
        lambda y, t: 1.1 * y**1.5,
        1.4,
        lambda y, t: y,
        points=8001,
    ),
    sde=scalar(0.3, "4*y*(0.5 - y)", "1.1*y^1.5"),
    horizon=1.4,
    payoff=mean_of("y"),
)
add(
    "phase locking",
    3e-3,
    lambda: backward(0.7, (-20, 30), lambda y, t: 1.1 - 3 * sin(y), 1.2, 4.3, lambda y, t: cos(y)),
    sde=scalar(0.7, "1.1 - 3*sin(y)", 1.2),
    horizon=4.3,
    payoff=mean_of("cos(y)"),
)
add(
    "ringing circuit",
    5e-3,
    lambda: linear_moments([0.6, 0], [[0, 1], [-30, -0.7]], [[0], [1.1]], 4.7)[0][0],
    sde=custom({"q": 0.6, "i": 0}, {"q": "i", "i": "-30*q - 0.7*i"}, {"i": 1.1}),
    horizon=4.7,
    payoff=mean_of("q"),
)
add(
    "undamped spring",
    0.01,
    lambda: 0.64 + 0.09 * 6.1,
    sde=custom({"q": 0.8, "p": 0}, {"q": "p", "p": "-q"}, {"p": 0.3}),
    horizon=6.1,
    payoff=mean_of("q^2 + p^2"),
)
add(
    "fast and slow",
    2e-3,
    lambda: linear_moments([1, 0.2], [[-90, 88], [1, -1.5]], [[2, 0], [0, 0.3]], 1.3)[0][0],
    sde=custom({"a": 1, "b": 0.2}, {"a": "88*b - 90*a", "b": "a - 1.5*b"}, {"a": 2, "b": 0.3}),
    horizon=1.3,
    payoff=mean_of("a"),
)
add(
    "duffing at rest",
    5e-3,
    lambda: (
        quad(lambda q: q * q * exp(q * q - q**4 / 2), -5, 5)[0]
        / quad(lambda q: exp(q * q - q**4 / 2), -5, 5)[0]
    ),
    sde=custom({"q": 0.9, "p": 0}, {"q": "p", "p": "q - q^3 - p"}, {"p": 1}),
    horizon=13,
    payoff=mean_of("q^2"),
)
add(
    "wild call",
    0.5,
    lambda: call(80, 110, 0.01, 1.1, 2.3),
    sde=gbm(80, 0.01, 1.1),
    horizon=2.3,
    payoff=pays("vanilla", strike=110, discount_rate=0.01),
)
add(
    "bessel",
    3e-3,
    lambda: ncx2(2.2, 0.5**2 / 0.7).expect(lambda square: sqrt(0.7 * square)),
    sde=scalar(0.5, "0.6/y", 1),
    horizon=0.7,
    payoff=mean_of("y"),
)

# Time in disguise.
add(
    "a clock as a component",
    3e-3,
    lambda: linear_moments([0], [[-1]], [[0]], 1, lambda t: 5 * sin(8 * pi * t))[0][0],
    sde=custom({"y": 0, "s": 0}, {"y": "5*sin(8*pi*s) - y", "s": 1}, {"y": 0.3}),
    payoff=mean_of("y"),
)
