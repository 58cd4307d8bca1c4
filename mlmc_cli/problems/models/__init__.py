"""The built-in models. Importing a module registers its model."""

from mlmc_cli.problems.models import (
    baskets,
    clark_cameron,
    custom,
    heston,
    jump_diffusions,
    mean_reverting,
)
from mlmc_cli.problems.models.base import Model

__all__ = [
    "Model",
    "baskets",
    "clark_cameron",
    "custom",
    "heston",
    "jump_diffusions",
    "mean_reverting",
]
