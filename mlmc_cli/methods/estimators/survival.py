"""Survival weights for a domain, as for a barrier in Giles, Debrabant and Rößler (2019)."""

import math
from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.symbolic import TIME, Absolute, Extremum, Stepwise, variables
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.estimators.rates import SMOOTHED_JUMP
from mlmc_cli.methods.estimators.splitting import antithetic_objection, jumps_along_the_edge
from mlmc_cli.methods.observers.domains import is_curved, lies_on_a_wall, passage_times
from mlmc_cli.methods.observers.staying import faces_of
from mlmc_cli.methods.observers.survival import Survivor
from mlmc_cli.methods.scheme import Scheme, bridge_objection
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation, Stretch, Witnesses
from mlmc_cli.methods.walks.grid import GridSimulation, GridWalk
from mlmc_cli.methods.walks.loop import LoopSimulation, LoopWalk
from mlmc_cli.methods.walks.splitting import StoppedSimulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Stopped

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
        return bridge_objection(scheme, problem.sde)

    def drawback(self, setup: Setup) -> str | None:
        problem, functional = setup.problem, setup.problem.functional
        assert functional.stopping
        faces = faces_of(functional.stopping.domain)
        is_large = len(faces) > _MOST_FACES or len(problem.sde.state) > _MOST_COMPONENTS
        if is_large or len(functional.thresholds) > _MOST_TIMES:
            return "So many faces, components or times would make each step slow."
        if problem.sde.deterministic or any(face.has(Extremum, Absolute) for face in faces):
            return "A bridge needs noise, and faces without kinks."
        if jumps_along_the_edge(problem):
            return "The boundary value jumps along the edge, which no weight smooths."
        if variables(functional.payout) - {TIME} and is_curved(functional.stopping.domain):
            return "Each step would have to look for its nearest point of the curved edge."
        if not self.has_fixed_plan(setup):
            return (
                "A jump in time adds noise that it cannot make up for."
                if problem.time_jumps
                else None
            )
        if setup.first_steps > _MOST_FIXED_STEPS:
            return "Its paths would go on over a very long grid after they have left."
        return None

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
        if any(face.has(Extremum, Absolute) or lies_on_a_wall(sde, face) for face in faces):
            alpha = 0.5
        beta = SMOOTHED_JUMP[setup.accuracy]
        if not all(map(problem.sde.loadings, faces)):  # such a face is crossed, or it is not
            beta = min(beta, 1.0)
        return Rates(alpha, 0.5 if jumps_along_the_edge(problem) else beta)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        substeps = setup.substeps(level)
        if self.has_fixed_plan(setup):
            return _ToHorizon(GridWalk.of(setup, substeps, Survivor), level)
        return _ToExit(LoopWalk.of(setup, substeps, Survivor), level)


class _ToHorizon(GridSimulation):
    """Every path takes all the steps up to the horizon, so that Sobol points can drive it."""

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return StoppedSimulation.of(self.walk.setup, self.level, shift=False).draw(stream)


class _ToExit(LoopSimulation):
    """A sample ends once its fine and its coarse path are both outside."""

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses:
        return StoppedSimulation.of(self.walk.setup, self.level, shift=True).witnesses(
            backend, seen
        )

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return StoppedSimulation.of(self.walk.setup, self.level, shift=False).draw(stream)
