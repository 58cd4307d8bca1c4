"""The time-stepping schemes. Importing a module registers its scheme."""

from mlmc_cli.methods.schemes import (
    antithetic,
    curves,
    euler,
    exact_variance,
    exponential,
    implicit,
    milstein,
    second_order,
)

__all__ = [
    "antithetic",
    "curves",
    "euler",
    "exact_variance",
    "exponential",
    "implicit",
    "milstein",
    "second_order",
]
