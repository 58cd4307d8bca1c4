"""A distribution function: for each threshold, whether a path's value is at most that.

A walk compares its fine and coarse paths with the thresholds itself, because twins and leaves must
be compared before they are averaged. It leaves the fine path's value as it is, which is far quicker
to count than to write out for each threshold.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import Array, Indicators
from mlmc_cli.engine.functions import less_equal
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Sampler, Samples, Simulation, sampler_of
from mlmc_cli.transforms.base import Need, Simulate, Transform, Wrapped


@dataclass(frozen=True)
class Thresholds(Transform):
    """Turns the fine path's value into a row for each threshold."""

    place = 10
    key = "payoff.at"
    keeps_the_mean = True

    @property
    def spoils(self) -> Mapping[Need, str]:
        return {Need.OUTCOMES: "A distribution function has many. Use type: european or exit_time."}

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        if not setup.functional.cdf_points:  # the observer has dealt with the times of an exit
            return inner(setup, level)
        points = np.array(setup.functional.cdf_points)
        return _Counted(inner(setup, level), points, setup.problem.discount)


@dataclass(frozen=True)
class _Counted(Wrapped):
    points: Array
    discount: float

    @property
    def width(self) -> int:
        return 2 * len(self.points)

    def changed(self, samples: Samples) -> Samples:
        below = less_equal(samples[0]["fine"], self.points[:, None])
        return _with_fine(samples, self.discount * below)

    def sampler(self, backend: Backend) -> Sampler:
        block, count_below = self.inner.samples(backend), backend.counter(self.points)

        def counted(stream: Any, count: int) -> Samples:
            samples = block(stream, count)
            return _with_fine(
                samples, Indicators(samples[0]["fine"][0], count_below, self.discount)
            )

        return sampler_of(counted, backend, self.inner.width)


def _with_fine(samples: Samples, fine: Any) -> Samples:
    """A lone path's correction is its fine value, and changes with it."""
    rows, cost = samples
    return {name: fine if row is rows["fine"] else row for name, row in rows.items()}, cost
