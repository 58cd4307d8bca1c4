"""The manual's language of expressions, evaluated on many paths at once."""

import ast
import functools
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

SAME_IN_NUMPY = "exp log log10 log2 sqrt abs sign floor ceil sin cos tan sinh cosh tanh"
FUNCTIONS: dict[str, Callable] = {
    **{name: getattr(np, name) for name in SAME_IN_NUMPY.split()},
    "ln": np.log,
    "pow": operator.pow,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": special.erf,
    "erfc": special.erfc,
    "normcdf": special.ndtr,
    "where": np.where,
    "min": lambda *values: functools.reduce(np.minimum, _elements(values)),
    "max": lambda *values: functools.reduce(np.maximum, _elements(values)),
    "sum": lambda *values: sum(_elements(values)),
    "mean": lambda *values: sum(_elements(values)) / len(_elements(values)),
    "norm": lambda *values: np.sqrt(sum(value**2 for value in _elements(values))),
}
OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: lambda value: 1.0 * np.logical_not(value),
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# The key, among the names, that says that the root of a negative number is 0.
CLIP_ROOTS = "#clip"


def _elements(arguments: tuple) -> Any:
    """Gives the rows of a lone vector, and otherwise the arguments themselves."""
    is_vector = len(arguments) == 1 and np.ndim(arguments[0]) == 2
    return arguments[0] if is_vector else arguments


@functools.lru_cache(maxsize=4096)
def parse(text: object) -> ast.expr:
    """Reads a number or an expression into a tree of Python's syntax."""
    source = str(text).replace("^", "**").replace("&&", " and ").replace("||", " or ")
    source = re.sub(r"(^|[-+*/(,<>=]|\band|\bor|\bnot)(\s*)if\s*\(", r"\1\2where(", source)
    return ast.parse(source.strip(), mode="eval").body


def evaluate(node: ast.expr, names: dict[str, Any]) -> Any:
    """Gives the value of a tree. The names hold numbers, arrays and functions."""
    match node:
        case ast.Constant(value):
            return np.float64(value)
        case ast.Name(name):
            return names[name]
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](evaluate(operand, names))
        case ast.BinOp(left, ast.Pow(), ast.UnaryOp(ast.UAdd())):
            raise ValueError(f"Write max({ast.unparse(left)}, 0) for the reference.")
        case ast.BinOp(left, sign, right):
            first = evaluate(left, names)
            second = evaluate(right, names)
            if isinstance(sign, ast.Pow) and CLIP_ROOTS in names and np.any(second % 1):
                first = np.maximum(first, 0)
            return OPERATORS[type(sign)](first, second)
        case ast.BoolOp(sign, parts):
            values = [evaluate(part, names) for part in parts]
            return 1.0 * functools.reduce(OPERATORS[type(sign)], values)
        case ast.Compare(left, signs, others):
            values = [evaluate(part, names) for part in (left, *others)]
            tests = [OPERATORS[type(sign)](*values[i : i + 2]) for i, sign in enumerate(signs)]
            return 1.0 * functools.reduce(np.logical_and, tests)
        case ast.IfExp(test, if_true, if_false):
            return np.where(*(evaluate(part, names) for part in (test, if_true, if_false)))
        case ast.Call(ast.Name("integral" | "highest" | "lowest")):
            return names[ast.unparse(node)]
        case ast.Call(ast.Name("sqrt"), [argument]) if CLIP_ROOTS in names:
            return np.sqrt(np.maximum(evaluate(argument, names), 0))
        case ast.Call(ast.Name(name), arguments):
            function = names[name] if callable(names.get(name)) else FUNCTIONS[name]
            return function(*(evaluate(argument, names) for argument in arguments))
    raise ValueError(f"The reference cannot read {ast.unparse(node)}.")


@dataclass
class Scope:
    """The names that a spec's expressions may use."""

    constants: dict[str, Any]
    components: list[str] = field(default_factory=list)

    def number(self, text: object) -> float:
        """Evaluates a numeric entry."""
        return float(evaluate(parse(text), self.constants))

    def dates(self, entry: object) -> list[float]:
        """Reads a list of times, or a count of evenly spaced ones."""
        if isinstance(entry, list):
            return [self.number(item) for item in entry]
        count = round(self.number(entry))
        return [self.constants["horizon"] * k / count for k in range(1, count + 1)]

    def value(self, text: object, x: np.ndarray, t: Any, more: dict | None = None) -> np.ndarray:
        """Evaluates an expression for each path. A path's state is a column of `x`."""
        names = {**self.constants, "x": x, "t": t}
        names.update(zip(self.components, x, strict=True))
        names.update(more or {})
        result = evaluate(parse(text), names)
        if np.ndim(result) == 0:
            return np.full(x.shape[1], result)
        return result.reshape(x.shape[1])
