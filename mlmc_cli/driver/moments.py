"""Central moments up to the fourth, for a vector of outputs, and how they merge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Sobol points come in this many independent scramblings. Sample i belongs to scrambling i % 32.
SCRAMBLINGS = 32


@dataclass(frozen=True)
class Moments:
    """The sample moments of several outputs.

    `sums` has a row for each output: a centre near its mean, and then the sums of the powers 1 to 4
    about that centre. Central sums keep their digits beside a large mean.
    """

    count: int
    sums: Array

    @staticmethod
    def pooled(parts: Sequence["Moments"]) -> "Moments":
        """The moments of all parts together, moved to their mean by the binomial theorem."""
        counts = np.array([part.count for part in parts], dtype=np.float64)[:, None]
        centre, s1, s2, s3, s4 = np.stack([part.sums for part in parts]).transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            mean = centre[0] + (counts * (centre - centre[0]) + s1).sum(axis=0) / counts.sum()
            shift = centre - mean
            moved = [
                s1 + shift * counts,
                s2 + shift * (2 * s1 + shift * counts),
                s3 + shift * (3 * s2 + shift * (3 * s1 + shift * counts)),
                s4 + shift * (4 * s3 + shift * (6 * s2 + shift * (4 * s1 + shift * counts))),
            ]
            sums = np.column_stack([mean, *(column.sum(axis=0) for column in moved)])
        return Moments(sum(part.count for part in parts), sums)

    @staticmethod
    def of(values: Array) -> "Moments":
        """The moments of an array with a row for each output and a column for each sample."""
        return Moments.pooled([Moments(values.shape[1], power_sums(values))])

    @staticmethod
    def of_indicators(count: int, hits: Array) -> "Moments":
        """The moments of `count` zeros and ones with `hits` ones."""
        share = hits / count
        powers = [hits * (1 - share) ** k + (count - hits) * (-share) ** k for k in range(1, 5)]
        return Moments(count, np.column_stack([share, *powers]))

    @staticmethod
    def of_constants(count: int, values: Array) -> "Moments":
        return Moments(count, np.column_stack([values, np.zeros((len(values), 4))]))

    def scaled(self, factor: float | Array) -> "Moments":
        """The moments of the outputs times one factor, or times a factor each."""
        with np.errstate(all="ignore"):
            return Moments(self.count, self.sums * np.reshape(factor, (-1, 1)) ** [1, 1, 2, 3, 4])

    def part(self, number: int, parts: int) -> "Moments":
        """The moments of one of several equal groups of outputs."""
        return Moments(self.count, np.split(self.sums, parts)[number])

    @property
    def mean(self) -> Array:
        return self.sums[:, 0]

    @cached_property
    def variance(self) -> Array:
        return np.maximum(self.sums[:, 2], 0.0) / max(self.count - 1, 1)

    @property
    def mean_se(self) -> Array:
        return np.sqrt(self.variance / self.count)

    @property
    def variance_se(self) -> Array:
        n = self.count
        spread = self.sums[:, 4] / n - self.variance**2 * (n - 3) / max(n - 1, 1)
        return np.sqrt(np.maximum(spread, 0.0) / n)

    @property
    def squared_event_size(self) -> Array:
        """κV: a variance V with kurtosis κ acts as if one sample in κ had this squared size."""
        return self.variance * np.fmax(self.kurtosis, 1)

    @cached_property
    def kurtosis(self) -> Array:
        """3 for a normal distribution, and NaN where the variance is zero."""
        second, fourth = self.sums[:, 2], self.sums[:, 4]
        with np.errstate(all="ignore"):
            return np.where(second**2 > 0, self.count * fourth / second**2, np.nan)


@dataclass(frozen=True)
class Cost:
    """What some samples cost, in random numbers (`work`) and in fine time steps.

    `path_work` and `path_steps` count one fine path for each sample, without its coarse path or its
    branches. They are what single-level Monte Carlo would have paid.
    """

    work: float = 0
    steps: float = 0
    path_work: float = 0
    path_steps: float = 0

    @property
    def effort(self) -> float:
        """What samples are allocated by. A step that draws nothing still takes time."""
        return max(self.work, self.steps) or 1

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __mul__(self, factor: float) -> "Cost":
        return Cost(*(value * factor for value in vars(self).values()))

    def __truediv__(self, count: int) -> "Cost":
        return Cost(*(value / count for value in vars(self).values()))


@dataclass(frozen=True)
class Tally:
    """All that is kept of some samples of one level l: named moments, and their cost.

    Every tally has the moments `correction`, of P_l − P_(l−1), and `fine`, of P_l. With Sobol
    points, `scramblings` holds the mean correction in each scrambling. `residual` measures a bias
    that finer levels do not cure, such as that of a derivative's bump.
    """

    moments: Mapping[str, Moments]
    cost: Cost

    @staticmethod
    def pooled(parts: Sequence["Tally"]) -> "Tally":
        first = parts[0].moments
        stacks = [
            Moments(p.count, np.concatenate([p.moments[name].sums for name in first]))
            for p in parts
        ]
        whole, moments, row = Moments.pooled(stacks), {}, 0
        for name, each in first.items():
            moments[name] = Moments(whole.count, whole.sums[row : row + len(each.sums)])
            row += len(each.sums)
        return Tally(moments, sum((part.cost for part in parts), Cost()))

    @property
    def count(self) -> int:
        return next(iter(self.moments.values())).count

    @property
    def cost_per_sample(self) -> Cost:
        return self.cost / self.count

    @property
    def variance_between_scramblings(self) -> Array | None:
        """The variance of independent samples whose mean would vary as much as this one."""
        if "scramblings" not in self.moments:
            return None
        means = self.moments["scramblings"].mean.reshape(len(self.moments["correction"].mean), -1)
        return means.var(axis=1, ddof=1) * self.count / means.shape[1]

    def output(self, number: int) -> "Tally":
        """The tally of one output alone."""
        count = len(self.moments["correction"].sums)
        return Tally({name: m.part(number, count) for name, m in self.moments.items()}, self.cost)

    @property
    def finite(self) -> bool:
        return all(np.isfinite(moments.sums).all() for moments in self.moments.values())


def power_sums(values: Array) -> Array:
    """For each row, a centre near its mean and the sums of the powers 1 to 4 about it."""
    with np.errstate(all="ignore"):
        centre = values[:, :1] + (values[:, :64] - values[:, :1]).mean(axis=1, keepdims=True)
        first = values - centre
        second = first * first
        higher = [np.einsum("ij,ij->i", second, other) for other in (first, second)]
        return np.column_stack([centre, first.sum(axis=1), second.sum(axis=1), *higher])
