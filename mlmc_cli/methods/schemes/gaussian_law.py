"""The law of one step of a linear equation whose coefficients are curves in time.

Let y hold the linear components and the logarithms of the geometric ones, so that
dy = (A(t)·y + f(t)) dt + B(t) dW. With the flow Φ(s) of A from s to the step's end, and K = Φ·B,

    y(t + h) = Φ(t)·y(t) + ∫ Φ(s)·f(s) ds + ∫ K(s) dW(s).

Karatzas and Shreve, Brownian Motion and Stochastic Calculus, section 5.6.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, Expr, Symbol, evaluate, variables
from mlmc_cli.expressions.quadrature import GAUSS, Panels, nodes_in, panels_for

Matrix = Mapping[tuple[int, int], Expr]  # without its zeros
# The most that |A| times a panel's width may be, if A is constant and if it varies.
_STEADY_PANEL, _VARYING_PANEL = 0.1, 0.02
_MOST_PANELS = 20_000
_TAYLOR_TERMS = 10


class LinearEquation(NamedTuple):
    """A, f, B and the motions' correlations. B and those are empty if the noise needs no work."""

    slopes: Matrix
    forcing: Sequence[Expr]
    loadings: Matrix
    correlations: Matrix
    motions: int

    @property
    def entries(self) -> list[Expr]:
        matrices = self.slopes, self.loadings, self.correlations
        return [*self.forcing, *(entry for matrix in matrices for entry in matrix.values())]


class StepLaw(NamedTuple):
    """y(t + h) is flow·y(t) + forced + driven·ΔW, and a normal rest that is independent of ΔW."""

    flow: Array
    forced: Array
    driven: Array
    rest: Array  # its covariance


class GaussianLaw:
    """The steps of one equation up to `horizon`, with these values of its parameters."""

    def __init__(
        self, equation: LinearEquation, horizon: float, values: Mapping[Symbol, float]
    ) -> None:
        self._equation, self._horizon, self._values = equation, horizon, values
        self._size = len(equation.forcing)

    def _along(self, entry: Expr, times: Array) -> Array:
        return evaluate(entry, {**self._values, TIME: times})

    def _matrix(self, entries: Matrix, shape: tuple[int, int], times: Array) -> Array:
        found = np.zeros((*np.shape(times), *shape))
        for (row, column), entry in entries.items():
            found[..., row, column] = self._along(entry, times)
        return found

    def _slopes(self, times: Array) -> Array:
        return self._matrix(self._equation.slopes, (self._size, self._size), times)

    @cached_property
    def correlations(self) -> Array:
        motions = self._equation.motions
        return self._matrix(self._equation.correlations, (motions, motions), np.zeros(()))

    @cached_property
    def panels(self) -> Panels:
        """They follow the curves, and are short beside the time in which A acts."""
        curves = [each for each in dict.fromkeys(self._equation.entries) if variables(each)]
        edges, resolved, _ = panels_for(curves, self._horizon, self._values)
        if not resolved or not self._equation.slopes:
            return Panels(edges, resolved)
        is_steady = not any(map(variables, self._equation.slopes.values()))
        rate = np.abs(self._slopes(nodes_in(edges))).sum(axis=-1).max()
        count = rate * self._horizon / (_STEADY_PANEL if is_steady else _VARYING_PANEL)
        if not count <= _MOST_PANELS / max(self._size / 4, 1) ** 2:
            return Panels(edges, False)
        return Panels(np.union1d(edges, np.linspace(0, self._horizon, math.ceil(count) + 1)), True)

    def of_step(self, time: float, h: float) -> StepLaw:
        known = self.panels.edges
        inside = known[known.searchsorted(time, "right") : known.searchsorted(time + h)]
        edges = np.concatenate([[time], inside, [time + h]])
        times, weights = nodes_in(edges).ravel(), np.outer(np.diff(edges), GAUSS[1]).ravel()
        forcing = np.array([self._along(f, times) + 0 * times for f in self._equation.forcing]).T
        loads = self._matrix(self._equation.loadings, (self._size, self._equation.motions), times)
        flow = np.zeros((self._size, 0))
        if self._equation.slopes:
            flow, flows = self._flows(edges)
            forcing, loads = (flows @ forcing[..., None])[..., 0], flows @ loads
        if not self._equation.motions:
            return StepLaw(flow, weights @ forcing, *np.zeros((2, self._size, 0)))
        driven = np.tensordot(weights, loads, 1) / h
        gaps = loads - driven
        rest = np.tensordot(
            weights[:, None, None] * gaps @ self.correlations, gaps, ([0, 2], [0, 2])
        )
        return StepLaw(flow, weights @ forcing, driven, rest)

    def _flows(self, edges: Array) -> tuple[Array, Array]:
        """Φ at the first edge, and at each node."""
        within = self._short_flows(np.column_stack([edges[:-1], nodes_in(edges)]), edges[1:, None])
        flow, after = np.eye(self._size), np.empty_like(within[:, 0])
        for panel in reversed(range(len(within))):
            after[panel], flow = flow, flow @ within[panel, 0]
        return flow, (after[:, None] @ within[:, 1:]).reshape(-1, self._size, self._size)

    def _short_flows(self, starts: Array, ends: Array) -> Array:
        """By Magnus's series to fourth order. Iserles and Nørsett, Philosophical Transactions of
        the Royal Society A 357 (1999)."""
        widths = ends - starts
        early, late = (self._slopes(starts + widths * (0.5 + side / 12**0.5)) for side in (-1, 1))
        widths = widths[..., None, None]
        exponent = widths / 2 * (early + late) + widths**2 / 48**0.5 * (late @ early - early @ late)
        flow = identity = np.eye(self._size)
        for term in range(_TAYLOR_TERMS, 0, -1):
            flow = identity + exponent @ flow / term
        return flow


def symmetric_root(covariance: Array) -> Array:
    """It moves smoothly with the model's numbers, as a derivative needs."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def scaled_root(covariance: Array) -> Array:
    """A root that keeps the digits of components whose sizes differ widely."""
    spreads = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scales = np.where(spreads > 0, spreads, 1.0)
    return spreads[:, None] * symmetric_root(covariance / np.outer(scales, scales))
