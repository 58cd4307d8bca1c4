"""Searches the noise for the paths that carry a value. It needs nothing but samples.

With z the numbers that decide a path, a region matters by the integral of |P − c|·φ(z) over it,
where c is the usual payoff. Rays from the origin show where that is large. Shifts start from the
best points of the rays, and each moves to the weighted mean of its own samples, as in the
cross-entropy method. Their weights are against all shifts together, so no two of them take the same
region. Points of the rays that the mixture still covers badly then start further shifts, and so do
the shifts themselves when moved to other times. Cappé, Douc, Guillin, Marin and Robert, Statistics
and Computing 18 (2008).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.hierarchy import Search
from mlmc_cli.driver.moments import Array, Moments, Tally
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import Backend, Channel
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.transforms.importance.regions import (
    NEW_SHIFTS,
    RARE,
    STRONGER,
    along_rays,
    apart,
    at_other_times,
    count_far,
    distinct,
    moved,
    standing_out,
)
from mlmc_cli.transforms.importance.shifts import (
    GivenBackend,
    GivenStream,
    Shifts,
    drifts_of,
    log_density_ratio,
)

_RAY_POINTS, _PER_SHIFT, _ITERATIONS, _ROUNDS = 4096, 256, 7, 4
_MOST_AT_ONCE = 1 << 22  # outputs times paths
_UNSHIFTED = 1 / 8  # of the samples, which bounds every weight by 8
_EVENLY = 0.2  # of the shifted samples, since a shift's part of the mean is only a guess
_SEARCHING = 0.7  # of the work. The rest tests whether the mixture pays
_WORTH_IT = 4.0  # times less variance
_BADLY_COVERED = 300.0  # a sample that is this many times the mean size
_FEWEST_SEEN = 3
_NEGLIGIBLE = 0.03  # of eps
_HUGE = 300.0  # times the spread of the usual payoffs
_MET = 0.1  # the share of a shift's samples that must be huge for it to keep to those
# The chances that plain samples can be left to: beside other outcomes, where the audit's probe must
# meet them, and alone, where the error bar allows for them.
_PROBED, _AFFORDABLE = 1e-5, 1e-8
_MOST_MOVED = 3  # shifts that are tried at other times
# A ray seldom meets a region at its best point, and many times may add much where each adds little.
# So the scores of such points may lie this far below what matters.
_OFF_THE_BEST, _MANY_TIMES = 20.0, 6.0


def _sizes(gaps: Array) -> Array:
    """The largest log |P − c| of each path, over its outputs."""
    return np.log(np.abs(gaps).max(axis=0))


class _Trial(NamedTuple):
    """Paths whose numbers z were drawn around the shifts, with the largest log |P − c| of each."""

    numbers: Array
    sizes: Array

    @property
    def scores(self) -> Array:
        """log(|P − c|·φ(z)), up to a constant."""
        return self.sizes - (self.numbers**2).sum(axis=0) / 2


class NoiseSearch:
    """The search on one level. Only `channels` are shifted, and `work` counts what was drawn."""

    def __init__(
        self,
        simulation: Simulation,
        channels: Sequence[Channel],
        backend: Backend,
        seed: np.random.SeedSequence,
        most_work: float,
    ) -> None:
        assert simulation.fixed_plan and simulation.cost
        self._guide, self._channels = Guide(simulation.fixed_plan), channels
        self._block = simulation.samples(cast(Backend, GivenBackend(backend)))
        self._generator, self._stream = np.random.default_rng(seed), backend.stream(seed, False)
        self._effort, self._most_work, self.work = simulation.cost.effort, most_work, 0.0
        self._free = np.zeros((self._guide.normal_rows, 1))
        for channel in channels:
            self._free[self._guide.lanes[channel].rows] = 1
        usual = self._paid(self._generator.standard_normal((len(self._free), 128)))
        self._centre = np.median(np.nan_to_num(usual), axis=1, keepdims=True)
        # Without the two largest, so that a rare outcome which came by luck does not seem usual.
        gaps = np.sort(np.abs(np.nan_to_num(usual) - self._centre), axis=1)[:, :-2]
        self._spread = float(np.linalg.norm(gaps) / math.sqrt(gaps.shape[1]))

    def _paid(self, normals: Array) -> Array:
        count, uniforms = normals.shape[1], len(self._guide.dimensions) - len(normals)
        numbers = np.vstack([normals, 1 - self._generator.random((uniforms, count))])
        self.work += count * self._effort
        return self._block(GivenStream(self._stream, numbers), count)[0]["fine"]

    def _gaps(self, numbers: Array) -> Iterator[Array]:
        """P − c by output and path, in portions, since there may be thousands of outputs.

        A path that overflows under such strong noise says nothing, and counts as usual.
        """
        size = max(_MOST_AT_ONCE // len(self._centre), 1)
        for first in range(0, numbers.shape[1], size):
            paid = self._paid(numbers[:, first : first + size])
            yield np.nan_to_num(paid - self._centre, nan=0, posinf=0, neginf=0)

    def _tried(self, numbers: Array) -> _Trial:
        return _Trial(numbers, np.concatenate([np.empty(0), *map(_sizes, self._gaps(numbers))]))

    def _huge(self, trial: _Trial) -> NDArray[np.bool_]:
        """Which paths pay so far from the usual payoff that no ordinary sample comes near."""
        return trial.sizes > np.log(_HUGE * self._spread)

    def _around(self, means: Array, each: int) -> Array:
        noise = self._generator.standard_normal((len(means), each * means.shape[1]))
        return np.repeat(means, each, axis=1) + noise

    def _weighted(self, numbers: Array, ratios: Array) -> tuple[Moments, Array]:
        """The moments of P − c over the density ratio, and the size of each path."""
        parts, sizes = [], np.empty(0)
        for gaps in self._gaps(numbers):
            own = ratios[len(sizes) :][: gaps.shape[1]]
            parts.append(Moments.of(gaps * np.exp(-own)))
            sizes = np.append(sizes, _sizes(gaps))
        return Moments.pooled(parts), sizes

    def _climbed(self, means: Array, each: int) -> tuple[Array, Array]:
        """The shifts after a few moves, and the logarithm of the part of the mean that each has."""
        for iteration in range(_ITERATIONS):
            count = means.shape[1]
            trial = self._tried(self._around(means, each * (1 + iteration // 5)))
            logs = trial.sizes - log_density_ratio(trial.numbers, means, np.ones(count))
            logs, numbers = logs.reshape(count, -1), trial.numbers.reshape(len(means), count, -1)
            # A shift that has met huge outcomes keeps to them, or it would slide to the usual ones.
            huge = self._huge(trial).reshape(count, -1)
            logs[(huge.mean(axis=1, keepdims=True) > _MET) & ~huge] = -np.inf
            masses = np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])
            for k in np.flatnonzero(np.isfinite(masses)):
                means[:, k] = moved(means[:, k], numbers[:, k], logs[k]) * self._free[:, 0]
            if iteration >= 2:
                means, masses = distinct(means, masses)
        return means, masses

    def shifts(self, goal: Search) -> Shifts | None:
        """The mixture, if it saves work or shows a part of the mean that samples would miss."""
        with np.errstate(all="ignore"):
            count = int(np.clip(self._most_work / 8 / self._effort, 128, _RAY_POINTS))
            rays = self._tried(along_rays(self._guide, self._channels, count, self._generator))
            radii, scores = np.linalg.norm(rays.numbers, axis=0), rays.scores
            eps = max(goal.eps, goal.rtol * np.abs(self._centre).max(), 1e-300)
            # Where the variance lies beyond the ordinary samples, its integrand is large there.
            far = (rays.sizes + scores)[radii > RARE].max(initial=-np.inf)
            least = math.log(_NEGLIGIBLE * eps)
            heavy = far > 2 * np.log(self._spread) + 1 and (scores[radii > RARE] > least).any()
            hidden = (radii > RARE) & self._huge(rays) & (scores > least - _OFF_THE_BEST)
            first = standing_out(hidden, radii, scores)
            return self._mixture(rays, first, goal) if heavy or first else None

    def _mixture(self, rays: _Trial, first: list[int], goal: Search) -> Shifts | None:
        """The best of the `first` points start shifts, however poor their scores are."""
        affordable = self._most_work / self._effort / (2 * NEW_SHIFTS * _ITERATIONS)
        each = int(np.clip(affordable, 64, _PER_SHIFT))
        means, masses = np.zeros((len(self._free), 0)), np.zeros(0)
        untried, complete, first_moved = np.isfinite(rays.scores), False, len(rays.sizes)
        # Further out, since the best point may have met its outcome by the luck of other noise.
        further = rays.numbers[:, first[:_MOST_MOVED]] * STRONGER[-1]
        for _ in range(_ROUNDS):
            starts = apart(rays.numbers, np.where(untried, rays.scores, -np.inf))
            known = count_far(means, masses)
            means, masses = self._climbed(
                np.hstack([means, rays.numbers[:, starts], further]), each
            )
            further = further[:, :0]
            if not np.isfinite(total := np.logaddexp.reduce(masses)):
                return None
            eps = max(goal.eps, goal.rtol * max(math.exp(total), np.abs(self._centre).max()))
            floor = math.log(max(_NEGLIGIBLE * eps, 1e-5 * math.exp(total), 1e-300))
            means, masses = means[:, masses > floor - 3], masses[masses > floor - 3]
            if not len(masses):
                return None
            by_mass = (1 - _EVENLY) * np.exp(masses - total)
            shares = (1 - _UNSHIFTED) * (by_mass + _EVENLY / len(masses))
            shares, mixed = np.append(shares, 1 - shares.sum()), np.pad(means, [(0, 0), (0, 1)])
            untried[starts] = False
            if (far := np.flatnonzero(np.linalg.norm(means, axis=0) > RARE)[:_MOST_MOVED]).size:
                more = self._tried(at_other_times(self._guide, self._channels, means[:, far]))
                rays = _Trial(*(np.hstack(both) for both in zip(rays, more, strict=True)))
                untried = np.append(untried, np.isfinite(more.sizes))
            floors = floor - _MANY_TIMES * (np.arange(len(untried)) >= first_moved)
            weighted = rays.sizes - log_density_ratio(rays.numbers, mixed, shares)
            untried &= (weighted > total + math.log(_BADLY_COVERED)) & (rays.scores > floors)
            if (complete := not untried.any()) or self.work > _SEARCHING * self._most_work:
                break
        scores = rays.scores[untried]
        left = np.logaddexp.reduce(scores[apart(rays.numbers[:, untried], scores)])
        if not self._pays(mixed, shares, masses, eps, 4 * each, _seen_by(goal.pilot)):
            return None
        drifts = drifts_of(self._guide, self._channels, mixed)
        shares = shares.round(6)
        shares[-1] = 1 - shares[:-1].sum()
        # A ray's score may understate its region by far, so a round that found much is no last one.
        finding = self._huge(rays)[untried].any() and 0 < known < count_far(means, masses)
        complete = complete or bool(np.exp(left) < max(eps, 1e-3 * math.exp(total)) and not finding)
        if not complete and self._within_plain_reach(rays, masses[far]):
            return None
        return Shifts(
            shares.tolist(), drifts, self._centre[:, 0].tolist(), math.exp(total), complete
        )

    def _within_plain_reach(self, rays: _Trial, masses: Array) -> bool:
        """Whether plain samples can meet the outcomes whose parts of the mean are `masses`."""
        far = np.linalg.norm(rays.numbers, axis=0) > RARE
        kinds = far, far & self._huge(rays)  # the best far point may have an ordinary outcome
        size = max(rays.sizes[own][rays.scores[own].argmax()] for own in kinds if own.any())
        least = _PROBED if self._spread else _AFFORDABLE
        return bool(np.logaddexp.reduce(masses) - size > math.log(least))

    def _pays(
        self, means: Array, shares: Array, masses: Array, eps: float, count: int, seen: "_Seen"
    ) -> bool:
        """Whether the mixture cuts the variance, or reaches a part that plain samples miss."""
        picked = self._generator.choice(len(shares), 2 * count, p=shares)
        numbers = self._around(means[:, picked], 1)
        ratios = log_density_ratio(numbers, means, shares)
        weighted, sizes = self._weighted(numbers, ratios)
        shifted = weighted.variance.max()
        plain = np.exp(2 * sizes - ratios).mean() - (weighted.mean**2).max()
        # What the pilot saw beyond that comes from noise that the shifts do not steer. Only the
        # unshifted share meets it, with a large weight.
        beyond = max(seen.variance - 2 * plain, 0)
        plain, shifted = plain + beyond, shifted + beyond / _UNSHIFTED
        samples = max(plain / eps**2, 1024) if eps else math.inf
        radii = np.linalg.norm(means[:, :-1], axis=0)
        # About the normal tail beyond each radius, and so the plain samples that would land there.
        missed = np.exp(masses[samples * np.exp(-(radii**2) / 2) / (1 + 2.5 * radii) < 8]).sum()
        worth_it = plain > _WORTH_IT * shifted and np.exp(masses).sum() > eps / 4
        novel = np.exp(sizes.max()) > 2 * seen.size
        return bool(worth_it or (novel and missed > eps / 2))


class _Seen(NamedTuple):
    """The variance of the pilot's plain samples, and the size of their larger outcomes."""

    variance: float
    size: float


def _seen_by(pilot: Sequence[Tally]) -> _Seen:
    """Only levels with a few such outcomes count, and only the output that has the least of it."""
    found = [_Seen(0.0, 0.0)]
    for moments in (tally.moments["fine"] for tally in pilot):
        if (moments.count >= _FEWEST_SEEN * moments.kurtosis).all():
            sizes = np.sqrt(moments.kurtosis * moments.variance)
            found.append(_Seen(float(moments.variance.min()), float(sizes.min())))
    return max(found)
