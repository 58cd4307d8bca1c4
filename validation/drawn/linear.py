"""Chains of up to three lightly damped oscillators, with answers from the matrix exponential."""

from typing import Any

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import norm

from validation.drawn.drawn import Drawn, Rng, decades, one_of, posed, unit


def draw(rng: Rng) -> Drawn | None:
    masses, time, length = int(rng.integers(1, 4)), unit(rng), unit(rng)
    stiffness, damping = decades(rng, 0.3, 30), decades(rng, 0.005, 0.5)
    springs = stiffness * (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    matrix = np.block([[0 * springs, np.eye(masses)], [-springs, -damping * np.eye(masses)]])
    horizon, start = (
        decades(rng, 3, 150) / stiffness**0.5,
        np.eye(2 * masses)[0] * one_of(rng, 0, 0.7),
    )
    settled = solve_continuous_lyapunov(matrix, -np.diag(np.eye(2 * masses)[-1]))
    flow = expm(matrix * horizon)
    mean, variance = (flow @ start)[0], (settled - flow @ settled @ flow.T)[0, 0]
    if variance < 1e-3 * mean**2:
        return None

    kind = one_of(rng, "square", "chance", "average")
    if kind == "chance":
        level = mean + variance**0.5 * rng.uniform(-1, 2.5)
        right = norm.sf(level, mean, variance**0.5)
        size, payoff = (
            (right * (1 - right)) ** 0.5,
            {"type": "digital", "set": f"q0 > {level * length}"},
        )
    else:
        right, payoff = (mean**2 + variance) * length**2, {"type": "european", "value": "q0^2"}
        if kind == "average":  # the second moment relaxes by the same Lyapunov operator
            excess = np.outer(start, start) - settled
            area = solve_continuous_lyapunov(matrix, flow @ excess @ flow.T - excess)
            right = (settled + area / horizon)[0, 0] * length**2
            payoff = {"type": "path", "value": "integral(q0^2)/horizon"}
        size = right

    names = [f"{letter}{n}" for letter in "qp" for n in range(masses)]
    # A term that is too small to matter keeps the system from being solved as a linear one.
    hidden = one_of(rng, "", "", f" + 1e-30*{length / time}*sin(q0/{length})")
    drift = {
        x: " + ".join(f"{a / time}*{y}" for a, y in zip(row, names, strict=True) if a)
        for x, row in zip(names, matrix, strict=True)
    }
    drift[names[-1]] += hidden
    sde: dict[str, Any] = {
        "model": "custom",
        "state": dict(zip(names, (start * length).tolist(), strict=True)),
        "drift": drift,
        "diffusion": {names[-1]: length / time**0.5},
    }
    return posed(
        f"linear {kind}",
        right,
        size * decades(rng, 0.005, 0.03),
        sde=sde,
        horizon=horizon * time,
        payoff=payoff,
    )
