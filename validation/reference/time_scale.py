"""Finds how long to walk, and in what steps, from short pilot walks."""

import math
from collections.abc import Iterator

import numpy as np

from validation.reference.noise import Noise
from validation.reference.paths import Paths
from validation.reference.step import TINY
from validation.reference.walk import MOST_CELLS, Walk

PILOT_PATHS = 1500
PILOT_CELLS = 12
# A coarse step is at most this share of the time in which the drift acts.
LONGEST_STEP = 0.3


def stable_width(walk: Walk, paths: Paths) -> float:
    """Gives the longest step that suits the drift's steepest direction, where these paths are."""
    x = paths.x[:, :200]
    t = paths.t[:200]
    if not len(t):
        return math.inf
    drift = walk.equation.drift(x, t)
    slopes = []
    for row, component in enumerate(x):
        nudge = 1e-6 * (np.abs(component).max() or 1)
        nudged = x.copy()
        nudged[row] += nudge
        slopes.append((walk.equation.drift(nudged, t) - drift) / nudge)
    speeds = np.abs(np.linalg.eigvals(np.transpose(slopes))).max(axis=1)
    return LONGEST_STEP / (np.sqrt(np.mean(speeds**2)) + TINY)


def finite_width(spec: dict, cells: float) -> float:
    """Gives a step for a finite horizon, from the drift at the start and along a pilot's paths."""
    walk = Walk(spec, 200, Noise(0))
    width = min(walk.horizon / cells, stable_width(walk, walk.start()))
    return min(width, stable_width(walk, walk.run(width, is_fine=False, until=4 * width)))


def endless_width(spec: dict, cells: float) -> float:
    """Gives a step that divides the time by which most paths have left or are discounted away."""
    longest = math.inf
    for span in _spans(growth=2):
        walk = Walk(spec, PILOT_PATHS, Noise(0))
        running = walk.run(min(span / PILOT_CELLS, longest), is_fine=False, until=span)
        longest = min(longest, stable_width(walk, running))
        if np.exp(-running.interest).sum() < PILOT_PATHS / 3:
            return min(span / cells, longest)
    raise ValueError("The paths do not leave the domain.")


def settling(spec: dict, cells: float) -> tuple[float, float]:
    """Gives a time at which a `stationary` payoff has forgotten the start, and a step for it.

    Each component that the payoff reads must have forgotten the start too. A piecewise constant
    payoff can look settled much earlier, while nearly all paths are still in their first piece.
    """
    longest = math.inf
    probe = Walk(spec, 1, Noise(0))
    last_date = max([0, *probe.dates])
    values = probe.account.contract.outputs
    watched = dict(enumerate([*values, *probe.equation.names]))
    for span in _spans(growth=1.5):
        if span < last_date / 4:
            continue
        if span > MOST_CELLS * longest / 20:
            break
        times = [last_date + span, last_date + 2 * span]
        payoff = {**spec["payoff"], "type": "european", "times": times, "value": watched}
        walk = Walk({**spec, "payoff": payoff, "horizon": times[-1]}, PILOT_PATHS, Noise(0))
        running = walk.run(min(span / PILOT_CELLS, longest), is_fine=False)
        longest = stable_width(walk, running)
        must_settle = [True] * len(values) + _is_read(walk, running, values)
        if all(_has_forgotten(early, late) for early, late in walk.account.paid[must_settle]):
            # One span shrinks the start's influence at least fivefold, so four leave under 0.2%.
            horizon = last_date + 4 * span
            return horizon, min(horizon / cells, longest)
    raise ValueError("The equation does not settle.")


def _is_read(walk: Walk, paths: Paths, values: list) -> list[bool]:
    """Tells for each component whether giving each path its neighbour's changes any of `values`."""

    def outcomes(x: np.ndarray) -> list[np.ndarray]:
        return [walk.value(text, x, paths.t) for text in values]

    usual = outcomes(paths.x)
    swapped = np.roll(paths.x, 1, axis=1)
    return [
        not np.array_equal(outcomes(np.where(row[:, None], swapped, paths.x)), usual)
        for row in np.eye(len(paths.x), dtype=bool)
    ]


def _has_forgotten(early: np.ndarray, late: np.ndarray) -> bool:
    if early.std() == 0 or late.std() == 0:
        return False
    is_level = abs(late.mean() - early.mean()) < 0.15 * late.std()
    has_spread_out = late.std() < 1.2 * early.std()
    return is_level and has_spread_out and abs(np.corrcoef(early, late)[0, 1]) < 0.2


def _spans(growth: float) -> Iterator[float]:
    """Yields times from short to long, because a step that is too long could explode."""
    return (0.01 * growth**k for k in range(math.ceil(math.log(1e10, growth))))
