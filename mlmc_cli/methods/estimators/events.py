"""The estimator for models with jumps. `walks/events.py` has the method and its sources."""

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.symbolic import variables
from mlmc_cli.errors import LimitError
from mlmc_cli.expressions.sets import margin
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.estimators.rates import terminal_rates
from mlmc_cli.methods.laws import bridges_exactly
from mlmc_cli.methods.observers.domains import lies_on_a_wall
from mlmc_cli.methods.observers.watching import rules_of
from mlmc_cli.methods.scheme import Accuracy, Scheme, cutting_objection
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.events import EventSimulation
from mlmc_cli.methods.walks.hits import is_filled_in, jumps_with_the_flow, lands_on_its_threshold
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Functional, Smoothness

_MOST_EVENTS = 1e8  # on one path


@register
class Events(Estimator):
    """For a model with jumps: their times join the grid, and fine and coarse paths share them."""

    name = "events"
    handles = (Functional,)
    scope = "models with jumps"
    preference = 30
    fewest_steps = 1
    pays_outcomes = takes_jumps = True

    def serves(self, problem: Problem) -> bool:
        return bool(problem.sde.jumps)

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        if not self.serves(problem):
            return f"The events estimator is only for {self.scope}."
        if scheme.antithetic:
            return "Jumps cut the steps unevenly, so a path has no antithetic twin."
        if objection := scheme.payoff_objection(problem):
            return objection
        if scheme.stepper():
            return (
                f"Jumps cut the steps unevenly, which the stepper of {scheme.name} cannot follow."
            )
        # A threshold is met within a step, whose noise is then cut in two.
        return cutting_objection(scheme, problem.sde) if problem.sde.has_noisy_threshold else None

    def refinement(self, problem: Problem) -> int:
        return 2

    def has_fixed_plan(self, setup: Setup) -> bool:
        return False

    def keeps_exact(self, setup: Setup) -> bool:
        sde, functional = setup.problem.sde, setup.functional
        if any(sde.moves(each) for jump in sde.jumps for each in (jump.rate, jump.when)):
            return False
        still = not any(sde.moves(each) for each in setup.problem.watched_on_the_way)
        if rule := functional.stopping:
            return still and (rule.source == 0 or rule.potential == 0) and not functional.thresholds
        return still or bridges_exactly(functional, sde)

    def rates(self, setup: Setup) -> Rates:
        """At a moving rate, two paths disagree with a chance of about the rates' difference."""
        sde, functional = setup.problem.sde, setup.functional
        beta, noisy = terminal_rates(functional, setup.accuracy).beta, sde.normals_per_step > 0
        for jump in sde.jumps:
            if sde.moves(jump.rate):
                beta = min(beta, 0.5 if sde.loadings(jump.rate) else 1.0)
            if sde.moves(jump.when):
                close = is_filled_in(sde) and setup.accuracy is Accuracy.FIRST
                beta = min(beta, 0.5 if noisy and not close else 1.0)
        if functional.has_extremes:
            beta = min(beta, 0.5 if noisy else 1.0)
        return Rates(0.5 if _misses_excursions(setup) else 1.0, beta)

    def smoothness(self, setup: Setup) -> Smoothness:
        """This estimator smooths nothing, so the number's `Influence` decides alone."""
        return Smoothness.SMOOTH

    def simulation(self, setup: Setup, level: int) -> Simulation:
        problem = setup.problem
        constant = [
            j.rate for j in problem.sde.jumps if j.rate is not None and not variables(j.rate)
        ]
        count = sum(map(problem.sde.at_start, constant)) * problem.horizon
        if not problem.functional.stopping and count > _MOST_EVENTS:
            raise LimitError(
                f"A path would have about {count:.2g} jumps, which is over the limit of "
                f"{_MOST_EVENTS:.0e} and any max_work. Lower the rate, or write a diffusion."
            )
        return EventSimulation(setup, level)


def _misses_excursions(setup: Setup) -> bool:
    """Whether something that the noise can reach is tested at the ends of steps alone.

    A bridge knows of no wall, and cannot follow a function with steps in it. Nor can it follow the
    endless hits of a path that a jump leaves on its threshold.
    """
    sde, functional = setup.problem.sde, setup.functional
    watches = functional.watching.watches if functional.watching else ()
    reached = [watch.underlying for watch in watches if watch.statistic.kind != "average"]
    reached += [margin(jump.when) for jump in sde.jumps if jump.when is not None]
    reached += [margin(functional.stopping.domain)] if functional.stopping else []
    noisy = [each for each in reached if any(map(sde.rows.get, variables(each)))]
    extremes = [watch.underlying for watch in watches if watch.statistic.kind == "extremum"]
    walled = any(variables(each) & sde.walls.keys() for each in extremes if each in noisy)
    walled = walled or any(lies_on_a_wall(sde, each) for each in noisy)
    stepped = any(jumps_with_the_flow(sde, each) for each in noisy)
    rules = rules_of(functional, bridge=True) if watches else []
    unbridged = any(not rule.bridged and rule.watch.statistic.kind != "average" for rule in rules)
    return walled or stepped or unbridged or lands_on_its_threshold(sde)
