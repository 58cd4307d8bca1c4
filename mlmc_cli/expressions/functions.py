"""The functions of one number: how each folds a constant, and how it is written for a kernel."""

import math
from collections.abc import Callable
from typing import NamedTuple

import sympy

from mlmc_cli.engine.symbolic import (
    ZERO,
    Absolute,
    Atan,
    Cos,
    Exp,
    Expr,
    Floor,
    Less,
    Log,
    NormalCdf,
    Sin,
    Tanh,
    parameter,
)

_ROOT_TWO = parameter("root_two", math.sqrt(2))


class Elementwise(NamedTuple):
    """A function of one number, for a constant and for an expression of the state."""

    fold: Callable[[float], float]
    symbolic: Callable[[Expr], Expr]


def _cosh(x: Expr) -> Expr:
    return (Exp(x) + Exp(-x)) / 2


def _logarithm(base: int) -> Callable[[Expr], Expr]:
    return lambda x: Log(x) * parameter(f"per_log{base}", 1 / math.log(base))


ELEMENTWISE = {
    "exp": Elementwise(math.exp, Exp),
    "log": Elementwise(math.log, Log),
    "sqrt": Elementwise(math.sqrt, sympy.sqrt),
    "abs": Elementwise(abs, Absolute),
    "sin": Elementwise(math.sin, Sin),
    "cos": Elementwise(math.cos, Cos),
    "tanh": Elementwise(math.tanh, Tanh),
    "ln": Elementwise(math.log, Log),
    "log10": Elementwise(math.log10, _logarithm(10)),
    "log2": Elementwise(math.log2, _logarithm(2)),
    "tan": Elementwise(math.tan, lambda x: Sin(x) / Cos(x)),
    "asin": Elementwise(math.asin, lambda x: 2 * Atan(x / (1 + sympy.sqrt(1 - x**2)))),
    "acos": Elementwise(math.acos, lambda x: 2 * Atan(sympy.sqrt((1 - x) / (1 + x)))),
    "atan": Elementwise(math.atan, Atan),
    "sinh": Elementwise(math.sinh, lambda x: Tanh(x) * _cosh(x)),  # no cancelling near zero
    "cosh": Elementwise(math.cosh, _cosh),
    "erf": Elementwise(math.erf, lambda x: 2 * NormalCdf(_ROOT_TWO * x) - 1),
    "erfc": Elementwise(math.erfc, lambda x: 2 * NormalCdf(-_ROOT_TWO * x)),
    "normcdf": Elementwise(lambda x: math.erfc(-x / math.sqrt(2)) / 2, NormalCdf),
    "sign": Elementwise(lambda x: (x > 0) - (x < 0), lambda x: Less(ZERO, x) - Less(x, ZERO)),
    "floor": Elementwise(math.floor, Floor),
    "ceil": Elementwise(math.ceil, lambda x: -Floor(-x)),
}
