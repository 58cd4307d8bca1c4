"""The least squares on a local model that passes through fresh estimates, with every error.

With the weighted residuals r and their Jacobian J, the sum of squares has the Hessian
2·H = 2·(JᵀJ + Σ r_i·∇²r_i). An error e in the rows then moves its minimum by −H⁻¹Jᵀ·e. The local
model has errors of its own, and each of its versions shows one of them as a move of the minimum.

Those errors are called *doubts*. The *blur* is the doubt about each number's response to the rows,
as a share of that response. A number is *pressed* if the data clearly ask for more than its limit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import MlmcError
from mlmc_cli.studies.fitting.estimates import Estimates
from mlmc_cli.studies.fitting.groups import Task
from mlmc_cli.studies.fitting.local_model import LocalModel, Versions, singular
from mlmc_cli.studies.fitting.search import minimum

Chosen = NDArray[np.bool_]  # some of the numbers

CLEAR = 3.0  # times an error
_LEAST_CURVATURE = 0.1  # of JᵀJ, in any direction, for the Hessian to be believed
_COLLINEAR = 1e-5  # the least singular value over the largest, with rows and columns of length 1
_NEARLY_COLLINEAR, _TINY_BUMP = 0.03, 1e-5  # the same, as the quadratics may miss it; of an axis
_PART_OF_A_DIRECTION = 0.1
_UNSEEN_SHARE = 0.5  # by this share of itself, what is unseen may change along one axis


class Doubts(NamedTuple):
    """The local model's errors in something, by their cause."""

    noise: Array
    levels: Array
    width: Array

    @property
    def total(self) -> Array:
        return np.hypot(self.noise, self.levels + self.width)


class Solution:
    """The minimum as far as the model reaches. The numbers that are not `free` rest on a limit."""

    def __init__(self, task: Task, estimates: Estimates, model: LocalModel) -> None:
        self.estimates, self.model, self._weights = estimates, model, task.weights
        self._misfit = self._weights * (estimates.joined("values") - task.observed)
        self._coefficients = model.coefficients.map(lambda each: self._weights[:, None] * each)
        best, limits = self._coefficients.best, model.limits
        z = minimum(
            lambda z: self._residuals(best, model.centre + model.axes @ z),
            lambda z: best @ model.slopes_of_terms(model.centre + model.axes @ z) @ model.axes,
            model.box.clip(model.z_of(estimates.point)),
            model.box,
            np.ones(len(model.centre)),
            precision=1e-10,
        )
        self.point = model.point_at(z)
        self.residuals = self._residuals(best, self.point)
        self._slopes = self._coefficients.map(lambda c: c @ model.slopes_of_terms(self.point))
        self.jacobian = self._slopes.best
        outward = (self.point >= limits.high) * 1.0 - (self.point <= limits.low)
        self.at_bound = outward != 0
        self.free = ~self._pressed(outward)
        self.overshoot = np.maximum(outward * self._step(np.ones_like(self.free)), 0) * ~self.free

    def _residuals(self, coefficients: Array, point: Array) -> Array:
        change = self.model.terms(point) - self.model.terms(self.estimates.point)
        return self._misfit + coefficients @ change

    def _pressed(self, outward: Array) -> Chosen:
        """The numbers that the data clearly press against their limits."""
        if not outward.any():
            return outward != 0
        pressed = np.zeros(len(outward), dtype=bool)
        for number in np.flatnonzero(outward):
            free = (outward == 0) | (np.arange(len(outward)) == number)
            inverse = self._inverse(free)
            variances, biases = self.estimates.errors_by_group(self._response(inverse))
            error = np.hypot(np.sqrt(variances.sum(axis=0)), biases.sum(axis=0))
            error = np.hypot(error, self._doubts(inverse).total)
            pressed[number] = (outward * self._step(free) > CLEAR * error)[number]
        return pressed

    def _step(self, free: Chosen) -> Array:
        """Newton's, if no limit held these numbers."""
        return -self._inverse(free) @ self.jacobian.T @ self.residuals

    def _inverse(self, free: Chosen) -> Array:
        """H⁻¹ for the free numbers, with zeros for the others."""
        sizes = np.linalg.norm(self.jacobian, axis=0)
        scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=free & (sizes > 0))
        _, values, directions = np.linalg.svd(self.jacobian * scales, full_matrices=False)
        seen = values > 1e-12
        root = scales[:, None] * directions[seen].T / values[seen]  # of (JᵀJ)⁻¹
        curvature = self.model.curvature(self._weights * self.residuals)
        relative = np.eye(seen.sum()) + root.T @ curvature @ root
        values, directions = np.linalg.eigh((relative + relative.T) / 2)
        root = root @ directions
        return root / np.maximum(values, _LEAST_CURVATURE) @ root.T

    def _response(self, inverse: Array) -> Array:
        return inverse @ self.jacobian.T * self._weights

    @cached_property
    def _free_inverse(self) -> Array:
        return self._inverse(self.free)

    @cached_property
    def response(self) -> Array:
        """How far each number moves if the observation of each row grows by 1."""
        return self._response(self._free_inverse)

    @property
    def rows(self) -> Array:
        """The model's rows at the minimum."""
        return self.estimates.joined("values") + (self.residuals - self._misfit) / self._weights

    # The errors of the numbers.

    @cached_property
    def errors_by_group(self) -> tuple[Array, Array]:
        """The variances and the biases. An uncertain slope J gives 1/J² a larger mean."""
        factors = np.sqrt(1 + 3 * np.minimum(self.blur.total, 1) ** 2)
        return self.estimates.errors_by_group(factors[:, None] * self.response)

    @property
    def from_estimates(self) -> Array:
        variances, biases = self.errors_by_group
        return np.sqrt(variances.sum(axis=0) + biases.sum(axis=0) ** 2)

    def _doubts(self, inverse: Array) -> Doubts:
        terms = self.model.slopes_of_terms(self.point)
        moves = self._coefficients.map(
            lambda c: inverse @ (c @ terms).T @ self._residuals(c, self.point)
        )
        gaps = (np.abs(other - moves.best) for other in (moves.finer, moves.cubic))
        # No batch shows the slope of a row whose outcomes are too rare for the surrogate.
        missed = np.abs(self.residuals) + self._weights * self.estimates.joined("rmse")
        unseen = np.linalg.norm(
            _UNSEEN_SHARE * self._weights * self.model.surrogate.unseen * missed
        )
        along_axes = inverse @ np.linalg.inv(self.model.axes).T
        return Doubts(np.sqrt(moves.variance + unseen**2 * (along_axes**2).sum(axis=1)), *gaps)

    @cached_property
    def from_model(self) -> Doubts:
        """The cubes are only some terms of the third order, so the last step is checked."""
        doubts = self._doubts(self._free_inverse)
        missed, error = self._missed_by_step()
        by_slopes = (self._slopes.cubic - self.jacobian).T @ self.residuals
        at_most = np.abs(self._free_inverse @ by_slopes) + missed + error
        return doubts._replace(width=np.clip(doubts.width, missed - 2 * error, at_most))

    def _missed_by_step(self) -> tuple[Array, Array]:
        """What the surrogate itself would add to the numbers, and the standard error of that."""
        model, start = self.model, self.estimates.point
        try:
            is_centre = np.array_equal(start, model.centre)
            before = model.at_centre if is_centre else model.surrogate.readings(start)
            after = model.surrogate.readings(self.point)
        except MlmcError:
            return np.full(len(start), np.inf), np.zeros(len(start))
        change = model.terms(self.point) - model.terms(start)
        foreseen = model.coefficients.map(lambda each: each @ change)
        best = after.values - before.values - foreseen.best
        others = after.jackknife - before.jackknife - foreseen.jackknife
        missed = Versions(best, others, best, best).map(lambda each: self.response @ each)
        return np.abs(missed.best), np.sqrt(missed.variance)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.errors_by_group[0].sum(axis=0) + self.from_model.noise**2)

    @property
    def bias(self) -> Array:
        return self.errors_by_group[1].sum(axis=0) + self.from_model.levels + self.from_model.width

    @property
    def rmse(self) -> Array:
        return np.hypot(self.standard_error, self.bias)

    # Whether the data can tell the numbers apart.

    @cached_property
    def blur(self) -> Doubts:
        """For each number, the errors of its response to the rows, as shares of that response."""
        sizes = np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-150)
        responses = self._slopes.map(lambda each: np.linalg.pinv(each * self.free / sizes, 1e-13))
        noise = np.sqrt(responses.variance.sum(axis=1))
        gaps = (np.linalg.norm(each - responses.best, axis=1) for each in responses[2:])
        # A gap between two versions holds about as much noise as each of them does.
        clear = (np.sqrt(np.maximum(gap**2 - 2 * noise**2, 0)) for gap in gaps)
        size = np.where(
            self.free, np.maximum(np.linalg.norm(responses.best, axis=1), 1e-150), np.inf
        )
        return Doubts(*(each / size for each in (noise, *clear)))

    def collinear(self) -> Chosen:
        """The numbers in a combination that plainly moves no row, whatever the rows' units.

        Wide differences blur a curved one, such as a·b. The slopes of single paths show it.
        """
        found, slopes = np.zeros_like(self.free), self.jacobian[:, self.free]
        columns = 1 / np.maximum(np.linalg.norm(slopes, axis=0), 1e-150)
        rows = 1 / np.maximum(np.linalg.norm(slopes * columns, axis=1, keepdims=True), 1e-150)
        values, directions = singular(scaled := rows * slopes * columns)
        largest = values.max(initial=0)
        flat = directions[values <= _COLLINEAR * largest]
        if not len(flat) and (values < _NEARLY_COLLINEAR * largest).any():
            values, directions = singular(rows * self._slopes_of_paths()[:, self.free] * columns)
            is_near = np.linalg.norm(scaled @ directions.T, axis=0) < _NEARLY_COLLINEAR * largest
            flat = directions[is_near & (values < _COLLINEAR * largest) & (values[0] > largest / 2)]
        found[self.free] = np.linalg.norm(flat, axis=0) > _PART_OF_A_DIRECTION
        return found

    def _slopes_of_paths(self) -> Array:
        model, point = self.model, self.point
        sizes = _TINY_BUMP * np.linalg.norm(model.axes, axis=1)
        bumps = np.where(point + sizes > model.limits.high, -sizes, sizes)
        try:
            here = model.surrogate.values(point)
            changes = [model.surrogate.values(point + bump) - here for bump in np.diag(bumps)]
        except MlmcError:
            return self.jacobian
        return self._weights[:, None] * np.transpose(changes) / bumps
