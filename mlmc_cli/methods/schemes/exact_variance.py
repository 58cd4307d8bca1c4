"""The square-root process from its own law. For Heston's price: Zheng, "Multilevel Monte Carlo
simulation for the Heston stochastic volatility model", Advances in Computational Mathematics 49
(2023).
"""

import math
from collections.abc import Sequence

from mlmc_cli.engine.symbolic import (
    Expr,
    variables,
)
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.quadrature import panels_of
from mlmc_cli.methods.scheme import Accuracy, Dynamics, Scheme
from mlmc_cli.methods.schemes.square_root_law import VarianceStepper, degrees_of_freedom
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import Stepper, stepper_of
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Sde
from mlmc_cli.problems.shapes import Smoothness

_MOST_LEVERAGE = 0.3  # beyond it, the trapezoid rule's error swamps the price's own noise


@register
class ExactVariance(Scheme):
    """For the equations of cir and heston: the square-root process is drawn from its own law, at
    any Feller ratio."""

    name = "exact_variance"
    preference = 4
    shortcut = True
    has_brownian_path = False
    integrates_curves = True

    def objection(self, sde: Sde) -> str | None:
        if not (root := sde.square_root):
            return (
                "The scheme exact_variance is only for the equations of cir and heston, with "
                "constant numbers or a curve in the price's drift. Remove it."
            )
        if root.curve != 0 and not (
            sde.horizon < math.inf and panels_of(root.curve, sde.horizon).resolved
        ):
            return "The integral of the price's drift does not settle. Use the scheme euler."
        return None if root.xi else "The variance has no noise. Use the scheme euler."

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.FIRST

    def is_exact(self, sde: Sde) -> bool:
        return len(sde.state) == 1

    def reaction_rate(self, sde: Sde, of_equation: float) -> float:
        assert sde.square_root
        return 0.0 if self.is_exact(sde) else max(sde.square_root.kappa, sde.square_root.xi)

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        raise SpecError(
            "exact_variance has no Brownian path to show. Use the scheme euler here.", "scheme"
        )

    def stepper(self) -> type[Stepper]:
        return VarianceStepper

    def payoff_objection(self, problem: Problem) -> str | None:
        functional, root = (
            problem.functional.by_dates or problem.functional,
            problem.sde.square_root,
        )
        watches = functional.watching.watches if functional.watching else ()
        watched = root and any(root.price in variables(watch.underlying) for watch in watches)
        if functional.stopping or watched or problem.sde.jumps:
            return (
                "The scheme exact_variance knows a price on dates alone, and no Brownian path "
                "between."
            )
        return None

    def drawback(self, problem: Problem, dynamics: Dynamics) -> str | None:
        sde, root = problem.sde, problem.sde.square_root
        assert root
        watching = (problem.functional.by_dates or problem.functional).watching
        if watching and any(watch.statistic.kind != "average" for watch in watching.watches):
            return "It sees no extremes between its steps."
        gap = abs(sde.at_start(root.variance) - root.theta)
        if abs(root.rho) * gap * min(root.kappa * problem.horizon, 1) > _MOST_LEVERAGE * root.xi:
            return "The error of the variance's integral would swamp the price's own noise."
        return self.payoff_objection(problem)

    def gains_by_points(self, setup: Setup) -> bool:
        """A variance that sticks near zero is decided by many draws, and not by a few first ones.

        Points then halve the variance of level 0, and double its time.
        """
        assert setup.problem.sde.square_root
        is_sticky = degrees_of_freedom(setup.problem.sde.square_root) < 1
        return not (is_sticky and stepper_of(setup, 1).has_closed_form and setup.first_steps > 2)

    def smoothness(self, sde: Sde) -> Smoothness:
        # With few degrees of freedom the variance comes near zero, where its root is too steep.
        assert sde.square_root
        return Smoothness.JUMPS if degrees_of_freedom(sde.square_root) < 2.5 else Smoothness.SMOOTH
