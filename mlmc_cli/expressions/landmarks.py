"""The times at which a formula in t jumps, switches or turns.

Any window or pulse, however narrow, lies at such a time of one of the formula's parts. So the parts
are searched from the inside outwards, and each search also looks at the times found before it.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array, knots_of
from mlmc_cli.engine.symbolic import (
    TIME,
    Cell,
    Expr,
    Extremum,
    Floor,
    Less,
    LessEqual,
    Sign,
    gradient_with_time,
    parts,
    variables,
)

Along = Callable[[Expr, Array], Array]  # a formula's values at some times
_SCANS = 1 << 12, 1 << 16
_CROWDED = 4  # with fewer of a scan's times than this to each landmark, it may miss some
MOST_LANDMARKS = _SCANS[-1] // _CROWDED  # of one part
_HALVINGS = 44
_BESIDE = 1e-13  # of the horizon
_AROUND = np.outer([-1, 1], 8.0 ** -np.arange(2, 13)).ravel()  # in shares of the horizon


class Landmarks(NamedTuple):
    """The times at which some formulas jump, switch or turn.

    `times` also has points ever nearer to each zero or turn, where a smooth pulse could lie.
    `are_all` is false if there were too many to find, and the arrays then say nothing.
    """

    times: Array
    sides: Array  # just before and after each
    are_all: bool


def landmarks(functions: Iterable[Expr], horizon: float, along: Along) -> Landmarks:
    pieces = {each for function in functions for each in parts(function, Expr) if each.args}
    timed = [each for each in pieces if TIME in variables(each)]
    timed.sort(key=lambda piece: (len(parts(piece, Expr)), piece.sort_key()))
    for count in _SCANS:
        if (found := _scanned(timed, horizon, along, count)).are_all:
            break
    return found


def uneven(low: float, high: float, count: int) -> Array:
    """Times from `low` to `high` that share their period with no curve."""
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    return np.concatenate([[low], low + (high - low) * shares, [high]])


def _scanned(pieces: list[Expr], horizon: float, along: Along, count: int) -> Landmarks:
    scan, times, sides = uneven(0, horizon, count), [np.zeros(0)], [np.zeros(0)]
    for piece in pieces:
        if isinstance(piece, Cell):
            found = _times_of(knots_of(piece.args[0].numbers), scan, along(piece.args[1], scan))
        elif isinstance(piece, Floor):
            found = _jumps_of(partial(along, piece), scan, count // _CROWDED)
        elif isinstance(piece, Less | LessEqual | Extremum | Sign):
            gap = piece.args[0] - sum(piece.args[1:2])
            found = zeros_of(partial(along, gap), scan)
        elif parts(piece, Cell):
            continue  # a table's own pieces change at its knots alone
        else:
            slopes = [each for x, each in gradient_with_time(piece).items() if x == TIME]
            curves = [each for each in (piece, *slopes) if TIME in variables(each)]
            found = np.concatenate([zeros_of(partial(along, each), scan) for each in curves])
            times.append(np.add.outer(found, horizon * _AROUND).ravel())
        if len(found) > count // _CROWDED and not isinstance(piece, Cell):
            return Landmarks(scan, scan, False)
        if len(found):
            times.append(found)
            beside = np.add.outer(found, horizon * _BESIDE * np.array([-1, 1]))
            sides.append(_within(horizon, [beside.ravel()]))
            scan = np.union1d(scan, sides[-1])
    return Landmarks(_within(horizon, times), _within(horizon, sides), True)


def _within(horizon: float, times: list[Array]) -> Array:
    return np.unique(np.clip(np.nan_to_num(np.concatenate(times)), 0, horizon))


def _times_of(knots: Array, times: Array, arguments: Array) -> Array:
    """When a table's argument passes its knots, on straight lines between the times."""
    cells = knots.searchsorted(arguments)
    found = [np.zeros(0)]
    for n in np.flatnonzero(np.diff(cells)):
        passed = knots[min(cells[n : n + 2]) : max(cells[n : n + 2])]
        shares = (passed - arguments[n]) / (arguments[n + 1] - arguments[n])
        found.append(times[n] + shares * (times[n + 1] - times[n]))
    return np.concatenate(found)


def _jumps_of(stairs: Callable[[Array], Array], times: Array, most: int) -> Array:
    """Where a function with whole values changes. It stops once it has found more than `most`."""
    values = np.nan_to_num(stairs(times))
    before = np.flatnonzero(values[1:] != values[:-1])
    starts, ends, found = times[before], times[before + 1], [np.zeros(0)]
    while len(starts) and sum(map(len, found)) <= most:
        low, high = _narrowed(stairs, starts, ends)
        found.append(low)
        goes_on = (np.nan_to_num(stairs(high)) != np.nan_to_num(stairs(ends))) & (high > starts)
        starts, ends = high[goes_on], ends[goes_on]
    return np.concatenate(found)


def zeros_of(function: Callable[[Array], Array], times: Array, most: int | None = None) -> Array:
    """The places at which a function changes its sign between the times, or the `most` first."""
    positive = function(times) > 0
    before = np.flatnonzero(positive[1:] != positive[:-1])[:most]
    return _narrowed(lambda middle: function(middle) > 0, times[before], times[before + 1])[0]


def _narrowed(label: Callable[[Array], Any], low: Array, high: Array) -> tuple[Array, Array]:
    """By bisection, the last time with the label of `low`, and the first with another."""
    if len(low):
        first = label(low)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = label(middle) == first
            low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low, high
