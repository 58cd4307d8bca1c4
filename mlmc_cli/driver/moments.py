"""Central moments up to the fourth, for a vector of outputs, and how they merge."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# Sobol points come in this many independent scramblings. Sample i belongs to scrambling i % 32.
SCRAMBLINGS = 32


def power_sums(values: Array) -> Array:
    """For each row, a centre near its mean and the sums of the powers 1 to 4 about it."""
    with np.errstate(all="ignore"):
        centre = values[:, :1] + (values[:, :64] - values[:, :1]).mean(axis=1, keepdims=True)
        first = values - centre
        second = first * first
        higher = [np.einsum("ij,ij->i", second, other) for other in (first, second)]
        return np.column_stack([centre, first.sum(axis=1), second.sum(axis=1), *higher])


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
        counts = np.array([[part.count] for part in parts], dtype=np.float64)
        count = sum(part.count for part in parts)
        centre, s1, s2, s3, s4 = np.array([part.sums for part in parts]).transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            mean = centre[0] + (counts * (centre - centre[0]) + s1).sum(axis=0) / count
            shift = centre - mean
            shifts = shift * counts
            moved = [
                s1 + shifts,
                s2 + shift * (2 * s1 + shifts),
                s3 + shift * (3 * s2 + shift * (3 * s1 + shifts)),
                s4 + shift * (4 * s3 + shift * (6 * s2 + shift * (4 * s1 + shifts))),
            ]
            sums = np.empty((len(mean), 5))
            sums[:, 0], sums[:, 1:] = mean, np.add.reduce(moved, axis=1).T
        return Moments(count, sums)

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
        sums = np.zeros((len(values), 5))
        sums[:, 0] = values
        return Moments(count, sums)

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
        return Cost(*map(operator.add, vars(self).values(), vars(other).values()))

    def __mul__(self, factor: float) -> "Cost":
        return Cost(*(value * factor for value in vars(self).values()))

    def __truediv__(self, count: int) -> "Cost":
        return Cost(*(value / count for value in vars(self).values()))


class Indicators(NamedTuple):
    """A row for each threshold, which is `height` where a value is at most that, and else 0.

    The rows are counted, and never written out.
    """

    values: Array
    count_below: Callable[[Array], Array]
    height: float


class Summed(NamedTuple):
    """Rows that have been summed without being written out."""

    moments: Moments
    by_scrambling: Array  # the sum of each row's samples in each scrambling


Rows = Mapping[str, Array | Indicators | Summed]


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
    def of(
        rows: Rows,
        cost: Cost,
        scramblings: int = 0,
        summer: Callable[[Array], Array] = power_sums,
    ) -> "Tally":
        """The tally of single samples, from an array of output × sample for each name."""
        distinct = {id(each): each for each in rows.values()}  # on level 0, two rows are one
        found = {key: _moments_of(each, summer) for key, each in distinct.items()}
        moments = {name: found[id(each)] for name, each in rows.items()}
        tally = Tally(moments, cost)
        return (
            tally.scrambled(sums_by_group(rows["correction"], scramblings))
            if scramblings
            else tally
        )

    def scrambled(self, sums: Array) -> "Tally":
        """With the sums of its corrections by output and scrambling."""
        means = Moments.of_constants(self.count, sums.ravel() * (sums.shape[1] / self.count))
        return Tally({**self.moments, "scramblings": means}, self.cost)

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

    @cached_property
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

    @cached_property
    def finite(self) -> bool:
        return all(np.isfinite(moments.sums).all() for moments in self.moments.values())


def _moments_of(rows: Array | Indicators | Summed, summer: Callable[[Array], Array]) -> Moments:
    if isinstance(rows, Summed):
        return rows.moments
    if not isinstance(rows, Indicators):
        return Moments(rows.shape[1], summer(rows))
    hits = rows.count_below(rows.values) * (np.nan if np.isnan(rows.values.max()) else 1)
    return Moments.of_indicators(len(rows.values), hits).scaled(rows.height)


def sums_by_group(rows: Array | Indicators | Summed, groups: int) -> Array:
    """For each row, the sum of the samples in each scrambling."""
    if isinstance(rows, Summed):
        return rows.by_scrambling
    if isinstance(rows, Indicators):
        hits = [rows.count_below(rows.values[group::groups]) for group in range(groups)]
        return rows.height * np.column_stack(hits)
    return np.ones(rows.shape[1] // groups) @ rows.reshape(len(rows), -1, groups)
