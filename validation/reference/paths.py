"""All that is known of a set of paths at one moment of their walk."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass
class Paths:
    """Arrays whose last axis is the path."""

    # The number of each path, which decides its noise and its column among the outcomes.
    ids: np.ndarray
    x: np.ndarray
    t: np.ndarray
    is_running: np.ndarray
    # What is left of the Brownian increment over the grid's current cell.
    dw: np.ndarray
    # For each kind of jump, how often it has come, and the integral of its rate until the next.
    jump_counts: np.ndarray
    clocks: np.ndarray
    # The integral of the discount rate, and the discounted integral of the source.
    interest: np.ndarray
    earned: np.ndarray
    # The payoff's integrals, extremes and memory.
    records: np.ndarray

    def take(self, chosen: np.ndarray) -> Self:
        """Copies the paths at these positions."""
        arrays = {name: array.take(chosen, axis=-1) for name, array in vars(self).items()}
        return type(self)(**arrays)

    def put(self, chosen: np.ndarray, part: Self) -> None:
        """Writes back what `take` gave."""
        for name, array in vars(self).items():
            array[..., chosen] = getattr(part, name)
