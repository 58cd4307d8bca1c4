"""The functions that a kernel may call, on NumPy arrays.

`compiled/functions.py` has the same names for its vectors. Truth values are 0.0 and 1.0, and every
function passes NaN on, so that a failed path cannot pass for an ordinary one.
"""

import numpy as np
from numpy import absolute, cos, exp, floor, log, maximum, minimum, power, sin, sqrt, tanh
from numpy import arctan as atan
from numpy.typing import NDArray

__all__ = [
    "absolute",
    "atan",
    "cell_in",
    "clipped",
    "cos",
    "exp",
    "floor",
    "guard",
    "item_of",
    "less",
    "less_equal",
    "log",
    "maximum",
    "minimum",
    "normal_cdf",
    "or_zero",
    "power",
    "select",
    "sign",
    "sin",
    "sqrt",
    "tanh",
]

Array = NDArray[np.float64]


def _nan_where_either_is(truth: NDArray[np.bool_], left: Array, right: Array) -> Array:
    failed = np.isnan(left) | np.isnan(right)
    return np.where(failed, np.nan, truth) if failed.any() else truth.astype(np.float64)


def less(left: Array, right: Array) -> Array:
    return _nan_where_either_is(np.less(left, right), left, right)


def less_equal(left: Array, right: Array) -> Array:
    return _nan_where_either_is(np.less_equal(left, right), left, right)


def select(condition: Array, if_positive: Array, otherwise: Array) -> Array:
    return np.where(condition > 0, if_positive, otherwise)


def sign(value: Array) -> Array:
    return np.where(value < 0, -1.0, 1.0)


def clipped(value: Array) -> Array:
    return np.maximum(value, 0.0)


def guard(value: Array, witness: Array) -> Array:
    return value + (witness - witness)


def or_zero(value: Array) -> Array:
    return np.where(np.isfinite(value), value, 0.0)


def normal_cdf(value: Array) -> Array:
    from scipy.special import ndtr  # slow to import, and few problems need it

    return ndtr(value)


def axis(knots: Array) -> Array:
    """A table's knots in the form that `cell_in` reads.

    That is their count, the number of equal buckets per unit, the knots, and for each bucket the
    cell in which it starts. A compiled kernel finds a cell from its bucket in a step or two.
    """
    buckets = max(4 * len(knots), 512)  # few hold a knot, so the processor guesses the steps
    width = (knots[-1] - knots[0]) / buckets or 1.0
    cells = np.searchsorted(knots, knots[0] + width * (np.arange(buckets + 1) - 1e-6), "right") - 1
    return np.concatenate([[len(knots), 1 / width], knots, [np.inf], np.maximum(cells, 0)])


def knots_of(axis: Array) -> Array:
    return axis[2 : 2 + int(axis[0])]


def cell_in(axis: Array, value: Array) -> Array:
    return np.maximum(np.searchsorted(knots_of(axis), value, "right") - 1, 0).astype(np.float64)


def item_of(data: Array, place: Array) -> Array:
    return data[np.asarray(place).astype(np.intp)]
