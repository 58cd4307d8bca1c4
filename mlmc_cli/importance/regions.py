"""Tells regions of the noise apart, and moves a shift toward the middle of its own.

A point z of the noise is a column of standard normal numbers, and its radius is |z|. With P the
payoff and c its usual value, the point's *score* is log|P − c| − |z|²/2, which says how much it
adds to the mean. A shift's *mass* is the logarithm of its part of the mean of |P − c|.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.moments import Array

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
