"""The model's rows near one point as quadratics of the numbers, with versions that show errors.

The quadratics pass through a surrogate's values at two points along each axis, and at one for each
pair of axes. A third point along each axis gives the cubes, which show what they miss.

The axes are the singular directions of the rows' slopes. A combination of numbers that moves the
rows little gets a long axis, so that its effect stands out from the noise.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.studies.fitting.numbers import Box
from mlmc_cli.studies.fitting.surrogates import BATCHES, Readings, Surrogate

REACH = 1.5  # times the axes: how far from its centre the model is used
_SHORTEST, _LONGEST = 0.08, 0.25  # of the numbers' scales


class Versions(NamedTuple):
    """Something that is worked out from the model, and the same from each version of it."""

    best: Array
    jackknife: Array  # a row for each batch of samples that is left out
    finer: Array  # with the forecast for further levels
    cubic: Array

    def map(self, function: Callable[[Array], Array]) -> "Versions":
        each = np.array(list(map(function, self.jackknife)))
        return Versions(function(self.best), each, function(self.finer), function(self.cubic))

    @property
    def variance(self) -> Array:
        """Of `best`. Efron and Stein, Annals of Statistics 9 (1981)."""
        return (BATCHES - 1) * self.jackknife.var(axis=0)


def axes_for(slopes: Array, scales: Array, centre: Array, limits: Box, stretch: float) -> Array:
    """A column for each axis. A number near a limit has an axis of its own."""
    longest = _LONGEST * min(stretch, 1.0)
    room = np.minimum(centre - limits.low, limits.high - centre)
    turned = np.flatnonzero(room > 2 * longest * scales)
    axes = np.diag(np.minimum(_SHORTEST * stretch * scales, (limits.high - limits.low) / 6))
    if len(turned) > 1 and slopes[:, turned].any():
        values, directions = singular(slopes[:, turned] * scales[turned])
        lengths = _SHORTEST * stretch * np.sqrt(values[0] / np.maximum(values, 1e-9 * values[0]))
        own = scales[turned, None] * directions.T * np.minimum(lengths, longest)
        axes[np.ix_(turned, turned)] = own
    return axes


def singular(matrix: Array) -> tuple[Array, Array]:
    """A singular value and a direction for each column, even if the rows are fewer."""
    rows, columns = matrix.shape
    padded = np.vstack([matrix, np.zeros((max(columns - rows, 0), columns))])
    _, values, directions = np.linalg.svd(padded, full_matrices=False)
    return values, directions


class LocalModel:
    """A point is `centre + axes·z`. Raises an MlmcError if the model is invalid at one."""

    def __init__(self, surrogate: Surrogate, centre: Array, axes: Array, limits: Box) -> None:
        self.surrogate, self.centre, self.axes, self.limits = surrogate, centre, axes, limits
        self._inverse, count = np.linalg.inv(axes), len(centre)
        self._pairs = np.array(list(combinations(range(count), 2)), dtype=int).reshape(-1, 2).T
        # Only an axis that moves a single number can meet a limit.
        is_own = (np.count_nonzero(axes, axis=0) == 1) & (np.diag(axes) > 0)
        lengths = np.where(is_own, np.diag(axes), 1.0)
        below, above = (np.where(is_own, np.abs(end - centre) / lengths, np.inf) for end in limits)
        self.box = Box(-np.minimum(below, REACH), np.minimum(above, REACH))  # of z
        moves = np.where(np.minimum(below, above) >= 1, [[1], [-1], [2]], [[1], [2], [3]])
        first, second, third = (np.diag(each) for each in moves * np.where(above >= below, 1, -1))
        corners = first[self._pairs[0]] + first[self._pairs[1]]
        offsets = np.vstack([np.zeros(count), first, second, corners, third])
        found = Readings.stacked([surrogate.readings(self.point_at(z)) for z in offsets])
        self.at_centre = Readings(*(each[..., 0] for each in found))
        # The cubes come last, among the terms and among the points.
        terms = np.array(list(map(self._terms, offsets)))
        quadratic = np.zeros_like(terms)
        quadratic[:-count, :-count] = np.linalg.inv(terms[:-count, :-count])
        changes = [each - each[..., :1] for each in found]
        cubic = changes[0] @ np.linalg.inv(terms).T
        best, jackknife, finer = (each @ quadratic.T for each in changes)
        self.coefficients = Versions(best, jackknife, finer, cubic)

    def point_at(self, z: Array) -> Array:
        point = self.limits.clip(self.centre + self.axes @ z)
        rounding = 1e-9 * np.abs(self.axes).sum(axis=1)
        return np.select([abs(point - end) < rounding for end in self.limits], self.limits, point)

    def z_of(self, point: Array) -> Array:
        return self._inverse @ (point - self.centre)

    def covers(self, point: Array, share: float = 1.0) -> bool:
        return bool((np.abs(self.z_of(point)) < 0.999 * share * REACH).all())

    def _terms(self, z: Array) -> Array:
        return np.concatenate([[1.0], z, z**2, z[self._pairs[0]] * z[self._pairs[1]], z**3])

    def terms(self, point: Array) -> Array:
        """The coefficients times these are the rows' changes from the centre."""
        return self._terms(self.z_of(point))

    def slopes_of_terms(self, point: Array) -> Array:
        """The terms' derivatives, with a column for each number."""
        z, unit = self.z_of(point), np.eye(len(point))
        a, b = self._pairs
        mixed = unit[a] * z[b, None] + unit[b] * z[a, None]
        return np.vstack([0 * z, unit, unit * 2 * z, mixed, unit * 3 * z**2]) @ self._inverse

    def curvature(self, factors: Array) -> Array:
        """The matrix of second derivatives of the rows' sum with these factors."""
        own, first = factors @ self.coefficients.best, self.slopes_of_terms(self.centre)
        along = [own @ (self.slopes_of_terms(self.centre + axis) - first) for axis in self.axes.T]
        return self._inverse.T @ np.array(along)
