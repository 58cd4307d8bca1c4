"""Correlated Brownian motions."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import sympy
from pydantic import BeforeValidator

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import MOTION, Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Expr, Maximum, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import NUMERIC_OR_LIST, read_number

# −ζ(1/2)/√(2π): the mean overshoot of a Gaussian random walk over a distant level.
# Gobet and Menozzi, Stochastic Processes and their Applications 120 (2010).
OVERSHOOT = 0.5825971579390106


def _read_correlation(value: Any) -> float | list[list[float]]:
    if not isinstance(value, list):
        return read_number(value)
    if not all(isinstance(row, list) and len(row) == len(value) for row in value):
        raise SpecError("Give one number for all pairs, or a square matrix as a list of rows.")
    return [[read_number(entry) for entry in row] for row in value]


Correlation = Annotated[
    float | list[list[float]],
    BeforeValidator(_read_correlation),
    NUMERIC_OR_LIST,
]


class Noise:
    """`count` Brownian motions with one correlation for all pairs, or a matrix of them."""

    def __init__(self, count: int, correlation: float | list[list[float]] = 0.0) -> None:
        self.count = count
        _check(count, correlation)
        # Equal correlations need one shared sum, in place of a product with a matrix.
        self.unequal: Array | None = None
        if isinstance(correlation, list):
            matrix = np.array(correlation)
            pairs = matrix[np.triu_indices(count, 1)]
            correlation = float(pairs[0]) if len(pairs) else 0.0
            self.unequal = matrix if np.any(pairs != correlation) else None
        self.pairwise = correlation if count > 1 and self.unequal is None else 0.0

    @cached_property
    def matrix(self) -> Array:
        if self.unequal is not None:
            return self.unequal
        return np.where(np.eye(self.count), 1.0, self.pairwise)

    @cached_property
    def _factor(self) -> list[list[Expr]]:
        return [
            [parameter(f"factor{j:04}_{k:04}", entry) for k, entry in enumerate(row)]
            for j, row in enumerate(() if self.unequal is None else factorised(self.unequal))
        ]

    @cached_property
    def can_cancel(self) -> bool:
        """Whether some sum of the motions has no noise at all."""
        if self.unequal is not None:
            return bool(np.linalg.eigvalsh(self.unequal)[0] < 1e-9)
        return min(1 - self.pairwise, 1 + (self.count - 1) * self.pairwise) < 1e-9

    def correlation(self, j: int, k: int) -> Expr:
        if j == k:
            return ONE
        value = self.pairwise if self.unequal is None else self.unequal[j, k]
        return parameter(f"rho{min(j, k)}_{max(j, k)}", value)

    def draw(self, stage: Stage, role: str = MOTION) -> list[Expr]:
        """Increments over a unit of time."""
        normals = [stage.normal(role, k) for k in range(self.count)]
        if self._factor:
            return [stage.let(dot(row, normals)) for row in self._factor]
        if not self.pairwise:
            return normals
        own = (1 - self.pairwise) ** 0.5
        together = max(1 + (self.count - 1) * self.pairwise, 0) ** 0.5
        shared = stage.let(parameter("shared", (together - own) / self.count) * sympy.Add(*normals))
        return [stage.let(parameter("own", own) * normal + shared) for normal in normals]

    def variance(self, loadings: Mapping[int, Expr]) -> Expr:
        """The variance per unit of time of Σ loading·dW."""
        values = list(loadings.values())
        if self._factor and len(values) > 1:
            columns = zip(*(self._factor[j] for j in loadings), strict=True)
            return sympy.Add(*(dot(list(column), values) ** 2 for column in columns))
        squares = sympy.Add(*(value**2 for value in values))
        if not self.pairwise or len(values) < 2:
            return squares
        rho = parameter("rho", self.pairwise)
        total = (1 - rho) * squares + rho * sympy.Add(*values) ** 2
        return total if self.pairwise > 0 else Maximum(total, ZERO)


def dot(left: list[Expr], right: list[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True) if a != 0))


def _check(count: int, correlation: float | list[list[float]]) -> None:
    def refuse(message: str) -> SpecError:
        return SpecError(message, "correlation")

    if (
        np.abs(correlation).max(initial=0) if isinstance(correlation, list) else abs(correlation)
    ) > 1:
        raise refuse("A correlation lies between -1 and 1.")
    if not isinstance(correlation, list):
        if count > 1 and correlation < -1 / (count - 1) - 1e-12:
            raise refuse(
                f"A correlation of {correlation:g} between all {count} Brownian motions is not "
                f"positive semidefinite. The lowest that works is -1/{count - 1}."
            )
        return
    matrix = np.array(correlation)
    if len(matrix) != count:
        raise refuse(f"The matrix has {len(matrix)} rows. Give {count}, one per Brownian motion.")
    if not np.allclose(matrix, matrix.T, atol=1e-12) or not np.allclose(np.diag(matrix), 1):
        raise refuse("The matrix must be symmetric, with ones on its diagonal.")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        raise refuse(
            f"The matrix is not positive semidefinite: it has the eigenvalue {lowest:.3g}. "
            "Move the correlations towards zero."
        )


def factorised(matrix: Array) -> Array:
    try:
        return np.linalg.cholesky(matrix).astype(np.float64)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(np.maximum(values, 0))
