"""Problems on which `auto` takes exact steps or Sobol points, with rare events among them."""

from functools import partial

import numpy as np

from validation.problems import base
from validation.problems.base import pays
from validation.problems.papers import CEV_CALL, GBM, KNOWN, cir_cdf, heston_call, lognormal_cdf

add = partial(base.add, "shortcuts")
BROKEN = {"v0": 0.03, "kappa": 0.7, "theta": 0.05, "xi": 0.9, "rho": -0.6}
LOW_CIR = {"x0": 0.04, "kappa": 0.5, "theta": 0.03, "sigma": 0.6}


def _known(name: str, eps: float) -> None:
    add(f"{name} to {eps:g}", eps, lambda: KNOWN[name].value, **KNOWN[name].spec)


for _name, _tolerances in {
    "gbm digital": (3e-3, 2e-5),
    "gbm digital, 3 assets": (2e-4,),
    "rare digital": (3e-4, 1e-5),
    "clark-cameron min": (2e-4,),
    "heston digital": (2e-4,),
    "cir digital": (1e-4,),
    "call": (0.1, 1e-4),
    "lookback": (1e-3,),
    "barrier": (0.05, 2e-4),
    "asian": (1e-5,),
    "basket barrier": (0.01,),
}.items():
    for _eps in _tolerances:
        _known(_name, _eps)


def broken_call(strike: float) -> float:
    return heston_call(100, strike, 2.3, 0, **BROKEN)


add(
    "one in a million",
    3e-7,
    lambda: 1 - lognormal_cdf(2.67),
    sde=GBM,
    payoff=pays("digital", set="x > 2.67"),
)
add("cev call", 1e-3, lambda: 5.88638, **CEV_CALL)
add(
    "distribution",
    3e-4,
    lambda: lognormal_cdf(np.array([0.6, 1, 1.3, 1.9])),
    sde=GBM,
    payoff=pays("cdf", of="x", at=[0.6, 1, 1.3, 1.9]),
)
add(
    "cir near zero",
    3e-4,
    lambda: cir_cdf(1e-4, **LOW_CIR),
    sde={"model": "cir", **LOW_CIR},
    payoff=pays("digital", set="x <= 1e-4"),
)
for _name, _eps, _right, _payoff in (
    (
        "digital",
        5e-4,
        lambda: (broken_call(106.99) - broken_call(107.01)) / 0.02,
        pays("digital", set="s > 107"),
    ),
    ("far call", 2e-3, lambda: broken_call(170), pays("vanilla", strike=170)),
    (
        "spread",
        0.01,
        lambda: broken_call(95) - broken_call(110),
        pays("european", value="min(max(s - 95, 0), 15)"),
    ),
):
    add(
        f"heston without feller, {_name}",
        _eps,
        _right,
        sde={"model": "heston", "s0": 100, **BROKEN},
        horizon=2.3,
        payoff=_payoff,
    )
