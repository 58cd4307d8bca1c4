"""Statistics beside a gap in the law, and on an exit time that many paths share."""

import math
from functools import partial

import numpy as np

from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import add, at_rate, normal, slope

HORIZON = 0.7


def shortfall_with_a_loss(chance: float, loss: float, spread: float, p: float) -> float:
    """Of a normal outcome around 0.2, to which a loss is added with some chance.

    It is the least value of q + E max(outcome − q, 0)/(1 − p).
    """
    q = np.linspace(-4 * spread, loss + 4 * spread, 40_001)

    def excess(mean: float) -> np.ndarray:
        z = (q - mean) / spread
        return spread * (normal.pdf(z) - z * normal.sf(z))

    return float((q + ((1 - chance) * excess(0.2) + chance * excess(0.2 + loss)) / (1 - p)).min())


for _name, _rate, _sigma in ("a wide", 0.072, 0.5), ("a narrow", 0.0725, 0.05):
    add(
        f"a shortfall just below the gap above {_name} law",
        0.02,
        partial(
            shortfall_with_a_loss,
            -math.expm1(-_rate * HORIZON),
            10,
            _sigma * math.sqrt(HORIZON),
            0.95,
        ),
        sde=custom(
            {"y": 0.2, "d": 0},
            {},
            {"y": _sigma},
            jumps=[at_rate(f"{_rate}*(1 - d)", y="y + 10", d=1)],
        ),
        horizon=HORIZON,
        payoff=mean_of("y"),
        statistics=["shortfall(0.95)"],
    )


def _shortfall_of_the_exit(speed: float) -> float:
    """The exit comes at the time u unless a jump comes first, and else at the horizon."""
    u = 0.8 / speed
    chance = math.exp(-0.9 * u)
    return ((chance - 0.1) * u + HORIZON * (1 - chance)) / 0.9


_BY_THE_SPEED = {"parameters": {"c": 1.3}, "derivative": "parameters.c", "horizon": HORIZON}
add(
    "the shortfall of a steady run's exit by its speed",
    0.025,
    lambda: slope(_shortfall_of_the_exit, 1.3),
    sde=scalar(0.2, "c", 0, jumps=[at_rate(0.9, y="y - 5")]),
    payoff=pays("exit_time", domain="y < 1"),
    statistics=["shortfall(0.1)"],
    **_BY_THE_SPEED,
)
add(
    "a quantile of a steady run's earnings by its speed",
    0.02,
    lambda: -0.8 / 1.3**2,
    sde=custom({"y": 0.2, "z": 0}, {"y": "c"}, {"z": 0.5}),
    payoff=pays("feynman_kac", source=1, domain="y < 1 and z < 0.5"),
    statistics=["quantile(0.6)"],
    **_BY_THE_SPEED,
)
