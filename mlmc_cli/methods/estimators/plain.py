"""The plain estimator, whose correction is the fine payoff less the coarse one."""

from dataclasses import replace

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.errors import SpecError
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.estimators.rates import terminal_rates, watched_rates
from mlmc_cli.methods.estimators.splitting import antithetic_objection, exit_alpha
from mlmc_cli.methods.laws import sample_smoothness
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.stepper import stepper_of
from mlmc_cli.methods.walks.grid import terminal_simulation
from mlmc_cli.methods.walks.splitting import StoppedSimulation
from mlmc_cli.methods.walks.watched import watched_simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Functional, Smoothness


@register
class Plain(Estimator):
    """Fine minus coarse payoff, on the time grid alone."""

    name = "plain"
    handles = (Functional,)
    scope = "every payoff"
    preference = 10
    pays_outcomes = True
    boundary_shift: bool = False
    """For a domain: move the boundary inwards by a step's mean overshoot."""

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        if problem.sde.jumps:
            return super().objection(problem, scheme)
        if objection := scheme.payoff_objection(problem):
            return objection
        if problem.functional.stopping:
            return antithetic_objection(scheme)
        if self.boundary_shift:
            message = "It is only for exit_time and feynman_kac. Remove it."
            raise SpecError(message, "estimator.boundary_shift")
        return None

    def keeps_exact(self, setup: Setup) -> bool:
        watching = setup.functional.watching
        return not watching.watches if watching else setup.functional.final_state_only

    def smoothness(self, setup: Setup) -> Smoothness:
        if stepper_of(setup, 1).has_closed_form:
            return Smoothness.SMOOTH
        return sample_smoothness(setup.functional, setup.problem.sde, bridge=False)

    def rates(self, setup: Setup) -> Rates:
        functional = setup.problem.functional
        if functional.final_state_only or functional.times:
            if rates := stepper_of(setup, 1).closed_form_rates:
                return rates
            return replace(terminal_rates(functional, setup.accuracy), alpha=setup.weak_order)
        if functional.stopping:
            return Rates(exit_alpha(setup, self.boundary_shift), 0.5, kurtosis=0.5)
        return watched_rates(setup, bridge=False)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        functional = setup.problem.functional
        if functional.final_state_only or functional.times:
            return terminal_simulation(setup, level)
        if functional.stopping:
            return StoppedSimulation.of(setup, level, self.boundary_shift)
        return watched_simulation(setup, level, bridge=False)
