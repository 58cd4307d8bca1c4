"""Prices whose logarithm has normal jumps: Merton (1976) and Bates (1996)."""

import math
from dataclasses import replace

import sympy

from mlmc_cli.engine.symbolic import Exp, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import NonNegative, Number, Section
from mlmc_cli.problems.models.baskets import GeometricBrownian
from mlmc_cli.problems.models.heston import Heston
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Jump, LognormalJumps, Sde


class _Jumping(Section):
    jump_rate: NonNegative
    """The mean number of jumps in a unit of time."""
    jump_mean: Number = 0.0
    """The mean of a jump in the price's logarithm."""
    jump_sd: NonNegative = 0.0
    """Its standard deviation."""

    def with_price_jumps(self, sde: Sde) -> Sde:
        """The drift loses the jumps' mean growth, so that `mu` stays the growth of the mean."""
        price, normal = sde.state[0], sympy.Symbol("price_jump")
        if self.jump_mean + self.jump_sd**2 / 2 > 20:
            raise SpecError(
                "The jumps are too large. Give them for the logarithm, such as 0.3.", "jump_sd"
            )
        growth = self.jump_rate * math.expm1(self.jump_mean + self.jump_sd**2 / 2)
        size = parameter("jump_mean", self.jump_mean) + parameter("jump_sd", self.jump_sd) * normal
        jump = Jump(
            {price: price * Exp(size)}, parameter("jump_rate", self.jump_rate), normals=[normal]
        )
        root, own = (
            sde.square_root,
            LognormalJumps(price, self.jump_rate, self.jump_mean, self.jump_sd),
        )
        return replace(
            sde,
            drift=[sde.drift[0] - parameter("compensator", growth) * price, *sde.drift[1:]],
            jumps=[jump],
            square_root=root._replace(mu=root.mu - growth) if root else None,
            lognormal_jumps=None
            if any(w.expression.has(price) for w in sde.formulas.values())
            else own,
        )


@register
class Merton(_Jumping, GeometricBrownian):
    """Geometric Brownian motion in one component, whose logarithm has normal jumps."""

    name = "merton"

    def equation(self) -> Sde:
        if len((sde := super().equation()).state) > 1:
            raise SpecError("merton has one component. For several, give gbm a list of jumps.")
        return self.with_price_jumps(sde)


@register
class Bates(_Jumping, Heston):
    """Heston's model, with normal jumps in the logarithm of the price."""

    name = "bates"

    def equation(self) -> Sde:
        return self.with_price_jumps(super().equation())
