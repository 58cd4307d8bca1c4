"""The moments of the steps of statistics, for little more than it costs to read the outcomes.

Every term of a quantile has one value below its window and another above it, and most outcomes lie
there. Those are only counted. The terms are worked out for the few others.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Moments, Summed
from mlmc_cli.transforms.statistics.steps import WINDOW, Group, Steps

Summer = Callable[[Array], Array]  # as `power_sums`
_Sums = tuple[dict[str, Array], Array]  # each row's power sums, and the corrections by scrambling
_SURELY = 1.001 * WINDOW  # widths, so that rounding cannot decide a side
_OUTSIDE = 2 * WINDOW


def summed_steps(
    steps: Steps, paid: Mapping[str, Array], level: int, summer: Summer
) -> dict[str, Summed]:
    """The moments of what `steps.of` would give."""
    count = paid["fine"].shape[1]
    # Only Sobol points need the sums by scrambling, and they always come in whole rounds.
    rounds = SCRAMBLINGS if count % SCRAMBLINGS == 0 else 1
    sums: dict[str, Array] = defaultdict(lambda: np.zeros((steps.count, 5)))
    by_scrambling = np.zeros((steps.count, rounds))
    for group in steps.groups:
        if _has_a_window(group):
            own, by_scrambling[group.places] = _counted(group, paid, level, rounds)
        else:
            rows = steps.of_group(group, paid, level)
            own = _power_sums(rows, summer)
            by_scrambling[group.places] = _in_turns(rows["correction"], rounds).sum(axis=1)
        for name, values in own.items():
            sums[name][group.places] = values
    return {name: Summed(Moments(count, values), by_scrambling) for name, values in sums.items()}


def _has_a_window(group: Group) -> bool:
    """A window that is lost in the rounding of its centre is of no use here."""
    is_single = group.outputs.shape[1] == 1 and not group.earlier.size
    is_wide = (group.width > 1e-11 * np.abs(group.centre)).all()
    return bool(group.kind in ("quantile", "shortfall") and is_single and is_wide)


def _in_turns(rows: Array, rounds: int) -> Array:
    return rows.reshape(len(rows), -1, rounds)


def _power_sums(rows: Mapping[str, Array], summer: Summer) -> dict[str, Array]:
    distinct = {id(each): each for each in rows.values()}
    found = {key: summer(each) for key, each in distinct.items()}
    return {name: found[id(each)] for name, each in rows.items()}


def _counted(group: Group, paid: Mapping[str, Array], level: int, rounds: int) -> _Sums:
    paths = [paid["fine"][group.picks][:, 0]]
    paths += [paths[0] - paid["correction"][group.picks][:, 0]] if level else []
    trials, count = paths[0].shape
    low, high = (group.centre + side * _SURELY * group.width for side in (-1, 1))
    if group.kind == "shortfall":  # its step goes on growing above the window
        high = np.full_like(high, np.inf)
    is_below, is_above = paths[0] < low, paths[0] > high
    for coarse in paths[1:]:
        is_below &= coarse < low
        is_above &= coarse > high
    near = np.flatnonzero(~(is_below | is_above))  # a NaN too, so that it reaches the moments
    trial = near // count
    cells = trial * rounds + near % rounds

    def by_cell(weights: Array | None) -> Any:
        return np.bincount(cells, weights, trials * rounds).reshape(trials, rounds)

    above = _in_turns(is_above.view(np.uint8), rounds).sum(axis=1, dtype=np.uint32)
    below = count // rounds - above - (inside := by_cell(None))
    side = np.where(above.sum(axis=1) > below.sum(axis=1), 1, -1)[:, None]
    usual, other = np.where(side > 0, above, below), np.where(side > 0, below, above)

    # A table with one outcome on the rarer side, then the near ones, and the usual side after them.
    counts = inside.sum(axis=1)
    places = 1 + np.arange(len(near)) - np.repeat(np.cumsum(counts) - counts, counts)
    terms = []
    for outcomes in paths:
        table = np.repeat(group.centre + side * _OUTSIDE * group.width, 2 + counts.max(), axis=1)
        table[:, :1] = group.centre - side * _OUTSIDE * group.width
        table[trial, places] = outcomes.take(near)
        table[counts == count, -1] = table[counts == count, -2]
        terms.append(group.terms(table[:, None]))
    rows = group.rows(*terms)
    steps, others = rows["correction"], other.sum(axis=1)
    by_scrambling = by_cell(steps[trial, places]) + other * steps[:, :1] + usual * steps[:, -1:]
    return {name: _about_the_last(own, others) for name, own in rows.items()}, by_scrambling


def _about_the_last(table: Array, repeats: Array) -> Array:
    """Power sums about the last column, if the first column occurs `repeats` times.

    The last is a value that occurs, so equal samples have a variance of exactly 0.
    """
    gaps = table[:, 1:] - table[:, -1:]
    squares, sums = gaps * gaps, np.empty((len(table), 5))
    sums[:, 0], sums[:, 1], sums[:, 2] = table[:, -1], gaps.sum(axis=1), squares.sum(axis=1)
    sums[:, 3], sums[:, 4] = (np.einsum("ij,ij->i", squares, each) for each in (gaps, squares))
    sums[:, 1:] += repeats[:, None] * (table[:, :1] - table[:, -1:]) ** np.arange(1, 5)
    return sums
