"""The random numbers that an expression may draw, in a start or in a jump."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import Expr, Log, Symbol, evaluate, variables
from mlmc_cli.errors import SpecError, under
from mlmc_cli.expressions.algebra import Special
from mlmc_cli.expressions.arrays import ELEMENT
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.components import Given
from mlmc_cli.problems.sde import RandomStart, state_symbols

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


def read_starts(
    texts: Mapping[str, Given], numbers: Mapping[str, Any], walls: Mapping[str, Sequence[float]]
) -> tuple[dict[str, float], RandomStart | None]:
    """Each component's start, which is the median of a random one."""
    draws, scope = Draws("start"), Scope({}, numbers)
    scope.special = draws.functions
    typical: dict[str, float] = {}
    random: dict[Symbol, Expr] = {}
    lengths = Counter(element[1] for name in texts if (element := ELEMENT.fullmatch(name)))
    for symbol, (name, (key, text, index)) in zip(
        state_symbols(len(texts)), texts.items(), strict=True
    ):
        if "(" in text or index:
            scope.index, scope.lengths = index, lengths
            value = scope.number(text, key, of=name if index else "")
            values = draws.tried(value)
            random |= {symbol: value} if variables(value) else {}
        else:
            with under(key):
                values = np.array([parse_number(text, numbers)])
        if not np.isfinite(values).all():
            raise SpecError("Some of its draws give no finite number. Keep them in range.", key)
        low, high = walls.get(name, (-np.inf, np.inf))
        if values.min() < low or values.max() > high:
            raise SpecError(
                f"The start lies outside the walls [{low:g}, {high:g}]. Move it, or the walls.", key
            )
        typical[name] = float(np.median(values))
    return typical, RandomStart(random, draws.normals, draws.uniforms) if random else None
