"""Heston's model of a price with a stochastic variance."""

from typing import Annotated

import sympy

from mlmc_cli.engine.symbolic import ZERO, Maximum
from mlmc_cli.problems.fields import NonNegative, Number, within
from mlmc_cli.problems.models.base import Coefficient, Coefficients, Model, NonNegativeCoefficient
from mlmc_cli.problems.models.mean_reverting import reversion, with_square_root
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Sde, state_symbols


@register
class Heston(Model):
    """ds = mu s dt + √v s dW1, dv = kappa (theta − v) dt + xi √v dW2, with full truncation."""

    name = "heston"
    s0: Number
    """The starting price."""
    v0: NonNegative
    """The starting variance."""
    mu: Coefficient = 0.0
    """The price's drift."""
    kappa: NonNegativeCoefficient
    """The variance's speed of reversion."""
    theta: NonNegativeCoefficient
    """The long-run variance."""
    xi: NonNegativeCoefficient
    """The volatility of the variance."""
    rho: Annotated[Number, within(-1, 1)] = 0.0
    """The correlation between W1 and W2."""

    def equation(self) -> Sde:
        s, v = state_symbols(2)
        positive = Maximum(v, ZERO)
        volatility = sympy.sqrt(positive)
        scope = Coefficients(["s", "v"], [s, positive])
        sde = Sde(
            start={"s": self.s0, "v": self.v0},
            drift=[scope.of("mu", self.mu) * s, reversion(scope, self.kappa, self.theta, positive)],
            diffusion=[{0: volatility * s}, {1: scope.of("xi", self.xi) * volatility}],
            noise=Noise(2, self.rho),
            observed={v: positive},
            underlying="s",
            formulas=scope.formulas,
        )
        return with_square_root(sde, v, self.kappa, self.theta, self.xi, self.mu, self.rho, price=s)
