"""A stochastic differential equation, and what follows from its expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Expr,
    OrZero,
    Parameter,
    Symbol,
    evaluate,
    gradient,
    variables,
)
from mlmc_cli.problems.noise import Noise

MOST_DIMENSIONS = 1000

Row: TypeAlias = Mapping[int, Expr]  # Brownian motion's number -> its coefficient
Point: TypeAlias = dict[Expr, Expr]  # a substitution for the state and the time


def state_symbols(count: int) -> list[Symbol]:
    """The symbols in which a model writes its coefficients."""
    return [sympy.Symbol(f"state{number:04}") for number in range(count)]


class Roughness(NamedTuple):
    """For coefficients that are too rough for the usual rates."""

    most_beta: float
    warning: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Sde:
    """dx_i = drift_i dt + Σ_k diffusion_i[k] dW_k, in `state_symbols` and `TIME`."""

    start: Mapping[str, float]  # by the names that expressions use
    drift: Sequence[Expr]
    diffusion: Sequence[Row]
    noise: Noise
    parameters: Mapping[str, float] = field(default_factory=dict)
    observed: Mapping[Symbol, Expr] = field(default_factory=dict)  # what a payoff sees instead
    underlying: str | None = None
    roughness: Roughness | None = None
    formulas: Mapping[str, tuple[str, Expr]] = field(default_factory=dict)

    @cached_property
    def state(self) -> list[Symbol]:
        return state_symbols(len(self.start))

    @cached_property
    def rows(self) -> dict[Symbol, Row]:
        """The non-zero diffusion coefficients of each component."""
        rows = [{k: sympy.S(b) for k, b in row.items() if b != 0} for row in self.diffusion]
        return dict(zip(self.state, rows, strict=True))

    @cached_property
    def drifts(self) -> dict[Symbol, Expr]:
        return dict(zip(self.state, map(sympy.S, self.drift), strict=True))

    def point(self, state: Sequence[Expr], time: Expr) -> Point:
        return {**dict(zip(self.state, state, strict=True)), TIME: time}

    @cached_property
    def _origin(self) -> dict[Symbol, Any]:
        return self.point(list(np.array(list(self.start.values()), dtype=float)), np.float64(0))

    def at_start(self, expression: Expr) -> float:
        return float(evaluate(expression, self._origin))

    @property
    def deterministic(self) -> bool:
        return not any(self.rows.values())

    @property
    def normals_per_step(self) -> int:
        return 0 if self.deterministic else self.noise.count

    @cached_property
    def constant(self) -> bool:
        """With constant coefficients, a step of any length is exact."""
        coefficients = [*self.drifts.values(), *(b for r in self.rows.values() for b in r.values())]
        return not any(map(variables, coefficients))

    def loadings(self, expression: Expr) -> Row:
        """The coefficient of each Brownian motion in d(expression), by Itô's formula."""
        terms: dict[int, list[Expr]] = {}
        for component, slope in gradient(expression).items():
            for k, coefficient in self.rows[component].items():
                terms.setdefault(k, []).append(slope * coefficient)
        sums = {k: sympy.Add(*terms[k]) for k in sorted(terms)}
        return {k: _finite(total) for k, total in sums.items() if total != 0}

    @cached_property
    def second_order(self) -> list[dict[tuple[int, int], Expr]]:
        """For each component, the coefficient of the iterated integral of dW_j and then dW_k."""
        return [
            {(j, k): term for k, b in row.items() for j, term in self.loadings(b).items()}
            for row in self.rows.values()
        ]

    @cached_property
    def commutes(self) -> bool:
        return all(
            self._equal(term, terms.get((k, j), ZERO))
            for terms in self.second_order
            for (j, k), term in terms.items()
        )

    def _equal(self, left: Expr, right: Expr) -> bool:
        if left == right:
            return True
        # One point at which they differ settles it, long before SymPy would.
        moves = np.random.default_rng(0).uniform(0.1, 0.9, (len(self._origin), 4))
        near = {s: v + move for (s, v), move in zip(self._origin.items(), moves, strict=True)}
        if not np.allclose(evaluate(left, near), evaluate(right, near), atol=0, equal_nan=True):
            return False
        gap = (left - right).replace(OrZero, lambda inner: inner)
        exact = {p: sympy.Rational(f"{p.value:.13g}") for p in gap.atoms(Parameter)}
        return sympy.count_ops(gap) < 300 and sympy.simplify(gap.xreplace(exact)) == 0

    @cached_property
    def stiffness(self) -> float:
        """The fastest rate at which a component reacts to itself, at the start."""
        rates = [0.0]
        for component, row in self.rows.items():
            pull = self.at_start(gradient(self.drifts[component]).get(component, ZERO))
            slopes = [self.at_start(gradient(b).get(component, ZERO)) for b in row.values()]
            rates += [abs(pull), sum(slope * slope for slope in slopes)]
        return max(rate for rate in rates if np.isfinite(rate))


def _finite(derivative: Expr) -> Expr:
    """A derivative such as that of sqrt(x) is infinite at single points, which count as 0."""
    powers = [p for p in derivative.atoms(sympy.Pow) if variables(p.base)]
    singular = any(not (power.exp.is_Rational and power.exp > 0) for power in powers)
    return OrZero(derivative) if singular else derivative
