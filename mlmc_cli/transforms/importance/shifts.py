"""A mixture of shifts of the noise, and the weights that undo it.

A few standard normal numbers z decide a path's coarse shape, as they do for Sobol points. They are
drawn from q(z) = Σ a_k·φ(z − m_k) in place of φ(z), and each sample gets the weight
φ(z)/q(z) = 1/Σ a_k·exp(m_k·z − |m_k|²/2). One m_k is 0, so no weight exceeds 1/a_k for that k.
Owen and Zhou, Journal of the American Statistical Association 95 (2000).
"""

import math
from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Tally
from mlmc_cli.engine.guide import Guide, Guided
from mlmc_cli.engine.kernel import Backend, Channel, Plan
from mlmc_cli.engine.scrambling import directions
from mlmc_cli.engine.sobol import SobolBackend, SobolStream, scrambling_keys
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Samples, Simulation, numpy_generator
from mlmc_cli.transforms.base import Need, Simulate, Transform, Wrapped

_FEWEST_WEIGHTS, _WANTED_WEIGHTS = 4, 32  # samples that a weighted variance rests on


class Drift(NamedTuple):
    """What is added to one channel's Brownian motion, on a time from 0 to 1, by each shift."""

    role: str
    number: int
    times: Sequence[float]
    paths: Sequence[Sequence[float]]


@dataclass(frozen=True)
class Shifts(Transform):
    """The shifts in a form that suits every level."""

    place = 40
    key = "importance"
    keeps_the_mean = True
    shares: Sequence[float]
    drifts: Sequence[Drift]
    centre: Sequence[float]  # the usual payoff: only the difference from it is weighted
    size: float  # the mean size of that difference
    complete: bool = True  # false if the search was still finding regions when it ended

    @property
    def needs(self) -> Collection[Need]:
        return [Need.FIXED_PLAN]

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        return _Weighted(inner(setup, level), self, level)

    def event_sizes(self, sizes: Array) -> Array:
        return np.full_like(sizes, self.size)

    def findings(
        self, earlier: list[Finding], eps: float, tallies: Sequence[Tally]
    ) -> list[Finding]:
        """Shifted paths meet the rare outcomes by themselves, but few may carry the weight."""
        if not self.complete:
            reason = (
                "the search for rare paths was still finding more of them when it ended, so the "
                "value may lack a part"
            )
            return [Finding(reason, "Shorten the horizon, or ask for one event at a time.")]
        found = [each for each in earlier if each.force is Force.ADVICE]
        if not tallies:
            return found
        moments = [tally.moments["correction"] for tally in tallies]
        level = int(np.argmax([each.variance.max() / each.count for each in moments]))
        worst = moments[level]
        weights = worst.count / worst.kurtosis[worst.variance.argmax()]
        reason = "a few weighted paths carry the whole error bar"
        if weights < _WANTED_WEIGHTS:
            found.append(
                Finding(reason, samples=[0] * level + [4 * worst.count], force=Force.ADVICE)
            )
        if weights < _FEWEST_WEIGHTS:
            found.append(Finding(reason, "Choose a smaller eps."))
        return found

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


_WHOLE_TILES = 128


@dataclass
class GivenStream:
    """The caller's own numbers for the coarse shape, and a stream for all the others."""

    random: Any  # for what the numbers leave open
    numbers: Array  # a row for each of the guide's, and a column for each path

    def __deepcopy__(self, memo: dict[int, Any]) -> "GivenStream":
        return GivenStream(deepcopy(self.random), self.numbers)


class _GivenRoute:
    def __init__(self, plan: Plan, inner: Backend) -> None:
        self._guide = Guide(plan)
        self._route = inner.route(plan, self._guide)

    def run(self, stream: GivenStream, count: int, source: Array | None = None) -> Array:
        numbers = np.pad(stream.numbers, [(0, 0), (0, -count % _WHOLE_TILES)], constant_values=0.5)
        sums = self._guide.sums(numbers, np.empty_like(numbers))
        return self._route.run(Guided(stream.random, sums), count, source)


class GivenBackend:
    """Wraps another backend, so that no estimator knows where its noise comes from."""

    def __init__(self, inner: Backend) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def route(self, plan: Plan) -> _GivenRoute:
        return _GivenRoute(plan, self._inner)


@dataclass(frozen=True)
class _Weighted(Wrapped):
    """One level's samples under the mixture. Fine and coarse paths share their weight."""

    shifts: Shifts
    level: int

    @cached_property
    def _guide(self) -> Guide:
        assert self.fixed_plan
        return Guide(self.fixed_plan)

    @property
    def width(self) -> int:
        return self.inner.width + len(self._guide.dimensions) + 1

    def samples(self, backend: Backend) -> Block:
        takes_points = isinstance(backend, SobolBackend)
        backend = backend.inner if isinstance(backend, SobolBackend) else backend
        drawn = self._points(backend) if takes_points else self._random_numbers(backend)
        block = self.inner.samples(cast(Backend, GivenBackend(backend)))
        means, shares = self.shifts.means(self._guide), np.array(self.shifts.shares)
        normals = self._guide.normal_rows
        centre = np.array(self.shifts.centre)[:, None]
        usual = {"fine": centre, "correction": 0.0 if self.level else centre}

        def weighted(stream: Any, count: int) -> Samples:
            numbers = drawn(stream, count)
            numbers[:normals] += means[:, np.searchsorted(np.cumsum(shares)[:-1], numbers[-1])]
            weights = np.exp(-log_density_ratio(numbers[:normals], means, shares))
            given = GivenStream(stream.random if takes_points else stream, numbers[:-1])
            rows, cost = block(given, count)
            return {
                name: usual.get(name, 0.0) + weights * (values - usual.get(name, 0.0))
                for name, values in rows.items()
            }, cost

        return weighted

    def _points(self, backend: Backend) -> Callable[[SobolStream, int], Array]:
        """The guide's numbers, and a last one that picks the shift.

        That one gets the first dimension, which is spread most evenly.
        """
        table = np.array([directions(int(d)) for d in (*(self._guide.dimensions + 1), 0)])
        fill = backend.point_filler()

        def drawn(stream: SobolStream, count: int) -> Array:
            numbers = np.empty((len(table), count))
            keys = scrambling_keys(stream.scrambling, len(table))
            fill(table, keys, stream.position // SCRAMBLINGS, self._guide.normal_rows, numbers)
            stream.position += count
            return numbers

        return drawn

    def _random_numbers(self, backend: Backend) -> Callable[[Any, int], Array]:
        seeded, normals = numpy_generator(backend), self._guide.normal_rows
        uniforms = len(self._guide.dimensions) + 1 - normals

        def drawn(stream: Any, count: int) -> Array:
            generator = seeded(stream)
            first = generator.standard_normal((normals, count))
            return np.vstack([first, 1 - generator.random((uniforms, count))])

        return drawn
