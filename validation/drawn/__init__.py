"""Problems drawn from a seed, whose answers owe nothing to Monte Carlo."""

import numpy as np

from validation.drawn import contracts, curves, jumps, linear, scalar
from validation.drawn.drawn import Drawn

KINDS = (
    *(scalar.draw, scalar.draw, linear.draw, contracts.draw, contracts.rare, jumps.draw),
    *(curves.draw, curves.heston),
)


def drawn(seed: int, number: int) -> Drawn:
    """Problem `number` of a seed. A draw whose answer is not accurate enough is made again."""
    rng = np.random.default_rng([seed, number])
    while not (problem := KINDS[number % len(KINDS)](rng)):
        pass
    return problem
