from collections.abc import Sequence

import sympy

from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.schemes.base import Accuracy
from mlmc_cli.problems.schemes.euler import Euler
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

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        def centred(j: int, k: int) -> Expr:
            return increments[j] * increments[k] - sde.noise.correlation(j, k) * h

        first_order = super().step(sde, point, h, increments)
        return [
            sympy.Add(first, *(c.xreplace(point) / 2 * centred(*jk) for jk, c in terms.items()))
            for first, terms in zip(first_order, sde.second_order, strict=True)
        ]
