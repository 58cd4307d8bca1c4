"""The points of the noise that a search tries first, with a column for each."""

import math
from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import Channel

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
