"""One-dimensional models that are pulled towards a level."""

from dataclasses import replace
from typing import Any

import sympy

from mlmc_cli.engine.symbolic import ZERO, Expr, Maximum
from mlmc_cli.problems.fields import NonNegative, Number
from mlmc_cli.problems.models.base import Coefficient, Coefficients, Model, NonNegativeCoefficient
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Roughness, Sde, SquareRoot, state_symbols
from mlmc_cli.problems.structure import with_square_root_found


def reversion(scope: Coefficients, kappa: float | str, theta: float | str, value: Expr) -> Expr:
    return scope.of("kappa", kappa) * (scope.of("theta", theta) - value)


def with_square_root(sde: Sde, variance: Expr, *numbers: Any, price: Expr | None = None) -> Sde:
    """The equation with what is known of its square-root process, if its numbers are constant.

    Those are kappa, theta and the volatility, and then mu and rho for a price.
    """
    if sde.formulas:
        return with_square_root_found(sde) if sde.formulas.keys() == {"mu"} else sde
    kappa, theta, xi, *of_price = numbers
    root = SquareRoot(variance, kappa, theta, xi, price, *of_price)
    return replace(
        sde, roughness=feller_roughness(kappa, theta, xi), roughness_known=True, square_root=root
    )


def feller_roughness(kappa: float, theta: float, volatility: float) -> Roughness | None:
    """Where paths reach zero, the measured β of Heston and CIR is from 1 to 2 times 2κθ/σ²."""
    pull, spread = 2 * kappa * theta, volatility * volatility
    if pull >= spread * (1 - 1e-12):
        return None
    return Roughness(
        max(round(pull / spread, 2), 0.1),
        f"The Feller condition fails: 2·kappa·theta = {pull:g} is below the squared volatility "
        f"{spread:g}. Paths reach zero, so the levels' variance falls slowly, and a small eps "
        "costs much more than usual. The scheme exact_variance avoids that, where it serves the "
        "payoff.",
    )


@register
class OrnsteinUhlenbeck(Model):
    """dx1 = kappa (theta − x1) dt + sigma dW."""

    name = "ornstein_uhlenbeck"
    x0: Number
    """The start."""
    kappa: NonNegativeCoefficient
    """The speed of reversion."""
    theta: Coefficient
    """The long-run mean."""
    sigma: NonNegativeCoefficient
    """The volatility."""

    def equation(self) -> Sde:
        (x,), scope = state_symbols(1), Coefficients(["x1"])
        return Sde(
            start={"x1": self.x0},
            drift=[reversion(scope, self.kappa, self.theta, x)],
            diffusion=[{0: scope.of("sigma", self.sigma)}],
            noise=Noise(1),
            formulas=scope.formulas,
        )


@register
class CoxIngersollRoss(Model):
    """dx1 = kappa (theta − x1) dt + sigma √x1 dW, with full truncation at zero.

    The state may go below zero, but the coefficients and the payoff see only its positive part.
    """

    name = "cir"
    x0: NonNegative
    """The start."""
    kappa: NonNegativeCoefficient
    """The speed of reversion."""
    theta: NonNegativeCoefficient
    """The long-run mean."""
    sigma: NonNegativeCoefficient
    """The volatility."""

    def equation(self) -> Sde:
        (x,) = state_symbols(1)
        positive = Maximum(x, ZERO)
        scope = Coefficients(["x1"], [positive])
        sde = Sde(
            start={"x1": self.x0},
            drift=[reversion(scope, self.kappa, self.theta, positive)],
            diffusion=[{0: scope.of("sigma", self.sigma) * sympy.sqrt(positive)}],
            noise=Noise(1),
            observed={x: positive},
            formulas=scope.formulas,
        )
        return with_square_root(sde, x, self.kappa, self.theta, self.sigma)
