"""One-dimensional models that are pulled towards a level."""

import sympy

from mlmc_cli.engine.symbolic import ZERO, Expr, Maximum, parameter
from mlmc_cli.problems.fields import NonNegative, Number
from mlmc_cli.problems.models.base import Model
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Roughness, Sde, SquareRoot, state_symbols


def reversion(kappa: float, theta: float, value: Expr) -> Expr:
    return parameter("kappa", kappa) * (parameter("theta", theta) - value)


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
    kappa: NonNegative
    """The speed of reversion."""
    theta: Number
    """The long-run mean."""
    sigma: NonNegative
    """The volatility."""

    def equation(self) -> Sde:
        (x,) = state_symbols(1)
        return Sde(
            start={"x1": self.x0},
            drift=[reversion(self.kappa, self.theta, x)],
            diffusion=[{0: parameter("sigma", self.sigma)}],
            noise=Noise(1),
        )


@register
class CoxIngersollRoss(Model):
    """dx1 = kappa (theta − x1) dt + sigma √x1 dW, with full truncation at zero.

    The state may go below zero, but the coefficients and the payoff see only its positive part.
    """

    name = "cir"
    x0: NonNegative
    """The start."""
    kappa: NonNegative
    """The speed of reversion."""
    theta: NonNegative
    """The long-run mean."""
    sigma: NonNegative
    """The volatility."""

    def equation(self) -> Sde:
        (x,) = state_symbols(1)
        positive = Maximum(x, ZERO)
        return Sde(
            start={"x1": self.x0},
            drift=[reversion(self.kappa, self.theta, positive)],
            diffusion=[{0: parameter("sigma", self.sigma) * sympy.sqrt(positive)}],
            noise=Noise(1),
            observed={x: positive},
            roughness=feller_roughness(self.kappa, self.theta, self.sigma),
            roughness_known=True,
            square_root=SquareRoot(x, self.kappa, self.theta, self.sigma),
        )
