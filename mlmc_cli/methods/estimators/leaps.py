"""Coupled tau-leaping: Anderson and Higham, Multiscale Modeling and Simulation 10 (2012)."""

import math

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.leaping import Leaping
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.reactions import activity, network_of
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Functional, Smoothness

_EVENTS_PER_LEAP = 150  # on level 0, for each kind: with fewer, exact events cost no more


@register
class Leaps(Estimator):
    """For reactions with many events: a step takes a Poisson number of each at once.

    The rates are those at the step's middle, as the rate equation predicts it. Counts stay whole. A
    leap that would make one negative leaves it at 0, which is a part of the bias that the levels
    measure.
    """

    name = "leaps"
    handles = (Functional,)
    scope = "jumps alone that add fixed amounts, under a payoff on the state at fixed times"
    preference = 29
    slowness = 8  # NumPy draws the Poisson numbers
    shortcut = pays_outcomes = takes_jumps = True
    runs_in_kernels = False

    def serves(self, problem: Problem) -> bool:
        at_times = problem.functional.final_state_only or bool(problem.functional.times)
        return at_times and network_of(problem.sde) is not None

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        return None if self.serves(problem) else f"The leaps estimator is only for {self.scope}."

    def drawback(self, setup: Setup) -> str | None:
        sde = setup.problem.sde
        events = activity(sde, setup.problem.horizon).events.sum()
        if _EVENTS_PER_LEAP * len(sde.jumps) * setup.steps(0) < events < math.inf:
            return None
        return "The events are so few that exact ones cost no more."

    def first_steps(self, problem: Problem, usual: int) -> int:
        reactions = min(activity(problem.sde, problem.horizon).reactions, 1e9)
        return 2 ** math.ceil(math.log2(max(2 * reactions, 2)))

    def has_fixed_plan(self, setup: Setup) -> bool:
        return False

    def smoothness(self, setup: Setup) -> Smoothness:
        return Smoothness.SMOOTH  # as for `events`

    def rates(self, setup: Setup) -> Rates:
        off_grid = setup.problem.time_jumps and setup.problem.switches_on_grid is None
        return Rates(
            1.0 if off_grid else 1.5,
            0.5 if setup.functional.smoothness is Smoothness.JUMPS else 1.0,
        )

    def simulation(self, setup: Setup, level: int) -> Simulation:
        network = network_of(setup.problem.sde)
        assert network
        return Leaping(setup, level, network)
