"""The conditional expectation of a digital: Giles, Debrabant and Rößler (2019)."""

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.estimators.rates import SMOOTHED_JUMP
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.smoothed import smoothed_simulation, smoothing_objection
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import HalfSpace, Smoothness


@register
class Conditional(Estimator):
    """For a digital on a half-space: the last step is integrated in closed form."""

    name = "conditional"
    handles = (HalfSpace,)
    scope = "a digital whose set is a half-space, such as mean(x) > 1"
    preference = 15
    fewest_steps = 1

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        return super().objection(problem, scheme) or smoothing_objection(problem, scheme)

    def keeps_exact(self, setup: Setup) -> bool:
        return setup.problem.sde.constant

    def smoothness(self, setup: Setup) -> Smoothness:
        return Smoothness.SMOOTH

    def rates(self, setup: Setup) -> Rates:
        return Rates(1.0, SMOOTHED_JUMP[setup.accuracy], kurtosis=0.5)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        return smoothed_simulation(setup, level)
