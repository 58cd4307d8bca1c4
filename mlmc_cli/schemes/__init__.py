"""The time-stepping schemes. Importing a module registers its scheme."""

from mlmc_cli.schemes import antithetic, euler, exact_variance, exponential, milstein
from mlmc_cli.schemes.base import Accuracy, Scheme

__all__ = ["Accuracy", "Scheme", "antithetic", "euler", "exact_variance", "exponential", "milstein"]
