"""Giles, Debrabant and Rößler, "Analysis of multilevel Monte Carlo path simulation using the
Milstein discretisation", Discrete and Continuous Dynamical Systems B 24 (2019)."""

from mlmc_cli.estimators.base import Estimator
from mlmc_cli.paths.monitoring import monitored_simulation
from mlmc_cli.paths.rates import KINKED, SMOOTHED_JUMP, Rates
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.watched import PathDependent
from mlmc_cli.schemes import Accuracy


@register
class Bridge(Estimator):
    """Brownian interpolation inside each step: its integral, extremum or crossing probability."""

    name = "bridge"
    handles = (PathDependent,)
    scope = "asian, lookback and barrier"
    preference = 5
    fewest_steps = 1

    def rates(self, setup: Setup) -> Rates:
        functional, accuracy = setup.problem.functional, setup.accuracy
        assert functional.watching
        kind = functional.watching.watches[0].statistic.kind
        if kind == "extremum":
            return Rates(1.0, 2.0 if accuracy is Accuracy.FIRST else 1.0)
        return Rates(1.0, (KINKED if kind == "average" else SMOOTHED_JUMP)[accuracy])

    def simulation(self, setup: Setup, level: int) -> Simulation:
        return monitored_simulation(setup, level, bridge=True)
