"""Searches the noise for the paths that carry a value. It needs nothing but samples.

With z the numbers that decide a path, a region matters by the integral of |P − c|·φ(z) over it,
where c is the usual payoff. Rays from the origin show where that is large. Shifts start from the
best points of the rays, and each moves to the weighted mean of its own samples, as in the
cross-entropy method. Their weights are against all shifts together, so no two of them take the same
region. Points of the rays that the mixture still covers badly then start further shifts. Cappé,
Douc, Guillin, Marin and Robert, Statistics and Computing 18 (2008).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.hierarchy import Search
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import Backend, Channel
from mlmc_cli.importance.given import GivenBackend, GivenStream
from mlmc_cli.importance.shifts import Shifts, drifts_of, log_density_ratio
from mlmc_cli.paths.simulation import Simulation

_RAY_POINTS, _RADII = 4096, (1.5, 36.0)
_RARE = 2.5  # standard deviations: ordinary samples find anything nearer
_PER_SHIFT, _ITERATIONS = 256, 7
_NEW_SHIFTS, _ROUNDS = 12, 4
_UNSHIFTED = 1 / 8  # of the samples, which bounds every weight by 8
_WORTH_IT = 4.0  # times less variance
_BADLY_COVERED = 300.0  # a sample that is this many times the mean size
_FEWEST_SEEN = 3
_NEGLIGIBLE = 0.03  # of eps


class _Trial(NamedTuple):
    """Paths whose numbers z were drawn around the shifts, with log |P − c| and P − c."""

    numbers: Array
    sizes: Array
    values: Array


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

    def _tried(self, numbers: Array) -> _Trial:
        """A path that overflows under such strong noise says nothing, and counts as usual."""
        values = np.nan_to_num(self._paid(numbers) - self._centre, nan=0, posinf=0, neginf=0)
        return _Trial(numbers, np.log(np.abs(values).max(axis=0)), values)

    def _rays(self) -> _Trial:
        """Points along pushes of one channel for a stretch of time, and along mixed directions."""
        guide, generator = self._guide, self._generator
        count = int(np.clip(self._most_work / 8 / self._effort, 128, _RAY_POINTS))
        sums = np.zeros((guide.normal_rows, count))
        lanes = [guide.lanes[channel] for channel in self._channels]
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
        return self._tried(np.nan_to_num(numbers * radii / np.linalg.norm(numbers, axis=0)))

    def _around(self, means: Array, each: int) -> _Trial:
        noise = self._generator.standard_normal((len(means), each * means.shape[1]))
        return self._tried(np.repeat(means, each, axis=1) + noise)

    def _climbed(self, means: Array, each: int) -> tuple[Array, Array]:
        """The shifts after a few moves, and the logarithm of the part of the mean that each has."""
        for iteration in range(_ITERATIONS):
            count, trial = means.shape[1], self._around(means, each * (1 + iteration // 5))
            logs = trial.sizes - log_density_ratio(trial.numbers, means, np.ones(count))
            logs, numbers = logs.reshape(count, -1), trial.numbers.reshape(len(means), count, -1)
            masses = np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])
            for k in np.flatnonzero(np.isfinite(masses)):
                means[:, k] = _moved(means[:, k], numbers[:, k], logs[k]) * self._free[:, 0]
            if iteration >= 2:
                means, masses = _distinct(means, masses)
        return means, masses

    def shifts(self, goal: Search) -> Shifts | None:
        """The mixture, if it saves work or shows a part of the mean that samples would miss."""
        with np.errstate(all="ignore"):
            rays = self._rays()
            radii = np.linalg.norm(rays.numbers, axis=0)
            scores = rays.sizes - radii**2 / 2
            eps = max(goal.eps, goal.rtol * np.abs(self._centre).max(), 1e-300)
            # Where the variance lies beyond the ordinary samples, its integrand is large there.
            far = (rays.sizes + scores)[radii > _RARE].max(initial=-np.inf)
            rare = (radii > _RARE) & (scores > math.log(_NEGLIGIBLE * eps))
            hidden = rare & (rays.sizes > np.log(_BADLY_COVERED * self._spread))
            heavy = far > 2 * np.log(self._spread) + 1
            if not rare.any() or not (heavy or _stands_out(hidden, radii, scores)):
                return None
            return self._mixture(rays, scores, goal)

    def _mixture(self, rays: _Trial, scores: Array, goal: Search) -> Shifts | None:
        affordable = self._most_work / self._effort / (2 * _NEW_SHIFTS * _ITERATIONS)
        each = int(np.clip(affordable, 64, _PER_SHIFT))
        means, masses = np.zeros((len(self._free), 0)), np.zeros(0)
        untried, complete = np.isfinite(scores), False
        for _ in range(_ROUNDS):
            starts = _apart(rays.numbers, np.where(untried, scores, -np.inf))
            means, masses = self._climbed(np.hstack([means, rays.numbers[:, starts]]), each)
            if not np.isfinite(total := np.logaddexp.reduce(masses)):
                return None
            eps = max(goal.eps, goal.rtol * max(math.exp(total), np.abs(self._centre).max()))
            floor = math.log(max(_NEGLIGIBLE * eps, 1e-5 * math.exp(total), 1e-300))
            means, masses = means[:, masses > floor - 3], masses[masses > floor - 3]
            if not len(masses):
                return None
            shares = (1 - _UNSHIFTED) * (0.8 * np.exp(masses - total) + 0.2 / len(masses))
            shares, mixed = np.append(shares, 1 - shares.sum()), np.pad(means, [(0, 0), (0, 1)])
            weighted = rays.sizes - log_density_ratio(rays.numbers, mixed, shares)
            untried[starts] = False
            untried &= (weighted > total + math.log(_BADLY_COVERED)) & (scores > floor)
            if (complete := not untried.any()) or self.work > 0.7 * self._most_work:
                break
        left = np.logaddexp.reduce(
            scores[untried][_apart(rays.numbers[:, untried], scores[untried])]
        )
        if not self._pays(mixed, shares, masses, eps, 4 * each, _seen_by(goal.pilot)):
            return None
        drifts = drifts_of(self._guide, self._channels, mixed)
        shares = shares.round(6)
        shares[-1] = 1 - shares[:-1].sum()
        complete = complete or bool(np.exp(left) < max(eps, 1e-3 * math.exp(total)))
        return Shifts(
            shares.tolist(), drifts, self._centre[:, 0].tolist(), math.exp(total), complete
        )

    def _pays(
        self, means: Array, shares: Array, masses: Array, eps: float, count: int, seen: "_Seen"
    ) -> bool:
        """Whether the mixture cuts the variance, or reaches a part that plain samples miss."""
        picked = self._generator.choice(len(shares), 2 * count, p=shares)
        trial = self._around(means[:, picked], 1)
        ratios = log_density_ratio(trial.numbers, means, shares)
        shifted = (trial.values * np.exp(-ratios)).var(axis=1).max()
        squares = np.exp(2 * trial.sizes - ratios).mean()
        plain = squares - ((trial.values * np.exp(-ratios)).mean(axis=1) ** 2).max()
        # What the pilot saw beyond that comes from noise that the shifts do not steer. Only the
        # unshifted share meets it, with a large weight.
        beyond = max(seen.variance - 2 * plain, 0)
        plain, shifted = plain + beyond, shifted + beyond / _UNSHIFTED
        samples = max(plain / eps**2, 1024) if eps else math.inf
        radii = np.linalg.norm(means[:, :-1], axis=0)
        missed = np.exp(masses[samples * np.exp(-(radii**2) / 2) / (1 + 2.5 * radii) < 8]).sum()
        worth_it = plain > _WORTH_IT * shifted and np.exp(masses).sum() > eps / 4
        novel = np.exp(trial.sizes.max()) > 2 * seen.size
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


def _stands_out(hidden: NDArray[np.bool_], radii: Array, scores: Array) -> bool:
    """Whether a large outcome matters more than the nearer points of the rays would suggest."""
    return any(
        scores[n]
        >= scores[(radii > radii[n] - 1.5) & (radii < radii[n] - 0.5)].max(initial=-np.inf)
        for n in np.flatnonzero(hidden)[np.argsort(-scores[hidden])[:64]]
    )


def _apart(numbers: Array, scores: Array) -> list[int]:
    """The best points, no two of which lie in nearly the same direction."""
    scores, chosen = scores.copy(), list[int]()
    radii = np.linalg.norm(numbers, axis=0)
    while len(chosen) < _NEW_SHIFTS and np.isfinite(scores).any():
        chosen.append(best := int(scores.argmax()))
        scores[numbers[:, best] @ numbers > 0.8 * radii[best] * radii] = -np.inf
    return chosen


def _moved(mean: Array, numbers: Array, logs: Array) -> Array:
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


def _distinct(means: Array, masses: Array) -> tuple[Array, Array]:
    """Without the shifts that found nothing, and with those that have met as one."""
    kept: list[int] = []
    for k in np.argsort(-masses):
        near = [j for j in kept if np.linalg.norm(means[:, j] - means[:, k]) < 1]
        if near:
            masses[near[0]] = np.logaddexp(masses[near[0]], masses[k])
        elif not kept or masses[k] > masses[kept[0]] - 25:
            kept.append(k)
    return means[:, kept], masses[kept]
