"""The Euler–Maruyama scheme."""

from collections.abc import Sequence

import sympy

from mlmc_cli.engine.symbolic import ONE, Expr, Maximum
from mlmc_cli.methods.scheme import Accuracy, Scheme
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Sde


@register
class Euler(Scheme):
    """Euler–Maruyama. Strong order 1/2, and 1 where the noise is additive.

    The step is x + a·h + b·ΔW. Where the pull −∂a/∂x grows with the state, a·h is divided by
    max(1, h·pull), unless the spec says `tamed: false`. Without that, moments diverge:
    Hutzenthaler, Jentzen and Kloeden, Annals of Applied Probability 22 (2012).
    """

    name = "euler"
    preference = 0

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.HALF if any(sde.second_order) else Accuracy.FIRST

    def is_exact(self, sde: Sde) -> bool:
        return sde.constant

    def tames(self, sde: Sde) -> bool:
        return bool(sde.nonlinear_pulls)

    def changes(
        self, sde: Sde, number: int, point: Point, h: Expr, increments: Sequence[Expr]
    ) -> list[Expr]:
        """The terms that one step adds to a component."""
        component = sde.state[number]
        noise = [b.xreplace(point) * increments[k] for k, b in sde.rows[component].items()]
        drift = sde.drifts[component].xreplace(point) * h
        if component in sde.nonlinear_pulls:
            # Far out, such a pull would throw a path ever further. Other steps are unchanged.
            drift /= Maximum(ONE, h * sde.nonlinear_pulls[component].xreplace(point))
        return [drift, *noise]

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        return [
            _moved(point[component], self.changes(sde, number, point, h, increments))
            for number, component in enumerate(sde.state)
        ]


def _moved(value: Expr, changes: list[Expr]) -> Expr:
    """A price's changes are all multiples of it, and x·(1 + a + b) takes half the operations."""
    multiples = [change for change in changes if change.is_Mul and value in change.args]
    if len(multiples) < 2:
        return sympy.Add(value, *changes)
    growth = sympy.Add(1, *(change / value for change in multiples))
    return sympy.Add(value * growth, *(change for change in changes if change not in multiples))
