"""Means that lie in outcomes too rare to be sampled, as with a volatility of 2,000%."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, Expr, Symbol, evaluate, variables
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Sde

RARE_OUTCOMES = "the mean depends on very rare outcomes"
_DEVIATIONS = np.arange(0, 38, 0.05)
_HEAVY = 3.0  # where most of the variance lies nearer than this, the samples show it themselves
_EVENTS = 4  # samples that should reach the outcomes which matter
_MOST_RAYS = 16
_DATED_DEVIATIONS = _DEVIATIONS[::11]  # fewer, because each is taken through all the dates
_MOST_PERIODS = 1500  # that are pushed one by one, at a cost that grows as their square
_FAR = 1e3  # times the start


class Tail(NamedTuple):
    """What the outcomes beyond each number of standard deviations add to the mean."""

    beyond: Array
    spread: float  # the largest standard deviation of a logarithm

    def samples_needed(self, eps: float) -> float:
        mattering = _DEVIATIONS[self.beyond > eps / 2]
        if not len(mattering):
            return 0.0
        return 2 * _EVENTS / max(math.erfc(mattering[-1] / math.sqrt(2)), 1e-300)


class _Law(NamedTuple):
    """Of a component at the horizon, or of its logarithm."""

    logarithmic: bool
    start: float
    trend: float
    loadings: dict[int, float]
    variance: float

    def along(self, motions: Sequence[int], deviations: Array, pushed: Any, share: float) -> Array:
        """The mean at a `share` of the horizon, for each motion and sign, and each deviation.

        The deviation is that of a standard normal Z, a weighted sum of the motion's increments.
        `pushed` is the covariance of Z with the motion at this time, for a horizon of 1.
        """
        loads = np.array([self.loadings.get(k, 0.0) for k in motions])
        loads = np.concatenate([loads, -loads])[:, None]
        moved = self.trend * share + loads * pushed * deviations
        if not self.logarithmic:
            return self.start + moved
        known = (self.variance - loads**2) * share + (loads * pushed) ** 2
        return self.start * np.exp(np.minimum(moved - known / 2, 600))


def _law(sde: Sde, x: Symbol, horizon: float) -> _Law | None:
    """Normal for constant coefficients. Lognormal for proportional ones, with the lesser of their
    factors at the start and far above it."""
    drift, row = sde.drifts[x], sde.rows[x]
    logarithmic = any(map(variables, [drift, *row.values()]))
    if x in sde.walls or any(variables(each) - {x, TIME} for each in (drift, *row.values())):
        return None
    start = sde.at_start(x)
    if logarithmic and not (start and all(b.has(x) for b in row.values())):
        return None
    places, times = start * np.array([[1.0], [_FAR]]), horizon * (np.arange(64) + 0.5) / 64

    def factor(coefficient: Expr) -> Array:
        return (
            evaluate(coefficient, {x: places, TIME: times}) / (places if logarithmic else 1)
            + 0 * places * times
        )

    def spread(coefficient: Expr) -> float:
        values = factor(coefficient)
        return float(np.copysign(np.sqrt((values**2).min(axis=0).mean() * horizon), values[0, 0]))

    loadings = {k: spread(b) for k, b in row.items()}
    trend = float(factor(drift).min(axis=0).mean() * horizon)
    if not np.isfinite([trend, *loadings.values()]).all():
        return None
    loads = np.array([*loadings.values()])
    correlations = sde.noise.matrix[np.ix_([*loadings], [*loadings])] if len(loads) > 1 else 1.0
    return _Law(
        logarithmic, start, trend, loadings, float(np.dot(loads, np.dot(correlations, loads)))
    )


def heavy_tail(problem: Problem) -> Tail | None:
    """Follows each Brownian motion outwards, where the final state's law is about known."""
    sde, functional, horizon = problem.sde, problem.functional, problem.horizon
    if (
        functional.stopping
        or np.isfinite(functional.bounds).all()
        or sde.deterministic
        or sde.jumps
    ):
        return None
    watching = functional.watching
    remembers = bool(watching and watching.on_dates)
    needed = _read_on_the_way(problem) if remembers else variables(problem.straight_payout) - {TIME}
    with np.errstate(all="ignore"):
        laws = {x: law for x in needed & sde.rows.keys() if (law := _law(sde, x, horizon))}
    if not needed or needed != laws.keys():
        return None
    motions = sorted({k for law in laws.values() for k in law.loadings})[:_MOST_RAYS]
    spread = math.sqrt(max(law.variance * law.logarithmic for law in laws.values()))
    with np.errstate(all="ignore"):
        size = (_by_dates if remembers else _at_the_end)(problem, laws, motions)
        weighted = size * np.exp(-(_DEVIATIONS**2) / 2) / math.sqrt(2 * math.pi)
        if spread < _HEAVY and _DEVIATIONS[np.argmax(np.log(size) - _DEVIATIONS**2 / 4)] < _HEAVY:
            return None
    beyond = np.cumsum(weighted[::-1])[::-1] * _DEVIATIONS[1]
    if spread > _DEVIATIONS[-1] / 2:  # the mean lies beyond what a float can hold
        beyond = np.full_like(beyond, np.inf if size[-1] > size[0] or not size.any() else 0)
    return Tail(beyond, spread)


def _largest(problem: Problem, paid: Array, deviations: Array) -> Array:
    """For each deviation, the largest discounted size over all rays."""
    sizes = np.abs(paid + 0 * deviations).reshape(-1, len(deviations)) * problem.discount
    return np.minimum(np.fmax.reduce(sizes, axis=0, initial=0), 1e300)


def _at_the_end(problem: Problem, laws: Mapping[Symbol, _Law], motions: Sequence[int]) -> Array:
    point = {x: law.along(motions, _DEVIATIONS, 1.0, 1.0) for x, law in laws.items()}
    paid = evaluate(problem.straight_payout, point | {TIME: problem.horizon})
    return _largest(problem, paid, _DEVIATIONS)


def _read_on_the_way(problem: Problem) -> set[Symbol]:
    watching = problem.functional.watching
    assert watching
    read = [problem.functional.payout, *watching.on_dates.values(), *problem.watched_on_the_way]
    return set().union(*map(variables, read)) & problem.sde.rows.keys()


def _by_dates(problem: Problem, laws: Mapping[Symbol, _Law], motions: Sequence[int]) -> Array:
    """Takes a memory through all its dates, so that the weights which it keeps count.

    A ray gives the motion's increment in each period a weight. The rays are those of the windows,
    and for each memory the one along which it grows fastest.
    """
    watching, horizon = problem.functional.watching, problem.horizon
    assert watching
    ends = np.unique([0.0, *watching.dates, horizon]) / horizon
    roots = np.sqrt(np.diff(ends))

    def final_point(rays: Array, deviations: Array) -> dict[Symbol, Any]:
        rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        pushed = np.column_stack([np.zeros(len(rays)), np.cumsum(rays * roots, axis=1)])

        def state_at(time: float) -> dict[Symbol, Any]:
            share = time / horizon
            so_far = pushed[:, ends.searchsorted(share), None, None]
            point = {x: law.along(motions, deviations, so_far, share) for x, law in laws.items()}
            return point | {TIME: time}

        return _followed(problem, state_at)

    rays = [roots * inside for inside in _windows(len(roots))]
    if len(roots) <= _MOST_PERIODS and motions:
        singly = final_point(np.eye(len(roots)), np.ones(1))
        for memory in watching.memory:
            moved = np.broadcast_to(singly[memory], (len(roots), 2 * len(motions), 1))[..., 0]
            slopes = np.nan_to_num(moved[:, : len(motions)] - moved[:, len(motions) :])
            steepest = slopes[:, np.argmax(np.abs(slopes).sum(axis=0))]
            rays += [steepest / np.abs(steepest).max()] if steepest.any() else []
    paid = evaluate(problem.functional.payout, final_point(np.array(rays), _DATED_DEVIATIONS))
    logarithms = np.log(np.maximum(_largest(problem, paid, _DATED_DEVIATIONS), 1e-300))
    sizes = np.exp(np.interp(_DEVIATIONS, _DATED_DEVIATIONS, logarithms))
    return np.where(sizes > 1e-299, sizes, 0.0)


def _windows(periods: int) -> list[Array]:
    """All periods, and the first and the last half, eighth and so on, down to a single one."""
    lengths = {max(periods // share, 1) for share in (1, 2, 8, 32, periods)}
    first = [(np.arange(periods) < length).astype(float) for length in sorted(lengths)]
    return first + [each[::-1] for each in first[:-1]]


_BEFORE, _LENGTH = sympy.symbols("before length")


def _followed(
    problem: Problem, state_at: Callable[[float], dict[Symbol, Any]]
) -> dict[Symbol, Any]:
    """The last state and memory of paths that go straight from each date to the next."""
    watching = problem.functional.watching
    assert watching
    point = problem.sde.point(list(problem.sde.start.values()), 0.0)
    kept = {w.summary: evaluate(w.statistic.initial(w.underlying), point) for w in watching.watches}
    kept |= {memory: evaluate(first, point) for memory, first in watching.memory.items()}
    steps = [
        w.statistic.on_grid(w.summary, _BEFORE, w.underlying, _LENGTH) for w in watching.watches
    ]
    for number, time in enumerate([*watching.dates, problem.horizon]):
        before, point = point, state_at(time)
        for watch, step in zip(watching.watches, steps, strict=True):
            passed = {_BEFORE: evaluate(watch.underlying, before), _LENGTH: time - before[TIME]}
            kept[watch.summary] = evaluate(step, point | kept | passed)
        if number < len(watching.dates):
            kept |= {m: evaluate(update, point | kept) for m, update in watching.on_dates.items()}
    return point | kept
