"""A few hundred rough paths, which show where a problem's paths go.

They have a seed of their own, so what is read from them is the same in every run. They take no
jumps.
"""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Plan
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import Expr, evaluate
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import Stepper
from mlmc_cli.paths.tree import Tree
from mlmc_cli.problems.problem import Problem
from mlmc_cli.schemes.euler import Euler

_PATHS, _SNAPSHOTS, _MOST_NUMBERS = 256, 256, 1 << 21
_FEWEST_STEPS, _MOST_STEPS = 256, 2048
_ENDLESS = 64  # times the span of level 0, where there is no horizon


@dataclass(frozen=True)
class Survey:
    """A few hundred trial paths, from which the analyses see where the state goes."""

    problem: Problem
    h: float
    times: Array
    states: Array  # by component, time and path; NaN once a path has stopped or overflowed

    def values(self, expression: Expr) -> Array:
        """By time and path."""
        point = self.problem.sde.point(list(self.states), self.times[:, None])
        return np.where(np.isfinite(self.states.sum(axis=0)), evaluate(expression, point), np.nan)

    def seen(self, expression: Expr) -> Array:
        values = self.values(expression)
        return values[np.isfinite(values)]

    def finer(self) -> "Survey":
        return walked(self.problem, self.h / 4, 4 * round(self.times[-1] / self.h))


def survey_of(problem: Problem, h0: float) -> Survey:
    """`h0` is a step that is stable at the start. A long horizon is followed for a part only."""
    duration = problem.horizon if problem.horizon < math.inf else _ENDLESS * 10 * h0
    h = min(duration / _FEWEST_STEPS, h0 / 2)
    survey = walked(problem, h, min(round(duration / h), _MOST_STEPS))
    overflowed = not problem.functional.stopping and np.isnan(survey.states[0, -1]).mean() > 0.5
    return survey.finer() if overflowed and duration / h < _MOST_STEPS else survey


def walked(problem: Problem, h: float, steps: int) -> Survey:
    problem = replace(problem, sde=replace(problem.sde, jumps=())) if problem.sde.jumps else problem
    sde, stride = problem.sde, math.ceil(steps / _SNAPSHOTS)
    paths = Stepper(Setup(problem, Euler(), steps, 2, span=steps * h), 1)
    legs = [paths.leg(paths.start(), 0), *Tree(paths).legs(0, [])]
    count = int(np.clip(_MOST_NUMBERS // (_SNAPSHOTS * len(sde.state)), 8, _PATHS))
    trace = NumpyRoute(Plan(legs, paths.fine[0])).trace(np.random.default_rng(0), count)
    states = np.stack([each for _, _, each in islice(trace, 1, None, stride)], axis=1)
    survey = Survey(problem, h, np.arange(1.0, steps + 1, stride) * h, states)
    with np.errstate(all="ignore"):
        going = np.abs(states).sum(axis=0) < 1e100
    if rule := problem.functional.stopping:
        going &= survey.values(rule.domain) > 0
    states[:, ~np.logical_and.accumulate(going, axis=0)] = np.nan
    return survey
