"""Means that lie in outcomes too rare to be sampled, as with a volatility of 2,000%."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, Expr, Symbol, evaluate, parameter, variables
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Sde

_DEVIATIONS = np.arange(0, 38, 0.05)
_HEAVY = 3.0  # where most of the variance lies nearer than this, the samples show it themselves
_EVENTS = 4  # samples that should reach the outcomes which matter
_MOST_RAYS = 16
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
    trend: float
    loadings: dict[int, float]
    variance: float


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
    variance = float(
        evaluate(
            sde.noise.variance({k: parameter(f"load{k}", each) for k, each in loadings.items()})
        )
    )
    return _Law(logarithmic, trend, loadings, variance)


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
    payout = problem.straight_payout
    needed = variables(payout) - {TIME}
    with np.errstate(all="ignore"):
        laws = {x: law for x in needed & sde.rows.keys() if (law := _law(sde, x, horizon))}
    if not needed or needed != laws.keys():
        return None
    motions = sorted({k for law in laws.values() for k in law.loadings})[:_MOST_RAYS]
    point: dict[Symbol, Any] = {TIME: np.float64(horizon)}
    for x, law in laws.items():
        loads = np.array([law.loadings.get(k, 0.0) for k in motions])
        moved, start = law.trend + np.outer([*loads, *-loads], _DEVIATIONS), sde.at_start(x)
        point[x] = (
            start * np.exp(np.minimum(moved - law.variance / 2, 600))
            if law.logarithmic
            else start + moved
        )
    spread = math.sqrt(max(law.variance * law.logarithmic for law in laws.values()))
    with np.errstate(all="ignore"):
        size = np.abs(np.atleast_2d(evaluate(payout, point))) * problem.discount
        size = np.nan_to_num(size, posinf=1e300).max(axis=0, initial=0) + 0 * _DEVIATIONS
        weighted = size * np.exp(-(_DEVIATIONS**2) / 2) / math.sqrt(2 * math.pi)
        if spread < _HEAVY and _DEVIATIONS[np.argmax(np.log(size) - _DEVIATIONS**2 / 4)] < _HEAVY:
            return None
    beyond = np.cumsum(weighted[::-1])[::-1] * _DEVIATIONS[1]
    if spread > _DEVIATIONS[-1] / 2:  # the mean lies beyond what a float can hold
        beyond = np.full_like(beyond, np.inf if size[-1] > size[0] or not size.any() else 0)
    return Tail(beyond, spread)
