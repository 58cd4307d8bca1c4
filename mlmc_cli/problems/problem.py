"""An equation and a payoff together: the expectation to compute."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from mlmc_cli.engine.symbolic import Exp, Expr, Log, gradient, variables
from mlmc_cli.errors import SpecError, excerpt, under
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Context, Payoff
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes.base import Functional


@dataclass(frozen=True, eq=False)
class Problem:
    sde: Sde
    horizon: float
    functional: Functional
    discount: float  # the factor on every sample
    formulas: Mapping[str, tuple[str, Expr]]  # the spec's own expressions, by key

    @staticmethod
    def of(model: Model, payoff: Payoff, horizon: float) -> "Problem":
        with under("sde"):
            sde = model.equation()
        with under("payoff"):
            context = Context(sde, horizon)
            functional = payoff.functional(context)
            # A stopped path is discounted from the time at which it stops, by its potential.
            exponent = 0 if functional.stopping else -payoff.discount_rate * horizon
            if abs(exponent) > 100:
                raise SpecError("Rate times horizon is over the limit of 100.", "discount_rate")
        formulas = {f"sde.{key}": formula for key, formula in sde.formulas.items()}
        formulas |= {f"payoff.{key}": formula for key, formula in context.formulas.items()}
        return Problem(sde, horizon, functional, math.exp(exponent), formulas)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.functional.bounds
        return low * self.discount, high * self.discount

    @property
    def known_value(self) -> float | None:
        low, high = self.bounds
        return low if low == high else None

    def explain_failure(self) -> str:
        """The likely cause of a sample that is not finite, with its remedy."""
        undefined = [key for key, (_, value) in self.formulas.items() if _can_be_undefined(value)]
        growing = [key for key, (_, value) in self.formulas.items() if _can_explode(value)]

        def quoted(keys: list[str]) -> str:
            return " or ".join(f"{key} = {excerpt(self.formulas[key][0])}" for key in keys[:4])

        overflow = (
            f"A path may have overflowed in {quoted(growing) or 'the drift or diffusion of sde'}: "
            "use a smaller levels.h0, a shorter horizon or smaller coefficients."
        )
        if not undefined:
            return overflow
        return (
            f"A path may have reached a state at which {quoted(undefined)} is undefined: keep "
            "the argument in range, as in sqrt(max(x, 0)) or log(max(x, 1e-12)). " + overflow
        )


def _can_be_undefined(expression: Expr) -> bool:
    powers = [p for p in expression.atoms(sympy.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    return any(variables(node.args[0]) for node in (*powers, *expression.atoms(Log)))


def _can_explode(expression: Expr) -> bool:
    return expression.has(Exp) or bool(gradient(expression))
