"""Jumps and kinks that no comparison gives away, as in x/abs(x) or tanh(1e5*x).

A path's own derivative is blind to whatever is too narrow for its samples to land on. So every part
of every expression is followed along lines through the region that the paths visit.
"""

import numpy as np
import sympy

from mlmc_cli.choice.survey import Survey
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, ZERO, Stepwise, evaluate, variables
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.shapes.base import Smoothness

_POINTS, _LINES = 4096, 4
_BEYOND = 0.4  # of the surveyed range, on each side
_CONCENTRATED = 0.03  # of a part's whole variation, between two neighbouring points
_ROUNDING = 1e-11


def scanned_smoothness(survey: Survey) -> Smoothness:
    problem, lines = survey.problem, _lines(survey)
    start = problem.sde.point(list(map(sympy.S, problem.sde.start.values())), ZERO)
    own = [] if problem.sde.roughness_known else problem.along_the_path
    expressions = [*own, problem.functional.after_one_step(start, problem.horizon)]
    found = Smoothness.SMOOTH
    for part in {node for each in expressions for node in sympy.preorder_traversal(each)}:
        # A comparison is known already, and the estimator may smooth it.
        if part.args and variables(part) - {TIME} and not part.has(Stepwise):
            found = min(found, _smoothness_along(evaluate(part, lines)))
    return found


def _lines(survey: Survey) -> Point:
    generator, point = np.random.default_rng(0), {TIME: survey.times[-1]}
    shares = np.linspace(-_BEYOND, 1 + _BEYOND, _POINTS)
    for x, start, seen in zip(
        survey.problem.sde.state, survey.problem.sde.start.values(), survey.states, strict=True
    ):
        seen = np.append(seen[np.isfinite(seen)], start)
        forth, back = (np.log, np.exp) if seen.min() > 0 else (np.positive, np.positive)
        low, high = forth(seen.min()), forth(seen.max())
        rising = np.append(True, generator.random(_LINES - 1) < 0.5)[:, None]
        point[x] = back(
            low
            + (high - low)
            * np.where(rising, shares, 1 - shares)
            * (1 + 1e-3 * generator.random((_LINES, 1)))
        )
    return point


def _smoothness_along(values: Array) -> Smoothness:
    with np.errstate(all="ignore"):
        size = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=1)
        for order in Smoothness.JUMPS, Smoothness.KINKED:
            changes = np.nan_to_num(np.abs(np.diff(values, order + 1)))
            largest = changes.max(axis=1)
            if (
                (largest > _CONCENTRATED * changes.sum(axis=1)) & (largest > _ROUNDING * size)
            ).any():
                return order
    return Smoothness.SMOOTH
