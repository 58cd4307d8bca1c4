"""Rare and large outcomes beside common ones."""

import math

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import (
    IDLE,
    LAW,
    STOCK,
    T,
    add,
    add_relative,
    add_walk,
    call,
    normal,
    price,
    quad,
    reaches,
    slope,
    table,
    walk,
    when,
)

# Rare outcomes beside common ones.

add_relative(
    "two rare outputs",
    0.03,
    lambda: [LAW.cdf(25), LAW.mean(), LAW.sf(600)],
    sde=STOCK,
    horizon=1.3,
    payoff=pays("european", value={"low": "x < 25", "mean": "x", "high": "x > 600"}),
)
add_relative(
    "a rare output's spread",
    0.03,
    lambda: [LAW.std(), math.sqrt(LAW.cdf(25))],
    sde=STOCK,
    horizon=1.3,
    payoff=pays("european", value={"mean": "x", "low": "x < 25"}),
    statistics=["sd"],
)
add_relative(
    "a rare output's slope",
    0.03,
    lambda: [math.exp(0.039), slope(lambda x0: price(x0, 0.03, 0.27, 1.3).cdf(25), 97)],
    sde=STOCK,
    horizon=1.3,
    payoff=pays("european", value={"mean": "x", "low": "x < 25"}),
    derivative="sde.x0",
)
add_walk(
    "a large rebate far away",
    0.1,
    lambda: (
        call(97, 0.03, 0.27, 1.3, 100)
        + 1e6 * reaches(math.log(97 / 22), 0.27**2 / 2 - 0.03, 0.27, 1.3)
    ),
    STOCK,
    pays("barrier", strike=100, barrier=22, rebate=1e6),
)

# Far penalties.

SURPLUS = scalar(87, 5, 19)
FAR = reaches(87, -5, 19, T)
AT_THE_END = normal(87 + 5 * T, 19 * T**0.5)
add_walk(
    "a far penalty at the horizon",
    0.4,
    lambda: AT_THE_END.mean() - 9e5 * AT_THE_END.cdf(0),
    SURPLUS,
    pays("feynman_kac", domain="y > -500", terminal="y - 9e5*(y < 0)"),
)
add_walk(
    "a far penalty on the way",
    0.3,
    lambda: 93.5 - 3e6 * quad(lambda s: normal.cdf(0, 87 + 5 * s, 19 * s**0.5), 0.01, T),
    SURPLUS,
    pays("feynman_kac", domain="y > -500", terminal="y", source="-3e6*(y < 0)"),
)
add_walk(
    "a far penalty on a sum",
    0.4,
    lambda: 93.5 - 4e5 * FAR,
    custom({"y": 50, "z": 37}, {"y": 5}, {"y": 19 * 0.6, "z": 19 * 0.8}),
    pays("feynman_kac", domain="y + z > 0", boundary=-4e5, terminal="y + z"),
)
add_walk(
    "a far penalty under a jump",
    0.4,
    lambda: 93.5 - 4e5 * FAR,
    SURPLUS | IDLE,
    pays("feynman_kac", domain="y > 0", boundary=-4e5, terminal="y"),
)
add_walk(
    "a far penalty on an extreme under a jump",
    0.4,
    lambda: 93.5 - 4e5 * FAR,
    SURPLUS | IDLE,
    pays("path", value="y - 4e5*(lowest(y) < 0)"),
)
add_walk(
    "a far penalty through a flag",
    0.4,
    lambda: 93.5 - 4e5 * FAR,
    walk(87, 5, 19, when("y <= 0 and hit < 1", hit=1), hit=0),
    mean_of("y - 4e5*hit"),
)
add_walk(
    "a far penalty as a jump",
    0.4,
    lambda: 93.5 - 4e5 * FAR,
    walk(87, 5, 19, when("y <= 0 and fine < 1", fine=4e5), fine=0),
    mean_of("y - fine"),
)
add_walk(
    "a far penalty with a slope under a jump",
    0.4,
    lambda: 93.5 - 2e5 * quad(lambda y: -y * AT_THE_END.pdf(y), -100, 0),
    SURPLUS | IDLE,
    mean_of("y + 2e5*min(y, 0)"),
)
add_walk(
    "a far penalty above, as the excess over a cap",
    0.4,
    lambda: 93.5 - 2e5 * quad(lambda y: (y - 187) * AT_THE_END.pdf(y), 187, 287),
    SURPLUS | IDLE,
    mean_of("y - 2e5*(y - min(y, 187))"),
)
add_walk(
    "a far penalty by the start",
    0.05,
    lambda: 1 - 4e5 * slope(lambda y: reaches(y, -5, 19, T), 87),
    SURPLUS,
    pays("feynman_kac", domain="y > 0", boundary=-4e5, terminal="y"),
    derivative="sde.state.y",
)
add(
    "a far penalty with no horizon",
    0.01,
    lambda: 1 - 1e4 * math.expm1(-2 * 0.4) / math.expm1(-2 * 5.4) * math.exp(-2 * 5),
    horizon="inf",
    sde=scalar(5, 1, 1),
    payoff=pays("feynman_kac", domain="0 < y < 5.4", boundary="if(y > 2, 1, -1e4)"),
)
add_walk(
    "a far penalty in a table",
    0.4,
    lambda: 93.5 - 9e5 * AT_THE_END.cdf(0),
    SURPLUS | IDLE,
    mean_of("y + f(y)"),
    tables=table([-1000, 0], [-9e5, 0], "previous"),
)
