"""Models with jumps, with answers from a transform or the master equation."""

import numpy as np
from scipy.integrate import quad

from validation.drawn.drawn import Drawn, Rng, decades, one_of, posed, unit
from validation.solvers import master_equation


def draw(rng: Rng) -> Drawn | None:
    return one_of(rng, _shots, _colony)(rng)


def _shots(rng: Rng) -> Drawn:
    """A pulled walk with exponential jumps at a seasonal rate, and the mean of cos(y)."""
    pull, noise, size = (
        decades(rng, 0.2, 8),
        one_of(rng, 0, decades(rng, 0.1, 1)),
        decades(rng, 0.05, 2),
    )
    rate, season, speed = decades(rng, 0.1, 20), one_of(rng, 0, 0.8), decades(rng, 1, 40)
    horizon, time = decades(rng, 0.3, 5), unit(rng)

    def exponent(t: float) -> complex:
        left = np.exp(-pull * (horizon - t))
        jumps = rate * (1 + season * np.sin(speed * t)) * (1 / (1 - 1j * size * left) - 1)
        return jumps - (noise * left) ** 2 / 2

    total = quad(exponent, 0, horizon, complex_func=True, limit=500)[0] + 0.3j * np.exp(
        -pull * horizon
    )
    jump = {
        "rate": f"{rate / time}*(1 + {season}*sin({speed / time}*t))",
        "update": {"y": f"y + exponential({size})"},
    }
    sde = {
        "model": "custom",
        "state": {"y": 0.3},
        "drift": f"-{pull / time}*y",
        "diffusion": noise / time**0.5,
        "jumps": [jump],
    }
    payoff = {"type": "european", "value": "cos(y)"}
    return posed(
        "jumps shots",
        np.exp(total).real,
        decades(rng, 0.002, 0.02),
        sde=sde,
        horizon=horizon * time,
        payoff=payoff,
    )


def _colony(rng: Rng) -> Drawn | None:
    capacity, birth, horizon, time = (
        decades(rng, 5, 200),
        decades(rng, 1.2, 4),
        decades(rng, 0.3, 6),
        unit(rng),
    )
    start, crowding, litter = int(decades(rng, 1, capacity)), birth / capacity, one_of(rng, 1, 2)
    reactions = [(lambda n: birth * n / litter, litter), (lambda n: n + crowding * n * (n - 1), -1)]
    law = master_equation(start, int(2 * capacity + 60), reactions, horizon)
    counts = np.arange(len(law))
    text, values = one_of(
        rng, ("n", counts), ("n < 1", counts < 1), (f"n > {capacity / 2}", counts > capacity / 2)
    )
    right = law @ values
    if (spread := (law @ (values - right) ** 2) ** 0.5) < 0.03:
        return None
    jumps = [
        {"rate": f"{birth / litter / time}*n", "update": {"n": f"n + {litter}"}},
        {"rate": f"(n + {crowding}*n*(n - 1))/{time}", "update": {"n": "n - 1"}},
    ]
    sde, payoff = (
        {"model": "custom", "state": {"n": start}, "jumps": jumps},
        {"type": "european", "value": text},
    )
    return posed(
        "jumps colony",
        right,
        spread * decades(rng, 0.005, 0.03),
        sde=sde,
        horizon=horizon * time,
        payoff=payoff,
    )
