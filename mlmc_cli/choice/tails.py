"""Means that lie in outcomes too rare to be sampled, as with a volatility of 2,000%."""

import math
from typing import Any, NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, ZERO, Symbol, evaluate, variables
from mlmc_cli.problems.problem import Problem

_DEVIATIONS = np.arange(0, 38, 0.05)
_HEAVY = 3.5  # where most of the variance lies nearer than this, the samples show it themselves
_EVENTS = 4  # samples that should reach the outcomes which matter
_MOST_RAYS = 16


class Tail(NamedTuple):
    """What the outcomes beyond each number of standard deviations add to the mean."""

    beyond: Array
    spread: float  # the largest standard deviation of a logarithm

    def samples_needed(self, eps: float) -> float:
        mattering = _DEVIATIONS[self.beyond > eps / 2]
        if not len(mattering):
            return 0.0
        return 2 * _EVENTS / max(math.erfc(mattering[-1] / math.sqrt(2)), 1e-300)


def heavy_tail(problem: Problem) -> Tail | None:
    """Follows each Brownian motion outwards, where the final state is known in closed form."""
    sde, functional, horizon = problem.sde, problem.functional, problem.horizon
    if functional.stopping or np.isfinite(functional.bounds).all() or sde.deterministic:
        return None
    laws = {x: sde.lognormal.get(x) or (sde.drifts[x], sde.rows[x]) for x in sde.state}
    payout = functional.after_one_step(
        sde.point(list(map(sympy.S, sde.start.values())), ZERO), horizon
    )
    needed = variables(payout) - {TIME}
    if not needed <= laws.keys() or any(
        variables(each) for x in needed for each in (laws[x][0], *laws[x][1].values())
    ):
        return None
    motions = sorted({k for x in needed for k in laws[x][1]})[:_MOST_RAYS]
    point: dict[Symbol, Any] = {TIME: np.float64(horizon)}
    spread = 0.0
    for x, start in zip(sde.state, sde.start.values(), strict=True):
        if x in needed:
            drift, row = laws[x]
            loads = np.array([sde.at_start(row.get(k, ZERO)) for k in motions]) * math.sqrt(horizon)
            moved = sde.at_start(drift) * horizon + np.outer([*loads, *-loads], _DEVIATIONS)
            if x in sde.lognormal:
                variance = sde.at_start(sde.noise.variance(row)) * horizon
                point[x] = start * np.exp(np.minimum(moved - variance / 2, 600))
                spread = max(spread, math.sqrt(variance))
            else:
                point[x] = start + moved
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
