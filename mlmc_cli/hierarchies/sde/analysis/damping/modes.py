"""The equation, linearised at some points of the survey."""

from functools import cached_property

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import Expr, evaluate
from mlmc_cli.hierarchies.sde.analysis.survey import Survey

_POINTS = 48  # and fewer in many dimensions, where each takes a Schur decomposition


class Modes:
    """`states` has a row for each component and a column for each point."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.sde = survey, survey.problem.sde
        self.duration = float(survey.times[-1])
        self.going = np.isfinite(survey.states[0]).mean(axis=1)  # the paths' share, by time
        times, paths = np.nonzero(np.isfinite(survey.states).all(axis=0))
        count = max(_POINTS // (1 + len(self.sde.state) // 32) ** 2, 1)
        chosen = np.random.default_rng(0).permutation(len(times))[:count]
        self._start = np.array(list(self.sde.start.values()))[:, None]
        self.times, self.states = np.zeros(1), self._start  # if no path is left to look at
        if len(chosen):
            self.times = survey.times[times[chosen]]
            self.states = survey.states[:, times[chosen], paths[chosen]]

    def values(self, expression: Expr, states: Array, times: Array | None = None) -> Array:
        """At states whose last axis runs over the points, or else over the given times."""
        point = self.sde.point(list(states), self.times if times is None else times)
        return np.broadcast_to(evaluate(expression, point), states.shape[1:])

    def drifts(self, states: Array) -> Array:
        return np.array([self.values(drift, states) for drift in self.sde.drifts.values()])

    def _jacobians_at(self, states: Array, times: Array) -> Array:
        place = {x: n for n, x in enumerate(self.sde.state)}
        found = np.zeros((states.shape[1], len(place), len(place)))
        for x, row in self.sde.jacobian.items():
            for y, slope in row.items():
                found[:, place[x], place[y]] = self.values(slope, states, times)
        return np.nan_to_num(found, posinf=0, neginf=0)

    @cached_property
    def jacobians(self) -> Array:
        return self._jacobians_at(self.states, self.times)

    @cached_property
    def eigenvalues(self) -> Array:
        """At each point, and last at the start."""
        at_start = self._jacobians_at(self._start, np.zeros(1))
        return np.linalg.eigvals(np.concatenate([self.jacobians, at_start]))

    @cached_property
    def fastest(self) -> float:
        return float(np.abs(self.eigenvalues).max())

    @cached_property
    def decaying(self) -> Array:
        """The Jacobians, shifted so that every mode decays within the horizon."""
        shifts = np.maximum(self.eigenvalues[:-1].real.max(axis=1), 0) + 1 / self.duration
        return self.jacobians - shifts[:, None, None] * np.eye(len(self.states))
