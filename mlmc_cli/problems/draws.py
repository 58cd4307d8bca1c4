"""The random numbers that an expression may draw, in a start or in a jump."""

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import Expr, Log, Symbol, evaluate, variables
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.algebra import Special

_TRIALS = 4096  # draws that a start is tried on


class Draws:
    """Each call in an expression is a draw of its own, whose symbol starts with `prefix`."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.normals: list[Symbol] = []
        self.uniforms: list[Symbol] = []

    def normal(self, mean: Expr, sd: Expr) -> Expr:
        if not variables(sd) and evaluate(sd) < 0:
            raise SpecError("a standard deviation cannot be negative")
        self.normals.append(sympy.Symbol(f"{self._prefix}_normal{len(self.normals)}"))
        return mean + sd * self.normals[-1]

    def uniform(self, low: Expr, high: Expr) -> Expr:
        if not variables(high - low) and evaluate(high - low) < 0:
            raise SpecError("uniform needs its low end first")
        self.uniforms.append(sympy.Symbol(f"{self._prefix}_uniform{len(self.uniforms)}"))
        return low + (high - low) * self.uniforms[-1]

    def exponential(self, mean: Expr) -> Expr:
        if not variables(mean) and evaluate(mean) < 0:
            raise SpecError("an exponential's mean cannot be negative")
        return -mean * Log(self.uniform(sympy.S.Zero, sympy.S.One))

    @property
    def functions(self) -> dict[str, Special]:
        return {"normal": self.normal, "uniform": self.uniform, "exponential": self.exponential}

    def tried(self, value: Expr) -> np.ndarray:
        """Some values of an expression of the draws alone."""
        generator, used = np.random.default_rng(0), value.free_symbols
        draws = {each: generator.standard_normal(_TRIALS) for each in self.normals if each in used}
        draws |= {each: generator.random(_TRIALS) for each in self.uniforms if each in used}
        return np.atleast_1d(evaluate(value, draws))
