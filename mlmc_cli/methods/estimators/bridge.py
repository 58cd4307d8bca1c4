"""Giles, Debrabant and Rößler, "Analysis of multilevel Monte Carlo path simulation using the
Milstein discretisation", Discrete and Continuous Dynamical Systems B 24 (2019).
"""

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.estimators.rates import watched_rates
from mlmc_cli.methods.laws import bridges_exactly, sample_smoothness
from mlmc_cli.methods.scheme import Scheme, bridge_objection
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.watched import watched_simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import OfPath, Smoothness

_FEWEST_FOR_A_DRAW = 16  # steps on level 0


@register
class Bridge(Estimator):
    """Brownian interpolation inside each step: its integral, extremum or crossing probability."""

    name = "bridge"
    handles = (OfPath,)
    scope = "asian, lookback, barrier and path"
    preference = 5
    pays_outcomes = True
    fewest_steps = 1

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        return super().objection(problem, scheme) or bridge_objection(scheme, problem.sde)

    def keeps_exact(self, setup: Setup) -> bool:
        return setup.scheme.shortcut and bridges_exactly(setup.functional, setup.problem.sde)

    def first_steps(self, problem: Problem, usual: int) -> int:
        """A crossing that is drawn makes corrections rare and large, so their mean is hard to see.

        On the coarsest grids that mean also changes its sign, which would pass for convergence.
        """
        watching = problem.functional.watching
        drawn = watching and any(
            watch.statistic.kind == "crossing" and watch.statistic.draw
            for watch in watching.watches
        )
        return max(super().first_steps(problem, usual), _FEWEST_FOR_A_DRAW if drawn else 1)

    def smoothness(self, setup: Setup) -> Smoothness:
        return sample_smoothness(setup.functional, setup.problem.sde, bridge=True)

    def rates(self, setup: Setup) -> Rates:
        return watched_rates(setup, bridge=True)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        return watched_simulation(setup, level, bridge=True)
