"""Giles and Szpruch's antithetic scheme, for noise that does not commute."""

from mlmc_cli.methods.scheme import Accuracy
from mlmc_cli.methods.schemes.milstein import Milstein
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Sde


@register
class AntitheticMilstein(Milstein):
    """Milstein without Lévy areas, averaged over a path and its antithetic twin. Any noise.

    The twin takes the increments of each coarse step in reverse order, which flips the sign of
    the missing areas. Giles and Szpruch, Annals of Applied Probability 24 (2014).
    """

    name = "antithetic_milstein"
    preference = 2
    antithetic = True

    def objection(self, sde: Sde) -> str | None:
        return None

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.FIRST if sde.commutes else Accuracy.ANTITHETIC
