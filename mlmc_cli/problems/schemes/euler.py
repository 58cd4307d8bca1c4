from collections.abc import Sequence

import sympy

from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.schemes.base import Accuracy, Scheme
from mlmc_cli.problems.sde import Point, Sde


@register
class Euler(Scheme):
    """Euler–Maruyama. Strong order 1/2, and 1 where the noise is additive."""

    name = "euler"
    preference = 0

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.HALF if any(sde.second_order) else Accuracy.FIRST

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        return [
            sympy.Add(
                point[component],
                sde.drifts[component].xreplace(point) * h,
                *(coefficient.xreplace(point) * increments[k] for k, coefficient in row.items()),
            )
            for component, row in sde.rows.items()
        ]
