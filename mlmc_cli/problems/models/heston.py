from typing import Annotated

import sympy

from mlmc_cli.engine.symbolic import ZERO, Maximum, parameter
from mlmc_cli.problems.fields import NonNegative, Number, within
from mlmc_cli.problems.models.base import Model
from mlmc_cli.problems.models.mean_reverting import feller_roughness, reversion
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Sde, SquareRoot, state_symbols


@register
class Heston(Model):
    """ds = mu s dt + √v s dW1, dv = kappa (theta − v) dt + xi √v dW2, with full truncation."""

    name = "heston"
    s0: Number
    """The starting price."""
    v0: NonNegative
    """The starting variance."""
    mu: Number = 0.0
    """The price's drift."""
    kappa: NonNegative
    """The variance's speed of reversion."""
    theta: NonNegative
    """The long-run variance."""
    xi: NonNegative
    """The volatility of the variance."""
    rho: Annotated[Number, within(-1, 1)] = 0.0
    """The correlation between W1 and W2."""

    def equation(self) -> Sde:
        s, v = state_symbols(2)
        positive = Maximum(v, ZERO)
        volatility = sympy.sqrt(positive)
        return Sde(
            start={"s": self.s0, "v": self.v0},
            drift=[parameter("mu", self.mu) * s, reversion(self.kappa, self.theta, positive)],
            diffusion=[{0: volatility * s}, {1: parameter("xi", self.xi) * volatility}],
            noise=Noise(2, self.rho),
            observed={v: positive},
            underlying="s",
            roughness=feller_roughness(self.kappa, self.theta, self.xi),
            roughness_known=True,
            square_root=SquareRoot(v, self.kappa, self.theta, self.xi, s, self.mu, self.rho),
        )
