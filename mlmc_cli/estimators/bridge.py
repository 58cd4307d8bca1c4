"""Giles, Debrabant and Rößler, "Analysis of multilevel Monte Carlo path simulation using the
Milstein discretisation", Discrete and Continuous Dynamical Systems B 24 (2019)."""

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.estimators.base import Estimator
from mlmc_cli.estimators.rates import watched_rates
from mlmc_cli.observers.monitoring import monitored_simulation
from mlmc_cli.paths.laws import bridges_exactly, sample_smoothness
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.base import Smoothness
from mlmc_cli.problems.shapes.watched import OfPath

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
        return monitored_simulation(setup, level, bridge=True)
