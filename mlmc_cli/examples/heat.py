"""The chance that a rod under random heating is hot at one point, with path branching.

The equation is du = D u_xx dt + dW on (0, 1), with u = 0 at the ends and at the start. The noise's
sine mode number n has the size 1/n. A level doubles both the modes and the implicit Euler steps.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
DIFFUSIVITY, HORIZON, PLACE = 0.1, 0.7, 0.4


def hot_spot(
    level: int, count: int, rng: np.random.Generator, threshold: float
) -> tuple[Array, Array, int]:
    steps, modes = 4 * 2**level, np.arange(1, 4 * 2**level + 1)
    h, half, decay = HORIZON / steps, len(modes) // 2, DIFFUSIVITY * (np.pi * modes) ** 2
    fine, coarse, cost = np.zeros((count, 1, len(modes))), np.zeros((count, 1, half)), 0
    for left in range(steps, 0, -2):
        if level and left < steps and left & (left - 1) == 0:
            # Each path branches in two whenever the time that is left has halved.
            fine, coarse = fine.repeat(2, axis=1), coarse.repeat(2, axis=1)
        first, second = np.sqrt(h) / modes * rng.standard_normal((2, *fine.shape))
        fine = ((fine + first) / (1 + h * decay) + second) / (1 + h * decay)
        coarse = (coarse + (first + second)[..., :half]) / (1 + 2 * h * decay[:half])
        cost += 2 * fine[0].size
    shapes = np.sqrt(2) * np.sin(np.pi * modes * PLACE)
    return (fine @ shapes > threshold).mean(1), (coarse @ shapes[:half] > threshold).mean(1), cost
