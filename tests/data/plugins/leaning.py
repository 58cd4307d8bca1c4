"""Two schemes whose steps have a bias of first order, even for constant coefficients."""

from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.plugin import Accuracy, Scheme, register


@register
class Leaning(Scheme):
    """Euler's step, with its drift shortened."""

    name = "leaning"

    def accuracy(self, sde):
        return Accuracy.FIRST

    def step(self, sde, point, h, increments):
        return Euler().step(sde, point, h / (1 + h), increments)


@register
class LeaningEuler(Euler):
    """The same step, in a subclass of a scheme that is exact for constant coefficients."""

    name = "leaning_euler"

    def step(self, sde, point, h, increments):
        return super().step(sde, point, h / (1 + h), increments)
