"""Models with jumps, whose answers come from series, transforms and master equations."""

from functools import partial
from math import exp, expm1, log, sqrt
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm, poisson

from validation.problems.base import add as add_to
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.papers import heston_call
from validation.solvers import backward, black, master_equation, poisson_mixture

add = partial(add_to, "jumps", horizon=0.7)
T = 0.7
WALK = {"model": "brownian", "x0": 0.3}
CRASHES = {"jump_rate": 1.3, "jump_mean": -0.2, "jump_sd": 0.25}
MERTON = gbm(96, 0.03, 0.2) | {"model": "merton"} | CRASHES
GROWTH = expm1(-0.2 + 0.25**2 / 2)
TYPED = gbm(
    96,
    0.03 - 1.3 * GROWTH,
    0.2,
    jumps=[{"rate": 1.3, "update": {"x1": "x1*exp(normal(-0.2, 0.25))"}}],
)
CALL = pays("vanilla", strike=101)


def jump(trigger: str, value: Any, **update: Any) -> dict[str, Any]:
    return {trigger: value, "update": update}


def counts(state: dict[str, int], *jumps: Any) -> dict[str, Any]:
    return {"model": "custom", "state": state, "jumps": list(jumps)}


def merton(spot: float = 96, rate: float = 1.3) -> float:
    mean = spot * exp((0.03 - rate * GROWTH) * T)
    return poisson_mixture(
        rate * T, lambda n: black(mean * (1 + GROWTH) ** n, 0.04 * T + n * 0.25**2, 101)
    )


def bates(sd: float = 0.25) -> float:
    """Given the jumps, it is Heston's call from another start."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)

    def given(n: int) -> float:
        starts = 96 * np.exp(-1.3 * expm1(sd**2 / 2 - 0.2) * T - 0.2 * n + sd * sqrt(n) * nodes)
        calls = (heston_call(s, 101, T, 0, **VARIANCE) for s in starts)
        return weights @ list(calls) / weights.sum()

    return sum(poisson.pmf(n, 1.3 * T) * given(n) for n in range(8))


VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "xi": 0.5, "rho": -0.6}
add("merton off centre", 5e-3, merton, sde=MERTON, payoff=CALL)
add("merton typed", 0.03, merton, sde=TYPED, payoff=CALL)
add("merton by milstein", 0.03, merton, sde=TYPED, payoff=CALL, scheme="milstein")
add(
    "merton's delta",
    3e-3,
    lambda: (merton(96.01) - merton(95.99)) / 0.02,
    sde=MERTON,
    payoff=CALL,
    derivative="sde.x0",
)
add(
    "by a typed rate",
    0.1,
    lambda: (merton(rate=1.31) - merton(rate=1.29)) / 0.02,
    parameters={"lam": 1.3},
    sde=gbm(
        96,
        f"0.03 - lam*{GROWTH}",
        0.2,
        jumps=[jump("rate", "lam", x1="x1*exp(normal(-0.2, 0.25))")],
    ),
    payoff=CALL,
    derivative="parameters.lam",
)
BATES = {"model": "bates", "s0": 96, **VARIANCE, **CRASHES}
add("bates", 0.02, bates, sde=BATES, payoff=CALL)
add(
    "bates by the size of jumps",
    0.05,
    lambda: (bates(0.255) - bates(0.245)) / 0.01,
    sde=BATES,
    payoff=CALL,
    derivative="sde.jump_sd",
)
add("bates' mean", 0.05, lambda: 96, sde=BATES, payoff=pays("european", value="s"))
add(
    "merton's average",
    0.05,
    lambda: 96 * expm1(0.03 * T) / (0.03 * T),
    sde=MERTON,
    payoff=pays("asian", strike=0),
)
add(
    "merton on dates",
    0.05,
    lambda: 96 * np.exp(0.03 * T * np.arange(1, 6) / 5).mean(),
    sde=MERTON,
    payoff=pays("asian", strike=0, dates=5),
)
add(
    "a cdf with jumps",
    2e-3,
    lambda: poisson_mixture(2 * T, lambda n: norm.cdf([-1, 0.4, 1], 0.3 - 0.5 * n, sqrt(T))),
    sde=WALK | {"jumps": [jump("rate", 2, x1="x1 - 0.5")]},
    payoff=pays("cdf", of="x", at=[-1, 0.4, 1]),
)
add(
    "a knock-out by default",
    0.03,
    lambda: (
        exp(-0.6 * T)
        * backward(
            log(96),
            (log(88), 7),
            0.03 - 0.02,
            0.2,
            T,
            lambda x, t: np.maximum(np.exp(x) - 101, 0),
            low=0,
        )
    ),
    sde=gbm(96, 0.03, 0.2, jumps=[jump("rate", 0.6, x1="x1/100")]),
    payoff=pays("barrier", strike=101, barrier=88),
)
add(
    "a dividend",
    0.02,
    lambda: black(96 * 0.93 * exp(0.03 * T), 0.04 * T, 101),
    sde=gbm(96, 0.03, 0.2, jumps=[jump("at", [0.23], x1="0.93*x1")]),
    payoff=CALL,
)
add(
    "a dose at the horizon",
    3e-3,
    lambda: sum(exp(-1.3 * (T - T * n / 3)) for n in (1, 2, 3)),
    sde=scalar(0, "-1.3*y", 0.4, jumps=[jump("at", 3, y="y + uniform(0, 2)")]),
    payoff=mean_of("y"),
)
add(
    "shot noise",
    2e-3,
    lambda: ((1 + 0.4 * exp(-1.3 * T)) / 1.4) ** (3 / 1.3),
    sde=custom({"y": 0}, {"y": "-1.3*y"}, {}, jumps=[jump("rate", 3, y="y + exponential(0.4)")]),
    payoff=mean_of("exp(-y)"),
)
add(
    "a shared draw",
    5e-3,
    lambda: 2 * T,
    sde=counts(
        {"a": 0, "b": 0}, jump("rate", 2, a="a + z", b="b + z") | {"draws": {"z": "normal(0, 1)"}}
    ),
    payoff=mean_of("a*b"),
)
add(
    "a seasonal rate",
    5e-3,
    lambda: 3 * T + 2 * (1 - np.cos(9 * T)) / 9,
    sde=counts({"n": 0}, jump("rate", "3 + 2*sin(9*t)", n="n + 1")),
    payoff=mean_of("n"),
)
add(
    "a rate that opens",
    5e-3,
    lambda: 5 * (T - 0.31),
    sde=counts({"n": 0}, jump("rate", "5*(t > 0.31)", n="n + 1")),
    payoff=mean_of("n"),
)
add(
    "default at a noisy rate",
    2e-3,
    lambda: backward(0.3, (-6, 6), 0, 1, T, 1, potential=lambda x, t: 2 * x**2),
    sde=custom({"y": 0.3, "alive": 1}, {}, {"y": 1}, jumps=[jump("rate", "2*y^2", alive=0)]),
    payoff=mean_of("alive"),
)
add(
    "a square-root rate",
    5e-3,
    lambda: 0.8 * T - 0.5 * -expm1(-1.5 * T) / 1.5,
    sde=custom(
        {"y": 0.3, "n": 0},
        {"y": "1.5*(0.8 - y)"},
        {"y": "1.3*sqrt(y)"},
        jumps=[jump("rate", "y", n="n + 1")],
    ),
    payoff=mean_of("n"),
)
add(
    "a telegraph",
    2e-3,
    lambda: -expm1(-4 * T) / 4,
    sde=custom({"y": 0, "u": 1}, {"y": "u"}, {}, jumps=[jump("rate", 2, u="-u")]),
    payoff=mean_of("y"),
)
add(
    "two regimes",
    3e-3,
    lambda: 0.04 * T + 0.6 * (T / 2 + expm1(-6 * T) / 12),
    sde=custom(
        {"y": 0, "wild": 0}, {}, {"y": "0.2 + 0.6*wild"}, jumps=[jump("rate", 3, wild="1 - wild")]
    ),
    payoff=mean_of("y^2"),
)
LOGISTIC = [(lambda n: 2 * n, 1), (lambda n: n + 0.05 * n * (n - 1), -1)]
COLONY = counts(
    {"n": 3}, jump("rate", "2*n", n="n + 1"), jump("rate", "n + 0.05*n*(n - 1)", n="n - 1")
)
add(
    "extinction",
    1e-3,
    lambda: master_equation(3, 150, LOGISTIC, 3.1)[0],
    sde=COLONY,
    payoff=pays("digital", set="n < 1"),
    horizon=3.1,
)
add(
    "the time a colony lasts",
    5e-3,
    lambda: quad(lambda t: 1 - master_equation(3, 100, LOGISTIC, t)[0], 0, 3.1)[0],
    sde=COLONY,
    payoff=pays("exit_time", domain="n > 0"),
    horizon=3.1,
)
add(
    "a peak count",
    2e-3,
    lambda: master_equation(3, 9, [(lambda n, r=r: r(n) * (n < 8), c) for r, c in LOGISTIC], T)[8],
    sde=COLONY,
    payoff=pays("path", value="highest(n) >= 8"),
)
add(
    "a count by leaps",
    0.3,
    lambda: 5000 * np.array([-expm1(-2 * 0.2), -expm1(-2 * T)]),
    sde=counts({"n": 0}, jump("rate", 1e4, n="n + 1"), jump("rate", "2*n", n="n - 1")),
    payoff=pays("european", value="n", times=[0.2, T]),
)
add(
    "leaps that run out",
    0.01,
    lambda: 300 * exp(-8 * T),
    sde=counts({"n": 300}, jump("rate", "8*n", n="n - 1")),
    payoff=mean_of("n"),
    estimator="leaps",
)
add(
    "a count that is reset",
    3e-3,
    lambda: poisson_mixture(9 * T, lambda n: n % 4),
    sde=counts({"n": 0}, jump("rate", 9, n="n + 1"), jump("when", "n >= 4", n=0)),
    payoff=mean_of("n"),
)
add(
    "renewals of a walk",
    5e-3,
    lambda: sum(2 * norm.sf((0.5 + 0.8 * k) / sqrt(T)) for k in range(20)),
    sde=custom({"y": 0.3, "n": 0}, {}, {"y": 1}, jumps=[jump("when", "y >= 0.8", y=0, n="n + 1")]),
    payoff=mean_of("n"),
)
add(
    "paid where it lands",
    3e-3,
    lambda: 1.4,
    sde=counts({"y": 0.3}, jump("rate", 2, y="y + exponential(0.4)")),
    payoff=pays("feynman_kac", domain="y < 1", boundary="y"),
    horizon="inf",
)
add(
    "an endless annuity",
    0.01,
    lambda: 2 / 0.7**2,
    sde=counts({"n": 0}, jump("rate", 2, n="n + 1")),
    payoff=pays("feynman_kac", domain="n > -1", source="n", discount_rate=0.7),
    horizon="inf",
)
