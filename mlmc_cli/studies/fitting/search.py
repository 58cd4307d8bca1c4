"""The way from a start to near a minimum, by SciPy's trust-region method on a surrogate."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import MlmcError
from mlmc_cli.studies.fitting.numbers import Box

Residuals = Callable[[Array], Array]  # raises an MlmcError where the model is not valid

_BUMP = 0.04  # of a number's scale: wide enough for paths that stop or jump
_MOST_STEPS = 25
_NEAR_ENOUGH = 0.04  # a step, as a share of the scales, that the local model can take as well
_LEAPS = -4.0, -2.0, -0.75, -0.5, 1.0, 2.0, 4.0  # times a number's scale
_CLEARLY_LOWER = 0.8  # times the sum of squares


def minimum(
    residuals: Residuals,
    slopes: Callable[[Array], Array],
    start: Array,
    box: Box,
    scales: Array,
    precision: float,
) -> Array:
    """The point in the box with the least sum of squares near `start`.

    Branch, Coleman and Li, SIAM Journal on Scientific Computing 21 (1999).
    """
    from scipy.optimize import least_squares  # it takes longer to load than many runs do

    # SciPy's first step is as long as the start is, so the start is put at 1.
    def point_at(scaled: Array) -> Array:
        return box.clip(start + (scaled - 1) * scales)

    size = float(np.linalg.norm(residuals(start)))
    if not size:
        return start
    low, high = (1 + (end - start) / scales for end in box)
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda scaled: residuals(point_at(scaled)) / size,
            np.ones(len(start)),
            lambda scaled: slopes(point_at(scaled)) * scales / size,
            bounds=(low, np.maximum(high, low + 1e-12)),
            xtol=precision,
            ftol=precision / 3,
            gtol=1e-14,
            max_nfev=_MOST_STEPS if precision > 1e-6 else 200,
        )
    # The method stays strictly inside the box.
    near = [np.abs(found.x - end) < max(precision / 5, 1e-7) for end in (low, high)]
    return np.select(near, list(box), point_at(found.x))


def searched(residuals: Residuals, start: Array, box: Box, scales: Array) -> tuple[Array, Array]:
    """A point near a minimum, and the residuals' last slopes.

    A point at which the model is invalid only shortens the step.
    """
    invalid = np.full(len(first := residuals(start)), np.inf)
    last = np.zeros((len(first), len(start)))

    @lru_cache(maxsize=4 * len(start) + 4)
    def kept(point: tuple[float, ...]) -> Array:
        try:
            return first if point == tuple(start) else residuals(np.array(point))
        except MlmcError:
            return invalid

    def slope(point: Array, bump: Array) -> Array:
        """A forward difference, or a backward one at a limit."""
        for other in point + bump, point - bump:
            if np.array_equal(box.clip(other), other) and kept(tuple(other)) is not invalid:
                return (kept(tuple(other)) - kept(tuple(point))) / (other - point).sum()
        return np.zeros(len(first))

    def slopes(point: Array) -> Array:
        # A number that has shrunk a good deal has a smaller scale too.
        own = scales * np.clip(np.abs(point) / np.maximum(np.abs(start), 1e-300), 0.25, 1)
        last[:] = np.column_stack(
            [
                slope(point, bump)
                for bump in np.diag(np.minimum(_BUMP * own, (box.high - box.low) / 3))
            ]
        )
        return last.copy()

    def at(point: Array) -> Array:
        return kept(tuple(point))

    found = minimum(at, slopes, start, box, scales, precision=_NEAR_ENOUGH)
    return start if at(found) is invalid else found, last


def leapt(residuals: Residuals, start: Array, box: Box, scales: Array) -> Array | None:
    """A point far along one number, for a search that has found no slope.

    It is a clearly better one, or else one beyond the data, from which the way back has a slope.
    """
    first, found = residuals(start), []
    points = {tuple(box.clip(start + leap * move)) for move in np.diag(scales) for leap in _LEAPS}
    for point in points:
        with suppress(MlmcError):
            own = residuals(np.array(point))
            if own @ own < _CLEARLY_LOWER * first @ first or own @ first < 0:
                found.append((own @ own, point))
    return np.array(min(found)[1]) if found else None
