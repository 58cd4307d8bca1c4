"""Problems drawn from a seed, whose answers owe nothing to Monte Carlo."""

import numpy as np

from validation.drawn import contracts, jumps, linear, scalar
from validation.drawn.drawn import Drawn

_KINDS = (scalar.draw, scalar.draw, linear.draw, contracts.draw, contracts.rare, jumps.draw)


def drawn(seed: int, number: int) -> Drawn:
    """Problem `number` of a seed. A draw whose answer is not accurate enough is made again."""
    rng = np.random.default_rng([seed, number])
    while not (problem := _KINDS[number % len(_KINDS)](rng)):
        pass
    return problem
