"""Brownian motion with drift, and its geometric form, in any dimension."""

from abc import abstractmethod
from typing import Annotated, Any

from mlmc_cli.engine.symbolic import ONE, Expr
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import Number, Vector, Whole, within
from mlmc_cli.problems.models.base import (
    Coefficient,
    Coefficients,
    Model,
    NonNegativeCoefficient,
    numbered,
    per_component,
)
from mlmc_cli.problems.noise import Correlation, Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import MOST_DIMENSIONS, Sde, state_symbols


class _Basket(Model):
    dimension: Annotated[Whole, within(1, MOST_DIMENSIONS)] | None = None
    """The number of components. By default, the length of the longest list."""
    x0: Vector[Number]
    mu: Vector[Coefficient] = [0.0]
    """The drift."""
    sigma: Vector[NonNegativeCoefficient]
    correlation: Correlation = 0.0
    """Between the Brownian motions: one number for all pairs, or a matrix."""

    @abstractmethod
    def _scale(self, component: Expr) -> Expr: ...

    def equation(self) -> Sde:
        lists: dict[str, list[Any]] = {"x0": self.x0, "mu": self.mu, "sigma": self.sigma}
        rows = len(self.correlation) if isinstance(self.correlation, list) else 1
        dimension = self.dimension or max(rows, *map(len, lists.values()))
        if dimension > MOST_DIMENSIONS:
            raise SpecError(f"The dimension is over the limit of {MOST_DIMENSIONS:,}.")
        x0, mu, sigma = (per_component(values, dimension, key) for key, values in lists.items())
        scales = list(enumerate(map(self._scale, state_symbols(dimension))))
        scope = Coefficients(list(numbered(x0)))
        return Sde(
            start=numbered(x0),
            drift=[scope.of("mu", mu[i], i) * scale for i, scale in scales],
            diffusion=[{i: scope.of("sigma", sigma[i], i) * scale} for i, scale in scales],
            noise=Noise(dimension, self.correlation),
            formulas=scope.formulas,
        )


@register
class GeometricBrownian(_Basket):
    """Geometric Brownian motion: dx_i = mu_i x_i dt + sigma_i x_i dW_i."""

    name = "gbm"
    x0: Vector[Number] = [1.0]
    """The start."""
    sigma: Vector[NonNegativeCoefficient]
    """The volatility."""

    def _scale(self, component: Expr) -> Expr:
        return component


@register
class Brownian(_Basket):
    """Brownian motion with drift: dx_i = mu_i dt + sigma_i dW_i."""

    name = "brownian"
    x0: Vector[Number] = [0.0]
    """The start."""
    sigma: Vector[NonNegativeCoefficient] = [1.0]
    """The volatility."""

    def _scale(self, component: Expr) -> Expr:
        return ONE
