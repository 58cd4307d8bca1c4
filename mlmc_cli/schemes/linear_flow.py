"""The exact step of dx = (A·x + f) dt + B·dW, for a forcing f that is held over the step."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Expr,
    Stepwise,
    Symbol,
    computed,
    evaluate,
    variables,
)
from mlmc_cli.problems.sde import Point, Sde

_MOST_COMPONENTS = 32  # the step is a dense matrix


class _Matrices(NamedTuple):
    flow: Array
    forced: Array
    driven: Array  # by the Brownian increments
    rest: Array  # by further increments, for what the noise did within the step


def linear_components(sde: Sde) -> list[Symbol]:
    """Those with constant noise, whose drift is linear in themselves; none if all only drift."""
    found = [
        x
        for x, row in sde.rows.items()
        if x not in sde.walls
        and not any(map(variables, [*row.values(), *sde.jacobian[x].values()]))
        and not any(variables(step) - {TIME} for step in sde.drifts[x].atoms(Stepwise))
    ]
    while outside := [x for x in found if not sde.jacobian[x].keys() <= set(found)]:
        found = [x for x in found if x not in outside]
    return found if any(sde.jacobian[x] for x in found) and len(found) <= _MOST_COMPONENTS else []


class LinearFlow:
    """The exact step of the components with a linear drift and constant noise."""

    def __init__(self, sde: Sde) -> None:
        self._sde, self.components = sde, linear_components(sde)
        origin = dict.fromkeys(self.components, ZERO)
        self.forcing = [sde.drifts[x].xreplace(origin) for x in self.components]
        self.motions = sorted({k for x in self.components for k in sde.rows[x]})
        matrices = lru_cache(maxsize=256)(self._matrices)
        self._entry = computed(
            "Flow", lambda h, which, i, j: matrices(h)[int(which)][int(i), int(j)]
        )

    @property
    def further_normals(self) -> int:
        return len(self.components) if self.motions else 0

    def step(self, point: Point, h: Expr, increments: Sequence[Expr]) -> dict[Symbol, Expr]:
        inputs = (
            [point[x] for x in self.components],
            [each.xreplace(point) for each in self.forcing],
            [increments[k] for k in self.motions],
            increments[self._sde.noise.count :],
        )
        return {
            x: sympy.Add(
                *(
                    self._entry(h, n, i, j) * v
                    for n, row in enumerate(inputs)
                    for j, v in enumerate(row)
                )
            )
            for i, x in enumerate(self.components)
        }

    def _matrices(self, h: float) -> _Matrices:
        """From the joint law of x and W. Van Loan, IEEE Transactions on Automatic Control 23
        (1978)."""
        from scipy.linalg import expm  # slow to import

        sde, n, m = self._sde, len(self.components), len(self.motions)
        size = 2 * n + m  # x, W and f
        generator, noise = np.zeros((size, size)), np.eye(size, m, -n)
        for i, x in enumerate(self.components):
            generator[i, :n] = [evaluate(sde.jacobian[x].get(y, ZERO)) for y in self.components]
            noise[i] = [evaluate(sde.rows[x].get(k, ZERO)) for k in self.motions]
        # A short step is doubled, because Van Loan's formula overflows for a stiff drift.
        doublings = math.ceil(math.log2(max(np.abs(generator).sum(axis=1).max() * h, 1)))
        generator[:n, n + m :] = np.eye(n)
        spread = noise @ sde.noise.matrix[np.ix_(self.motions, self.motions)] @ noise.T
        scale = np.abs(spread).max() or 1.0
        whole = expm(
            np.block([[-generator, spread / scale], [0 * spread, generator.T]]) * h / 2**doublings
        )
        flow = whole[size:, size:].T
        covariance = scale * flow @ whole[:size, size:]
        for _ in range(doublings):
            flow, covariance = flow @ flow, covariance + flow @ covariance @ flow.T
        shared = covariance[:n, n : n + m]
        driven = shared @ np.linalg.pinv(covariance[n : n + m, n : n + m], 1e-12)
        values, vectors = np.linalg.eigh(covariance[:n, :n] - driven @ shared.T)
        # The symmetric root moves smoothly with the model's numbers, as a derivative needs.
        rest = vectors * np.sqrt(np.maximum(values, 0) / h) @ vectors.T
        return _Matrices(flow[:n, :n], flow[:n, n + m :], driven, rest)


linear_flow = lru_cache(maxsize=32)(LinearFlow)
