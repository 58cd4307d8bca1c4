"""Stationary values with slow parts, jumps, walls and statistics."""

import math

from scipy import stats

from validation.problems.base import custom, pays, scalar
from validation.problems.together.parts import (
    CIR,
    VASICEK,
    add,
    at,
    at_rate,
    counts,
    table,
    walk,
    when,
)

add(
    "a slow count in the long run",
    0.03,
    lambda: 4.0,
    payoff=pays("stationary", value="n"),
    sde=counts({"n": 0}, at_rate(4e-6, n="n + 1"), at_rate("1e-6*n", n="n - 1")),
)
add(
    "slow logistic wear",
    0.03,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 2, "w": 0.02}, {"y": "1.4*(2 + w - y)", "w": "0.02*w*(1 - w)"}, {"y": 1.1}),
)
add(
    "a forcing that fades",
    0.01,
    lambda: 2.0,
    payoff=pays("stationary", value="y"),
    sde=scalar(2, "2 + 3*exp(-0.02*t) - y", 0.7),
)
add(
    "a clock that switches late",
    0.01,
    lambda: 5.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 2, "c": 0}, {"y": "2 + 3*(c > 40) - y", "c": 1}, {"y": 0.4}),
)
add(
    "a late jump of the level",
    0.01,
    lambda: 5.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 2, "m": 2}, {"y": "m - y"}, {"y": 0.4}, jumps=[at([30], m=5)]),
)
add(
    "a slow exchange",
    0.05,
    lambda: 3.0,
    payoff=pays("stationary", value="a"),
    sde=custom(
        {"a": 0, "b": 0}, {"a": "b - a + 0.002*(3 - a)", "b": "a - b"}, {"a": 0.1, "b": 0.1}
    ),
)
add(
    "a renewal in the long run",
    0.005,
    lambda: 0.5 - 0.25 / 2,
    payoff=pays("stationary", value="y"),
    sde=walk(0, 1, 0.5, when("y >= 1", y=0)),
)
add(
    "a reflected queue's long-run tail",
    0.03,
    lambda: [0.64, 0.64 * math.log(10)],
    sde=scalar(0.1, -0.5, 0.8, reflect={"y": [0, "inf"]}),
    payoff=pays("stationary", value="y"),
    statistics=["sd", "quantile(0.9)"],
)
add(
    "a long-run variance by the pull",
    0.002,
    lambda: -0.04 / 2 / 0.49,
    sde=VASICEK,
    payoff=pays("stationary", value="x"),
    statistics=["variance"],
    derivative="sde.kappa",
)
add(
    "shot noise in the long run",
    0.02,
    lambda: stats.gamma.ppf([0.1, 0.9], 2, scale=0.5),
    sde=scalar(9, "-0.7*y", 0, jumps=[at_rate(1.4, y="y + exponential(0.5)")]),
    payoff=pays("stationary", value="y"),
    statistics=["quantile(0.1)", "quantile(0.9)"],
)
add(
    "a busy queue in the long run",
    0.1,
    lambda: 0.85 / 0.15,
    sde=counts({"n": 0}, at_rate(0.85, n="n + 1"), at_rate("n > 0", n="n - 1")),
    payoff=pays("stationary", value="n"),
)
add(
    "restarts in the long run",
    0.005,
    lambda: 0.8 / math.sqrt(0.6),
    sde=walk(0, 0, 0.8, at_rate(0.3, y=0)),
    payoff=pays("stationary", value="abs(y)"),
)
add(
    "a switch in the long run by its rate",
    0.005,
    lambda: 0.7 / 1.1**2,
    parameters={"a": 0.4},
    sde=counts({"on": 0}, at_rate("a*(1 - on)", on=1), at_rate("0.7*on", on=0)),
    payoff=pays("stationary", value="on"),
    derivative="parameters.a",
)
add(
    "a square-root law's low quantile",
    5e-4,
    lambda: stats.gamma.ppf(0.2, 0.56, scale=0.25 / 1.4),
    sde=CIR,
    payoff=pays("stationary", value="x"),
    statistics=["quantile(0.2)"],
)

add(
    "a long run under a stepped drift",
    0.005,
    lambda: 0.32 / 0.5 - 0.32 / 1.1,
    sde=scalar(0.3, "f(y)", 0.8),
    tables=table([-100, 0], [1.1, -0.5], "previous"),
    payoff=pays("stationary", value="y"),
)
add(
    "a long run between two walls",
    0.003,
    lambda: stats.truncexpon.std(1.2 / 0.64, scale=0.64),
    sde=scalar(1.1, -0.5, 0.8, reflect={"y": [0, 1.2]}),
    payoff=pays("stationary", value="y"),
    statistics=["sd"],
)
add(
    "a long run under a rare regime",
    0.02,
    lambda: 10 * 0.002 / 0.022,
    sde=custom(
        {"y": 0, "m": 0},
        {"y": "m - y"},
        {"y": 0.8},
        jumps=[at_rate("0.002*(m < 5)", m=10), at_rate("0.02*(m > 5)", m=0)],
    ),
    payoff=pays("stationary", value="y"),
)
add(
    "a long run with rare large shocks",
    0.02,
    lambda: 0.003 * 50 / 0.7,
    sde=scalar(0, "-0.7*y", 0.8, jumps=[at_rate(0.003, y="y + 50")]),
    payoff=pays("stationary", value="y"),
)
add(
    "a late change away from the start",
    0.01,
    lambda: 7.5,
    payoff=pays("stationary", value="y"),
    sde=scalar(0, "10 - y - max(y - 5, 0)*(1 + tanh(t - 100))/2", 0.5),
)
add(
    "a switch after slow wear",
    0.02,
    lambda: 0.0,
    payoff=pays("stationary", value="y"),
    sde=custom(
        {"y": 0, "w": 0, "g": 1},
        {"y": "g - y", "w": 0.01},
        {"y": 0.5, "w": 0.01},
        jumps=[when("w >= 1 and g > 0.5", g=0)],
    ),
)
add(
    "a switch after slow warming",
    0.02,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom(
        {"y": 1, "w": 0, "g": 1},
        {"y": "g - y", "w": "0.02*(6 - w)"},
        {"y": 0.5},
        jumps=[when("w >= 5 and g < 2", g=3)],
    ),
)
add(
    "a switch after many shocks",
    0.02,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom(
        {"y": 1, "n": 0, "g": 1},
        {"y": "g - y"},
        {"y": 0.5},
        jumps=[at_rate(1, n="n + 1"), when("n >= 150 and g < 2", g=3)],
    ),
)
add(
    "a drift that many shocks switch",
    0.02,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom(
        {"y": 1, "n": 0}, {"y": "1 + 2*(n >= 150) - y"}, {"y": 0.5}, jumps=[at_rate(1, n="n + 1")]
    ),
)
add(
    "a drift that slow growth switches",
    0.02,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom(
        {"y": 1, "w": 0.01}, {"y": "1 + 2*(w > 5) - y", "w": "0.05*w*(1 - w/10)"}, {"y": 0.5}
    ),
)
add(
    "a table of a noisy age",
    0.02,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    tables=table([0, 90, 120], [1, 1, 3]),
    sde=custom({"y": 1, "w": 0}, {"y": "f(w) - y", "w": 1}, {"y": 0.5, "w": 0.7}),
)
add(
    "one rare switch for good",
    0.02,
    lambda: 3.0,
    payoff=pays("stationary", value="y"),
    sde=custom({"y": 1, "g": 1}, {"y": "g - y"}, {"y": 0.5}, jumps=[at_rate(0.003, g=3)]),
)
add(
    "a late change of the noise",
    0.01,
    lambda: 0.9**2 / 2,
    payoff=pays("stationary", value="y^2"),
    sde=scalar(0, "-y", "0.3 + 0.6/(1 + exp(70 - t))"),
)
add(
    "a late change of a rate",
    0.05,
    lambda: 7.0,
    payoff=pays("stationary", value="n"),
    sde=counts({"n": 0}, at_rate(7, n="n + 1"), at_rate("n*(1 + (t < 60))", n="n - 1")),
)
add(
    "a noisy timer's doses",
    0.02,
    lambda: 1 / 2.5 / 0.4,
    payoff=pays("stationary", value="c"),
    sde=custom(
        {"c": 0, "age": 0},
        {"c": "-0.4*c", "age": 1},
        {"age": 0.3},
        jumps=[when("age >= 2.5", age=0, c="c + 1")],
    ),
)
add(
    "the gap to a ladder in the long run",
    0.005,
    lambda: 0.375,
    payoff=pays("stationary", value="y - m"),
    sde=walk(0, 1, 0.5, when("y >= m + 1", m="m + 1"), m=0),
)
add(
    "a spread between two wanderers",
    0.005,
    lambda: (0.25 + 0.09) / 2.8,
    payoff=pays("stationary", value="(a - b)^2"),
    sde=custom({"a": 0, "b": 1}, {"a": "0.7*(b - a)", "b": "0.7*(a - b)"}, {"a": 0.5, "b": 0.3}),
)
add(
    "a damped ringing in the long run",
    0.01,
    lambda: 2.0,
    payoff=pays("stationary", value="y"),
    sde=custom(
        {"y": 0, "a": 1, "b": 0},
        {"y": "2 + a*tanh(y) - y", "a": "3*b", "b": "-3*a - 0.3*b"},
        {"y": 0.5},
    ),
)
