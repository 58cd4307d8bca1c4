"""The scheme that `auto` takes where only the answer is wanted."""

from mlmc_cli.estimators.plain import Plain
from mlmc_cli.problems.problem import Problem
from mlmc_cli.schemes.base import Scheme
from mlmc_cli.schemes.exact_variance import ExactVariance
from mlmc_cli.schemes.exponential import Exponential
from mlmc_cli.schemes.linear_flow import linear_flow

_MOST_LEVERAGE = 0.3  # beyond it, the trapezoid rule's error swamps the price's own noise


def shortcut_scheme(problem: Problem) -> Scheme | None:
    sde, functional = problem.sde, problem.functional.by_dates or problem.functional
    if functional.stopping or problem.known_value is not None:
        return None
    if root := sde.square_root:
        watches = functional.watching.watches if functional.watching else ()
        on_grid = all(watch.statistic.kind == "average" for watch in watches)
        gap = abs(sde.at_start(root.variance) - root.theta)
        tame = (
            abs(root.rho) * gap * min(root.kappa * problem.horizon, 1) <= _MOST_LEVERAGE * root.xi
        )
        scheme = ExactVariance()
        sound = not scheme.objection(sde) and not Plain().objection(problem, scheme)
        return scheme if sound and on_grid and tame else None
    exponential = Exponential()
    if not exponential.is_exact(sde):
        return None
    # Between its steps, a linear flow is bridged no better than by Euler, and draws more.
    watched = bool(functional.watching and functional.watching.watches)
    return None if watched and linear_flow(sde).components else exponential
