"""Survival weights for a domain, as for a barrier in Giles, Debrabant and Rößler (2019)."""

import math

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.symbolic import TIME, Absolute, Extremum, Stepwise, variables
from mlmc_cli.estimators.base import Estimator
from mlmc_cli.estimators.rates import SMOOTHED_JUMP
from mlmc_cli.estimators.splitting import antithetic_objection, jumps_along_the_edge
from mlmc_cli.observers.boundary import passage_times
from mlmc_cli.observers.edge import is_curved
from mlmc_cli.observers.staying import faces_of
from mlmc_cli.observers.surviving import SurvivalToExit, SurvivalToHorizon
from mlmc_cli.paths.scheme import Scheme
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.stopped import Stopped

_MOST_FACES, _MOST_TIMES = 24, 16  # each is worked on in every step
_MOST_COMPONENTS = 32  # with more, the algebra of the bridge takes longer than the run
_LONGER_STEP, _LONGEST_STEP = 4.0, 0.5  # times the usual step, and the time of reaction
_MOST_FIXED_STEPS = 4096
_MOST_CROSSINGS = 4  # in the horizon: with more, a path would spend most of its steps outside


@register
class Survival(Estimator):
    """For a domain: each path carries its chance of not having left.

    That chance comes from the Brownian bridge of each step, so a sample is a continuous function of
    its noise. Fine and coarse paths then differ little, and Sobol points apply.
    """

    name = "survival"
    handles = (Stopped,)
    scope = "exit_time, exit_cdf and feynman_kac"
    preference = 4
    shortcut = True

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        if objection := super().objection(problem, scheme) or antithetic_objection(scheme):
            return objection
        assert problem.functional.stopping
        faces = faces_of(problem.functional.stopping.domain)
        if any(face.has(Stepwise) or not variables(face) - {TIME} for face in faces):
            return "A domain that jumps has no distance for a bridge to follow."
        return None

    def suits(self, setup: Setup) -> bool:
        problem, functional = setup.problem, setup.problem.functional
        assert functional.stopping
        faces = faces_of(functional.stopping.domain)
        small = len(faces) <= _MOST_FACES and len(problem.sde.state) <= _MOST_COMPONENTS
        plain = small and not any(f.has(Extremum, Absolute) for f in faces)
        few = len(functional.thresholds) <= _MOST_TIMES
        # A jump in time is read at a random moment, whose noise only Sobol points make up for.
        steady = not problem.time_jumps or self.has_fixed_plan(setup)
        # Each step would look for its nearest point of the edge, which costs more than it saves.
        sought = variables(functional.payout) - {TIME} and is_curved(functional.stopping.domain)
        smooth = steady and not sought and not jumps_along_the_edge(problem)
        # Paths of a fixed plan go on after they have left, which is a waste on a very long grid.
        long = self.has_fixed_plan(setup) and setup.first_steps > _MOST_FIXED_STEPS
        return plain and few and smooth and not long and not problem.sde.deterministic

    def refinement(self, problem: Problem) -> int:
        return 2

    def first_steps(self, problem: Problem, usual: int) -> int:
        """A bridge follows the edge with longer steps than a path that is tested on the grid."""
        return 2 ** math.floor(math.log2(max(usual / 2, 2)))

    def endless_step(self, usual: float, reaction_rate: float) -> float:
        """As for `first_steps`, as far as the step stays short against the time of reaction."""
        longest = _LONGEST_STEP / reaction_rate if reaction_rate else math.inf
        return max(usual, min(_LONGER_STEP * usual, longest))

    def has_fixed_plan(self, setup: Setup) -> bool:
        problem = setup.problem
        assert problem.functional.stopping
        if problem.horizon == math.inf:
            return False
        passage = passage_times(problem.sde, problem.functional.stopping.domain, problem.horizon)
        return problem.horizon <= _MOST_CROSSINGS * min(passage.across, 2 * passage.by_drift)

    def rates(self, setup: Setup) -> Rates:
        problem = setup.problem
        assert problem.functional.stopping
        faces = faces_of(problem.functional.stopping.domain)
        sde = problem.sde
        no_corner = len(sde.state) == 1 or len(faces) == 1
        accurate = setup.weak_order > 1 or setup.scheme.is_exact(sde)
        alpha = 1.5 if accurate and no_corner and not problem.time_jumps else 1.0
        if any(face.has(Extremum, Absolute) for face in faces):
            alpha = 0.5
        beta = SMOOTHED_JUMP[setup.accuracy]
        if not all(map(problem.sde.loadings, faces)):  # such a face is crossed, or it is not
            beta = min(beta, 1.0)
        return Rates(alpha, 0.5 if jumps_along_the_edge(problem) else beta)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        return (SurvivalToHorizon if self.has_fixed_plan(setup) else SurvivalToExit)(setup, level)
