"""The time-stepping schemes. Importing a module registers its scheme."""

from mlmc_cli.paths.scheme import Accuracy, Scheme
from mlmc_cli.schemes import antithetic, euler, exact_variance, exponential, milstein, second_order

__all__ = [
    "Accuracy",
    "Scheme",
    "antithetic",
    "euler",
    "exact_variance",
    "exponential",
    "milstein",
    "second_order",
]
