"""Jumps, kinks and spikes that no comparison gives away, as in x/abs(x) or tanh(1e5*x).

A path's own derivative is blind to whatever is too narrow for its samples to land on. So every part
of every expression is followed along lines through the region that the paths visit.
"""

from collections.abc import Container

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, Expr, Stepwise, evaluate, variables
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.shapes import Smoothness

_POINTS, _LINES = 4096, 4
_BEYOND = 0.4  # of the surveyed range, on each side
_CONCENTRATED = 0.03  # of a part's whole variation, between two neighbouring points
_MOST_FOR_SPIKES = 1 << 16  # points on a line
_FOOT, _NARROW = 0.1, 0.01  # a spike is above this share of its height on this share of the lines
_ROUNDING = 1e-11


def scanned_smoothness(survey: Survey) -> Smoothness:
    problem, lines = survey.problem, lines_through(survey)
    own = [] if problem.sde.roughness_known else problem.along_the_path
    expressions = [*own, problem.straight_payout, *problem.payouts_with_early_dates]
    found = Smoothness.SMOOTH
    for part in {node for each in expressions for node in sympy.preorder_traversal(each)}:
        # A comparison is known already, and the estimator may smooth it.
        if part.args and variables(part) - {TIME} and not part.has(Stepwise):
            found = min(found, _smoothness_along(evaluate(part, lines)))
    return found


def spike_height(survey: Survey) -> float:
    """Of a payoff that is large on a small part of the paths' range alone. Otherwise 0."""
    problem = survey.problem
    points = max(_MOST_FOR_SPIKES // len(problem.sde.state), _POINTS)
    with np.errstate(all="ignore"):
        values = np.atleast_2d(evaluate(problem.straight_payout, lines_through(survey, points)))
        values = np.nan_to_num(values, posinf=0, neginf=0)
    heights = np.abs(values - np.median(values, axis=1, keepdims=True))
    height = heights.max()
    return float(height) if np.mean(heights > _FOOT * height) < _NARROW else 0.0


def lines_through(survey: Survey, points: int = _POINTS, signed: Container[Expr] = ()) -> Point:
    """A few straight lines through the region that the paths visit, and a little beyond it.

    A component that was always positive stays so on them, unless it is one of the `signed`.
    """
    generator, point = np.random.default_rng(0), {TIME: survey.times[-1]}
    shares = np.linspace(-_BEYOND, 1 + _BEYOND, points)
    for x, start, seen in zip(
        survey.problem.sde.state, survey.problem.sde.start.values(), survey.states, strict=True
    ):
        seen = np.append(seen[np.isfinite(seen)], start)
        is_positive = seen.min() > 0 and x not in signed
        forth, back = (np.log, np.exp) if is_positive else (np.positive, np.positive)
        low, high = forth(seen.min()), forth(seen.max())
        if x in signed and low > 0:  # jumps upward say nothing of how far down a path may go
            high = min(high, 2 * np.median(seen) - low)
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
