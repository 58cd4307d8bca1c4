"""Steps whose own error is larger than the noise.

All coarse paths then pass on the wrong side of a strike or a barrier, or bounce off a wall alike.
Their corrections vanish, and the levels look converged.
"""

import math

import numpy as np

from mlmc_cli.choice.survey import Survey, walked
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import variables

MOST_STEPS = 4096  # where there is next to no noise, no number of steps would be enough
_BY_CHANCE = 6.0  # over the root of the paths, in spreads: between the medians of two surveys
_ROUNDING = 1e-9


def faithful_step(survey: Survey, h0: float) -> float:
    """A step that moves what the payoff sees by less than its spread. Infinite if all do."""
    problem, duration = survey.problem, survey.times[-1]
    stride = survey.times[1] - survey.times[0] if len(survey.times) > 1 else survey.h
    every = max(math.floor(min(h0 / 2, duration / 4) / stride), 4)
    coarse = walked(problem, every * stride, max(len(survey.times) // every, 1))
    functional = problem.functional
    watching = functional.watching
    seen = [functional.payout, *problem.along_the_path[len(problem.sde.coefficients) :]]
    used = set().union(*map(variables, [*seen, *(watching.on_dates.values() if watching else ())]))
    worst = 0.0
    for number, x in enumerate(problem.sde.state):
        if x in used:
            worst = max(worst, _in_spreads(survey, coarse, number))
    worst -= _BY_CHANCE / math.sqrt(survey.states.shape[2])
    return max(coarse.h / worst, duration / MOST_STEPS) if worst > 1 else math.inf


def _in_spreads(fine: Survey, coarse: Survey, number: int) -> float:
    """The largest gap between a component's medians, while most paths are still going."""
    times, paths = _while_going(fine, number)
    coarse_times, coarse_paths = _while_going(coarse, number)
    if not len(times) or not (both := coarse_times <= times[-1] + fine.h * 2).any():
        return 0.0
    middle, spread = np.nanmedian(paths, axis=1), np.nanstd(paths, axis=1)
    # A component that noise reaches only through another has next to none at first.
    spread = np.maximum(spread, spread[-1]) + _ROUNDING * np.abs(middle).max() + 1e-300
    middle, spread = (np.interp(coarse_times[both], times, each) for each in (middle, spread))
    return float((np.abs(np.nanmedian(coarse_paths[both], axis=1) - middle) / spread).max())


def _while_going(survey: Survey, number: int) -> tuple[Array, Array]:
    going = np.isfinite(survey.states[number]).mean(axis=1) > 0.5
    return survey.times[going], survey.states[number, going]
