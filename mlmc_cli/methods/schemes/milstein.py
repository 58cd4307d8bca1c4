"""Milstein's scheme, for noise that commutes."""

from collections.abc import Sequence

from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.methods.scheme import Accuracy
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Sde


@register
class Milstein(Euler):
    """Milstein. Strong order 1, for noise that commutes.

    The Lévy areas cancel for such noise, and are left out.
    """

    name = "milstein"
    preference = 1

    def objection(self, sde: Sde) -> str | None:
        if sde.commutes:
            return None
        return (
            "This equation's noise does not commute, so milstein would need Lévy areas. "
            "Use antithetic_milstein, which does without them, or euler."
        )

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.FIRST

    def is_exact(self, sde: Sde) -> bool:
        return sde.constant

    def changes(
        self, sde: Sde, number: int, point: Point, h: Expr, increments: Sequence[Expr]
    ) -> list[Expr]:
        changes = super().changes(sde, number, point, h, increments)
        for (j, k), coefficient in sde.second_order[number].items():
            half = coefficient.xreplace(point) / 2
            changes += [
                half * increments[j] * increments[k],
                -half * sde.noise.correlation(j, k) * h,
            ]
        return changes
