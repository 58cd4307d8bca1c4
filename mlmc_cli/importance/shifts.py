"""A mixture of shifts of the noise, and the weights that undo it.

A few standard normal numbers z decide a path's coarse shape, as they do for Sobol points. They are
drawn from q(z) = Σ a_k·φ(z − m_k) in place of φ(z), and each sample gets the weight
φ(z)/q(z) = 1/Σ a_k·exp(m_k·z − |m_k|²/2). One m_k is 0, so no weight exceeds 1/a_k for that k.
Owen and Zhou, Journal of the American Statistical Association 95 (2000).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import Channel


class Drift(NamedTuple):
    """What is added to one channel's Brownian motion, on a time from 0 to 1, by each shift."""

    role: str
    number: int
    times: Sequence[float]
    paths: Sequence[Sequence[float]]


class Shifts(NamedTuple):
    """The shifts in a form that suits every level, and that JSON can hold."""

    shares: Sequence[float]
    drifts: Sequence[Drift]
    centre: Sequence[float]  # the usual payoff: only the difference from it is weighted
    size: float  # the mean size of that difference
    complete: bool = True  # false if the search was still finding regions when it ended

    def means(self, guide: Guide) -> Array:
        """The m_k in a guide's own numbers, with a column for each shift."""
        sums = np.zeros((guide.normal_rows, len(self.shares)))
        for role, number, times, paths in self.drifts:
            if lane := guide.lanes.get(Channel(role, number)):
                moved = np.array([np.interp(lane.times, times, path) for path in paths])
                sums[lane.rows] = math.sqrt(lane.draws) * np.diff(moved).T
        return np.linalg.solve(guide.matrix, sums).astype(float)


def drifts_of(guide: Guide, channels: Sequence[Channel], means: Array) -> list[Drift]:
    """The inverse of `Shifts.means`. Rounding keeps the last digits of a search out of the key."""
    sums, drifts = guide.matrix @ means, []
    for channel in channels:
        lane = guide.lanes[channel]
        paths = np.cumsum(np.vstack([0 * sums[0], sums[lane.rows]]), axis=0) / math.sqrt(lane.draws)
        drifts.append(Drift(*channel, lane.times.tolist(), paths.T.round(4).tolist()))
    return drifts


def log_density_ratio(numbers: Array, means: Array, shares: Array) -> Array:
    """log(q/φ) for each column of `numbers`."""
    terms = means.T @ numbers + (np.log(shares) - (means**2).sum(axis=0) / 2)[:, None]
    largest = terms.max(axis=0)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))
