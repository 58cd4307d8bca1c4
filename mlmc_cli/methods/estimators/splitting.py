"""Giles and Bernal, "Multilevel estimation of expected exit times and other functionals of
stopped diffusions", SIAM/ASA Journal on Uncertainty Quantification 6 (2018).
"""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.symbolic import TIME, Stepwise, parameter, parts, variables
from mlmc_cli.errors import SpecError, under
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.expressions.sets import margin
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.observers.domains import inside, lies_on_a_wall
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.splitting import StoppedSimulation
from mlmc_cli.problems.fields import Formula, clean_word
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Stopped

MOST_SPLITS = 1 << 20
_BALANCED = "refinement^(level/2)"  # 1/√h copies cost no more than the paths before them


def _splits(rule: str, level: int, refinement: int) -> int:
    text = re.sub(r"√\s*(\w+)", r"sqrt(\1)", rule.strip(" ⌈⌉"))
    text = _BALANCED if clean_word(text) == "auto" else text.removeprefix("ceil")
    count = parse_number(text, {"level": float(level), "refinement": float(refinement)})
    if count <= 0 or (count > MOST_SPLITS and level == 1):
        raise SpecError(f"It must give from 1 to {MOST_SPLITS:,} copies, not {count:g}.")
    return min(math.ceil(count * (1 - 1e-12)), MOST_SPLITS)


def _checked(rule: str) -> Any:
    _splits(rule, 1, 4)
    return rule


def antithetic_objection(scheme: Scheme) -> str | None:
    if scheme.antithetic:
        return "An antithetic twin stops at another time than its path, and so gains nothing."
    return None


def jumps_along_the_edge(problem: Problem) -> bool:
    jumps = parts(problem.functional.payout, Stepwise)
    return len(problem.sde.state) > 1 and any(variables(jump) - {TIME} for jump in jumps)


def exit_alpha(setup: Setup, shift: bool) -> float:
    """The shift gives order 1 off the walls, once a step is short against the start's distance."""
    problem = setup.problem
    assert problem.functional.stopping
    sde, domain = problem.sde, problem.functional.stopping.domain
    clear = sde.at_start(inside(sde, domain, parameter("wide", 4 * setup.h(1)))) > 0
    return 1.0 if shift and clear and not lies_on_a_wall(sde, margin(domain)) else 0.5


@register
class Splitting(Estimator):
    """Once one path has left the domain, the other is split into independent copies."""

    name = "splitting"
    handles = (Stopped,)
    scope = "exit_time, exit_cdf and feynman_kac"
    preference = 5
    boundary_shift: bool = True
    """Move the boundary inwards by a step's mean overshoot."""
    splits: Annotated[Formula, AfterValidator(_checked)] = _BALANCED
    """A number, or an expression of `level` that is rounded up, such as 2^level/sqrt(level)."""

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        return super().objection(problem, scheme) or antithetic_objection(scheme)

    def _count(self, setup: Setup, level: int) -> int:
        with under("estimator.splits"):
            return _splits(self.splits, level, setup.refinement) if level else 1

    def rates(self, setup: Setup) -> Rates:
        growth = math.log(self._count(setup, 6) / self._count(setup, 2), setup.refinement) / 4
        gain = min(max(round(growth, 1), 0.0), 0.5)
        if jumps_along_the_edge(setup.problem):
            gain = 0.0  # paths that leave together are then paid differently, and no copy helps
        alpha = exit_alpha(setup, self.boundary_shift)
        return Rates(alpha, 0.5 + gain, max(1.0, 0.5 + round(growth, 1)), kurtosis=0.5 - gain)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        return StoppedSimulation.of(setup, level, self.boundary_shift, self._count(setup, level))
