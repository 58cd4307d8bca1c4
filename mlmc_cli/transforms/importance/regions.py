"""Tells regions of the noise apart, and moves a shift toward the middle of its own.

A point z of the noise is a column of standard normal numbers, and its radius is |z|. With P the
payoff and c its usual value, the point's *score* is log|P − c| − |z|²/2, which says how much it
adds to the mean. A shift's *mass* is the logarithm of its part of the mean of |P − c|.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import Channel

RARE = 2.5  # standard deviations: ordinary samples find anything nearer
NEW_SHIFTS = 12  # in one round of the search
_LEAST_SHARE = 0.02


def standing_out(hidden: NDArray[np.bool_], radii: Array, scores: Array) -> list[int]:
    """The `hidden` points that score at least as high as all points whose radius is about 1 less.

    That shows a step in the payoff, since a smooth one's scores fall there. The best comes first.
    """
    found = []
    for n in np.flatnonzero(hidden)[np.argsort(-scores[hidden])[:64]]:
        nearer = (radii > radii[n] - 1.5) & (radii < radii[n] - 0.5)
        found += [int(n)] * bool(scores[n] >= scores[nearer].max(initial=-np.inf))
    return found


def count_far(means: Array, masses: Array) -> int:
    """How many shifts lie beyond the radius RARE and carry over 2% of what all such shifts do."""
    masses = masses[np.linalg.norm(means, axis=0) > RARE]
    return int((masses > np.logaddexp.reduce(masses) + math.log(_LEAST_SHARE)).sum())


def apart(numbers: Array, scores: Array) -> list[int]:
    """The best points, no two of which lie in nearly the same direction."""
    scores, chosen = scores.copy(), list[int]()
    radii = np.linalg.norm(numbers, axis=0)
    while len(chosen) < NEW_SHIFTS and np.isfinite(scores).any():
        chosen.append(best := int(scores.argmax()))
        scores[numbers[:, best] @ numbers > 0.8 * radii[best] * radii] = -np.inf
    return chosen


def moved(mean: Array, numbers: Array, logs: Array) -> Array:
    """The weighted mean of the samples, without the part of the move that is lost in their noise.

    The weights are flattened until about 16 samples share them.
    """
    for power in 0.5 ** np.arange(12):
        weights = np.exp(power * (logs - logs.max()))
        weights /= weights.sum()
        if (effective := 1 / (weights @ weights)) >= min(16, np.isfinite(logs).sum() / 2):
            break
    move = numbers @ weights - mean
    noise = math.log(len(mean)) / effective
    return mean + move * move**2 / (move**2 + noise + 1e-300)


def distinct(means: Array, masses: Array) -> tuple[Array, Array]:
    """Drops the shifts that found nothing, and merges those within a distance of 1."""
    kept: list[int] = []
    for k in np.argsort(-masses):
        near = [j for j in kept if np.linalg.norm(means[:, j] - means[:, k]) < 1]
        if near:
            masses[near[0]] = np.logaddexp(masses[near[0]], masses[k])
        elif not kept or masses[k] > masses[kept[0]] - 25:
            kept.append(k)
    return means[:, kept], masses[kept]


_RADII = 1.5, 36.0  # in standard deviations
STRONGER = 1.03, 1.15  # a little beyond a shift, where its outcome is nearly sure


def along_rays(
    guide: Guide, channels: Sequence[Channel], count: int, generator: np.random.Generator
) -> Array:
    """Points along pushes of one channel for a stretch of time, and along mixed directions."""
    sums = np.zeros((guide.normal_rows, count))
    lanes = [guide.lanes[channel] for channel in channels]
    alone = generator.integers(-len(lanes), len(lanes), count)  # negative for all channels
    first, length = generator.random((2, count))
    length = np.where(generator.random(count) < 0.3, 1.0, length**2)
    first = np.where(generator.random(count) < 0.3, 1 - length, first * (1 - length))
    common = generator.standard_normal(count) * (generator.random(count) < 0.5)
    for number, lane in enumerate(lanes):
        ends = lane.times[:, None]
        overlap = np.diff(np.clip(ends, first, first + length), axis=0)
        strength = np.where(alone < 0, 3 * common + generator.standard_normal(count), 0)
        strength += (alone == number) * generator.choice([-1, 1], count)
        sums[lane.rows] = overlap * strength * math.sqrt(lane.draws)
    numbers = np.linalg.solve(guide.matrix, sums)
    radii = _RADII[0] * (_RADII[1] / _RADII[0]) ** (generator.random(count) ** 1.5)
    return np.nan_to_num(numbers * radii / np.linalg.norm(numbers, axis=0))


def at_other_times(guide: Guide, channels: Sequence[Channel], means: Array) -> Array:
    """The same pushes, earlier and later, for an event that can come at any time."""
    lanes = [guide.lanes[channel] for channel in channels]
    sums, longest = guide.matrix @ means, max(lane.stretches for lane in lanes)
    moved = np.zeros((len(sums), 2 * longest - 1, means.shape[1]))
    for lane in lanes:
        padded = np.pad(sums[lane.rows], [(longest, longest), (0, 0)])
        for delay in range(1 - longest, longest):
            first = longest - delay * (lane.stretches > 1)
            moved[lane.rows, delay] = padded[first : first + lane.stretches]
    numbers = np.linalg.solve(guide.matrix, moved.reshape(len(sums), -1))
    radii = np.tile(np.linalg.norm(means, axis=0), 2 * longest - 1)
    numbers = np.nan_to_num(numbers * radii / np.linalg.norm(numbers, axis=0))
    return np.hstack([numbers * factor for factor in STRONGER])
