"""Steps that err by more than the noise, and payoffs that few paths meet."""

from numpy import exp, sqrt
from scipy.stats import ncx2, norm

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.equations import add

add(
    "quiet decay",
    5e-3,
    lambda: norm.sf(0.401, exp(-1.3 * 0.7), 0.003 * sqrt((1 - exp(-2.6 * 0.7)) / 2.6)),
    sde=scalar(1, "-1.3*y", 0.003),
    scheme="euler",
    horizon=0.7,
    payoff=pays("digital", set="y > 0.401"),
)
add(
    "quiet growth",
    1e-4,
    lambda: 1 / (1 + 9 * exp(-2.1 * 1.3)) - 0.62,  # the noise adds less than 1e-6
    sde=scalar(0.1, "2.1*y*(1 - y)", 1e-4),
    horizon=1.3,
    payoff=pays("vanilla", strike=0.62),
)
add(
    "quiet gap",
    3e-3,
    lambda: 1.0,  # the gap ends at 0.403, twelve deviations above the level
    sde=custom({"a": 1, "b": 0}, {"a": "1.3*(b - a)"}, {"a": [1, 0.002], "b": [1, 0]}),
    scheme="euler",
    horizon=0.7,
    payoff=pays("digital", set="a - b > 0.388"),
)
add(
    "quiet passage",
    2e-3,
    lambda: 0.02 / 1.3,
    sde=scalar(0, 1.3, 0.001),
    horizon=0.7,
    payoff=pays("path", value="integral(0.41 < y < 0.43)"),
)
add(
    "drift into a wall",
    2e-3,
    lambda: 1 / 40,  # the stationary law is exponential
    sde=scalar(0.3, -20, 1, reflect={"y": [0, "inf"]}),
    horizon=2.3,
    payoff=mean_of("y"),
)
add(
    "narrow kernel",
    1e-2,
    lambda: norm.pdf(0.9, 0.2, sqrt(0.7)),
    sde=scalar(0.2, 0, 1),
    horizon=0.7,
    payoff=mean_of("exp(-(y - 0.9)^2/2e-8)/sqrt(2e-8*pi)"),
)
add(
    "mass near zero",
    5e-3,
    lambda: ncx2(0.08, 0.08 / (exp(0.35) - 1)).cdf(0.002 / (1 - exp(-0.35))),
    sde=scalar(0.04, "0.5*(0.04 - y)", "sqrt(y)"),
    horizon=0.7,
    payoff=pays("digital", set="y < 0.001"),
)
