"""The square-root process from its own law. For Heston's price: Zheng, "Multilevel Monte Carlo
simulation for the Heston stochastic volatility model", Advances in Computational Mathematics 49
(2023)."""

from collections.abc import Sequence

from mlmc_cli.engine.symbolic import (
    Expr,
    variables,
)
from mlmc_cli.errors import SpecError
from mlmc_cli.paths.scheme import Accuracy, Scheme
from mlmc_cli.paths.stepper import Stepper
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Sde
from mlmc_cli.problems.shapes.base import Smoothness
from mlmc_cli.schemes.square_root_law import degrees_of_freedom
from mlmc_cli.schemes.variance_stepper import VarianceStepper, closed_form

_MOST_LEVERAGE = 0.3  # beyond it, the trapezoid rule's error swamps the price's own noise


@register
class ExactVariance(Scheme):
    """For the equations of cir and heston: the square-root process is drawn from its own law, at
    any Feller ratio."""

    name = "exact_variance"
    preference = 4
    shortcut = True
    has_brownian_path = False

    def objection(self, sde: Sde) -> str | None:
        if not sde.square_root:
            return (
                "The scheme exact_variance is only for the equations of cir and heston, with "
                "constant numbers. Remove it."
            )
        return None if sde.square_root.xi else "The variance has no noise. Use the scheme euler."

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

    def suits(self, problem: Problem) -> bool:
        sde, functional = problem.sde, problem.functional.by_dates or problem.functional
        if not (root := sde.square_root) or self.objection(sde) or self.payoff_objection(problem):
            return False
        watches = functional.watching.watches if functional.watching else ()
        gap = abs(sde.at_start(root.variance) - root.theta)
        leverage = abs(root.rho) * gap * min(root.kappa * problem.horizon, 1)
        on_grid = all(watch.statistic.kind == "average" for watch in watches)
        return on_grid and leverage <= _MOST_LEVERAGE * root.xi

    def smooths(self, problem: Problem) -> bool:
        return closed_form(problem) is not None

    def smoothness(self, sde: Sde) -> Smoothness:
        # With few degrees of freedom the variance comes near zero, where its root is too steep.
        assert sde.square_root
        return Smoothness.JUMPS if degrees_of_freedom(sde.square_root) < 2.5 else Smoothness.SMOOTH
