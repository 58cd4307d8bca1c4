"""One step of the square-root process from its own law, and what it does to a price."""

from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import MOTION, Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    ZERO,
    Clipped,
    Exp,
    Expr,
    Log,
    Maximum,
    Minimum,
    Select,
    Tanh,
    computed,
    parameter,
)
from mlmc_cli.problems.traits import SquareRoot

_TERMS, _REACH = 33, 6.5  # the gamma quantile's polynomial, good to 1e-7 on that many deviations
# The method changes at these degrees of freedom. Not round, so that no derivative straddles one.
_SHIFTED_FROM, _BOOSTED_BELOW = 1.0137, 2.0137


@lru_cache(maxsize=64)
def _cube_root_series(shape: float) -> Array:
    """Of a gamma variable over its mean, in powers of a normal one over its reach."""
    from scipy.special import gammainccinv, gammaincinv, ndtr  # slow to import

    def cube_root(z: Any) -> Any:
        tail = ndtr(-np.abs(z) * _REACH)
        return np.cbrt(np.where(z < 0, gammaincinv(shape, tail), gammainccinv(shape, tail)) / shape)

    return np.array(chebyshev.cheb2poly(chebyshev.chebinterpolate(cube_root, _TERMS - 1)), float)


_Coefficient = computed("Gamma", lambda shape, power: _cube_root_series(shape)[int(power)])


def _chi_squared(stage: Stage, degrees: float) -> Expr:
    """With no rejection, so that all lanes take the same steps."""
    if not degrees:
        return ZERO
    boosted = degrees < _BOOSTED_BELOW  # Γ(a) is Γ(a + 1)·U^(1/a), whose quantile is smooth
    shape = parameter("shape", degrees / 2 + boosted)
    z = stage.let(Maximum(Minimum(stage.normal("gamma") / _REACH, ONE), -ONE))
    root = ZERO
    for power in reversed(range(_TERMS)):
        root = stage.let(root * z + _Coefficient(shape, power))
    boost = Exp(Log(stage.uniform("boost")) * parameter("boost", 2 / degrees)) if boosted else ONE
    return 2 * shape * root**3 * boost + parameter("least", 1e-280)  # tiny, but never zero


def degrees_of_freedom(root: SquareRoot) -> float:
    return 4 * root.kappa * root.theta / root.xi**2


def next_variance(stage: Stage, root: SquareRoot, variance: Expr, h: Expr) -> Expr:
    """A multiple of a noncentral χ² variable."""
    kappa, degrees = parameter("kappa", root.kappa), degrees_of_freedom(root)
    half = Tanh(kappa * h / 2)  # for 1 − exp(−κh) without cancelling
    scale = parameter("quarter", root.xi**2 / 4) * (
        2 * half / (1 + half) / kappa if root.kappa else h
    )
    centre = variance * (Exp(-kappa * h) / scale)
    if degrees > _SHIFTED_FROM:
        return scale * (
            (stage.normal(MOTION) + sympy.sqrt(centre)) ** 2 + _chi_squared(stage, degrees - 1)
        )
    # Of the Poisson mixture: either no term at all, or two degrees and what is left of the centre.
    left = stage.let(centre + 2 * Log(stage.uniform("first term")))
    terms = (stage.normal(MOTION) + sympy.sqrt(Clipped(left))) ** 2 + stage.normal(
        "second degree"
    ) ** 2
    return scale * (Select(left, terms, ZERO) + _chi_squared(stage, degrees))


def price_growth(root: SquareRoot, before: Expr, after: Expr, h: Expr) -> tuple[Expr, Expr]:
    """Given the variance's step: the logarithm of the price's mean growth, and its own variance."""
    kappa, theta, xi, mu, rho = root.kappa, root.theta, root.xi, root.mu, root.rho
    integral = (before + after) * h / 2
    growth = (
        parameter("trend", mu - rho * kappa * theta / xi) * h
        + parameter("leverage", rho / xi) * (after - before)
        + parameter("drag", rho * kappa / xi - rho**2 / 2) * integral
    )
    return growth, parameter("unexplained", 1 - rho**2) * integral
