"""Clark and Cameron's equation, the usual example of noise that does not commute."""

from mlmc_cli.engine.symbolic import ONE, ZERO
from mlmc_cli.problems.fields import Number, Vector
from mlmc_cli.problems.models.base import Model, numbered, per_component
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Sde, state_symbols


@register
class ClarkCameron(Model):
    """dx1 = dW1, dx2 = x1 dW2: the simplest equation whose noise does not commute."""

    name = "clark_cameron"
    x0: Vector[Number] = [0.0]
    """The start."""

    def equation(self) -> Sde:
        x1, _ = state_symbols(2)
        return Sde(
            start=numbered(per_component(self.x0, 2, "x0")),
            drift=[ZERO, ZERO],
            diffusion=[{0: ONE}, {1: x1}],
            noise=Noise(2),
        )
