"""What the operators and functions of an expression do.

Constants are folded as floats. Where one meets the state it becomes a run-time parameter, so a
new number compiles nothing and SymPy never does arithmetic on a user's digits.
"""

import inspect
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import sympy

from mlmc_cli.engine import symbolic
from mlmc_cli.engine.symbolic import (
    ZERO,
    Absolute,
    And,
    Atan,
    Clipped,
    Condition,
    Cos,
    Exp,
    Expr,
    Floor,
    Guard,
    Less,
    LessEqual,
    Log,
    NormalCdf,
    Or,
    Select,
    Shared,
    Sin,
    Tanh,
    parameter,
    parts,
)
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.sets import complement
from mlmc_cli.expressions.tables import Table, named_tables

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


Scalar: TypeAlias = bool | float | Expr
Value: TypeAlias = Scalar | list[Scalar]

MOST_OPERATIONS = 20_000
MOST_NODES = 200_000

_EXTREMES = {"min": (min, symbolic.Minimum), "max": (max, symbolic.Maximum)}
REDUCTIONS = (*_EXTREMES, "mean", "sum", "prod", "norm", "dot")
FUNCTIONS = (*ELEMENTWISE, *REDUCTIONS, "len", "pow", "if")

Special: TypeAlias = Callable[..., Expr]  # a function that only some entries may call


def is_constant(value: Value) -> bool:
    return isinstance(value, bool | float)


def is_condition(value: Value) -> bool:
    return isinstance(value, bool | Condition)


def _never_negative(node: Expr) -> bool:
    if node.is_Atom:
        return not symbolic.variables(node) and symbolic.evaluate(node) >= 0
    if node.is_Pow:
        return bool(node.exp.is_even) or _never_negative(node.base)
    if node.is_Add or node.is_Mul:
        return all(map(_never_negative, node.args))
    if isinstance(node, symbolic.Maximum):
        return any(map(_never_negative, node.args))
    return isinstance(node, Clipped | Condition | symbolic.Absolute | symbolic.Exp)


class Algebra:
    """The operations of one expression. `prefix` keeps its parameters apart from others'.

    With `clip_roots`, the root of a negative state is 0. `memo` keeps definitions and sums that
    have been worked out, for other expressions of the same names.
    """

    def __init__(
        self,
        prefix: str,
        clip_roots: bool = False,
        special: Mapping[str, Special] | None = None,
        memo: dict[Hashable, Value] | None = None,
    ) -> None:
        self._prefix, self.clip_roots, self.special = prefix, clip_roots, special or {}
        self.memo = {} if memo is None else memo
        self.lone_reductions: list[str] = []  # such as max, of a single moving number
        self.doubtful_comma = False
        self.shares_sums = False  # whether a sum over many components becomes one `Shared` node
        self.idle = False  # while reading a branch that is never taken, and may be undefined
        self._parameters = 0
        self.operations = 0
        self._sizes: dict[Expr, int] = {}

    def symbolic(self, value: Scalar) -> Expr:
        if not is_constant(value):
            return value
        self._parameters += 1
        return symbolic.parameter(f"{self._prefix}#{self._parameters:05}", value)

    def each(self, operation: Callable[..., Scalar], *operands: Value) -> Value:
        """Apply an operation to numbers, or to vectors element by element."""
        if self.idle:
            return True
        widths = {len(each) for each in operands if isinstance(each, list)}
        if len(widths) > 1:
            raise SpecError(f"it joins vectors of {min(widths)} and of {max(widths)} numbers")
        width = max(widths, default=0)
        self.count(max(width, 1) * max(len(operands) - 1, 1))
        columns = [each if isinstance(each, list) else [each] * max(width, 1) for each in operands]
        try:
            results = [operation(*row) for row in zip(*columns, strict=True)]
            results = [float(r) if isinstance(r, sympy.Number) else r for r in results]
            if any(isinstance(result, float) and not math.isfinite(result) for result in results):
                raise OverflowError
        except OverflowError:
            raise SpecError("a constant in it is beyond 1.8e308, the limit for numbers") from None
        except ZeroDivisionError:
            raise SpecError("it divides by zero") from None
        except SpecError:
            raise
        except ValueError:
            raise SpecError("it takes a root, power or log that has no real value") from None
        if sum(self._size(result) for result in results if not is_constant(result)) > MOST_NODES:
            raise SpecError(f"written out, it has more than {MOST_NODES:,} terms, the limit")
        return results if width else results[0]

    def count(self, operations: int) -> None:
        self.operations += operations
        if self.operations > MOST_OPERATIONS:
            raise SpecError(f"it needs more than {MOST_OPERATIONS:,} operations, the limit")

    def _size(self, node: Expr) -> int:
        if isinstance(node, Shared):
            return 1
        if node not in self._sizes:
            self._sizes[node] = 1 + sum(map(self._size, node.args))
        return self._sizes[node]

    def add(self, *terms: Scalar) -> Scalar:
        constant = sum((float(term) for term in terms if is_constant(term)), 0.0)
        moving = [term for term in terms if not is_constant(term)]
        return sympy.Add(self._finite(constant), *moving) if moving else constant

    def multiply(self, *factors: Scalar) -> Scalar:
        constants = [float(factor) for factor in factors if is_constant(factor)]
        moving = [factor for factor in factors if not is_constant(factor)]
        if not moving:
            return math.prod(constants)
        return sympy.Mul(*([self._finite(math.prod(constants))] if constants else []), *moving)

    def _finite(self, constant: float) -> Expr:
        if not math.isfinite(constant):
            raise OverflowError
        return self.symbolic(constant)

    def negative(self, value: Scalar) -> Scalar:
        return -float(value) if is_constant(value) else -value

    def divide(self, above: Scalar, below: Scalar) -> Scalar:
        if is_constant(above) and is_constant(below):
            return above / below
        return self.multiply(above, 1 / below)

    def power(self, base: Any, exponent: Scalar) -> Scalar:
        if is_constant(base) and is_constant(exponent):
            return math.pow(base, exponent)
        if is_constant(base):
            return sympy.Pow(symbolic.Parameter(f"{self._prefix}#base", float(base)), exponent)
        if is_constant(exponent) and exponent % 1:
            base = self._radicand(base)
        # Small powers become products. The test on the base stops towers of them from growing.
        small = is_constant(exponent) and abs(exponent) <= 16 and exponent % 0.5 == 0
        if small and all(max(abs(r.p), r.q) <= 64 for r in parts(base, sympy.Rational)):
            return base ** sympy.Rational(round(2 * exponent), 2)
        return sympy.Pow(base, self.symbolic(exponent))

    def _radicand(self, base: Expr) -> Expr:
        return Clipped(base) if self.clip_roots and not _never_negative(base) else base

    def choice(self, condition: Scalar, taken: Scalar, other: Scalar) -> Scalar:
        if not is_condition(condition):
            raise SpecError("'if' needs a comparison first, as in if(x > 0, a, b)")
        if is_constant(condition):
            return taken if condition else other
        return Guard(Select(condition, self.symbolic(taken), self.symbolic(other)), condition)

    def compare(self, sign: str, left: Scalar, right: Scalar) -> Scalar:
        if sign.startswith(">"):
            left, right = right, left
        fold, node = (operator.le, LessEqual) if sign.endswith("=") else (operator.lt, Less)
        if is_constant(left) and is_constant(right):
            return fold(left, right)
        # On a date, t >= T/3 holds and t > T/3 does not, however either of them was rounded.
        slack = symbolic.SAME_TIME if node is LessEqual else -symbolic.SAME_TIME
        if left == symbolic.TIME:
            right *= 1 + slack if is_constant(right) else self.symbolic(1 + slack)
        elif right == symbolic.TIME:
            left *= 1 - slack if is_constant(left) else self.symbolic(1 - slack)
        return node(self.symbolic(left), self.symbolic(right))

    def join(self, word: str, *conditions: Scalar) -> Scalar:
        if not all(map(is_condition, conditions)):
            raise SpecError(f"'{word}' needs a comparison on each side")
        decisive = word == "or"
        if any(condition is decisive for condition in conditions):
            return decisive
        moving = [condition for condition in conditions if not is_constant(condition)]
        if len(moving) < 2:
            return moving[0] if moving else not decisive
        return (Or if decisive else And)(*moving)

    def opposite(self, condition: Any) -> Scalar:
        if not is_condition(condition):
            raise SpecError("'not' needs a comparison after it")
        if isinstance(condition, bool):
            return not condition
        return complement(condition)

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        if table := named_tables().get(name):
            if len(arguments) != len(table.axes):
                count = "one argument" if len(table.axes) == 1 else "two arguments"
                raise SpecError(f"the table {name} takes {count}")
            return self.each(partial(self._looked_up, table), *arguments)
        if name in self.special:
            return self.each(partial(self._special, name), *arguments)
        wanted = {"len": 1, "pow": 2, "dot": 2, "if": 3}.get(name, int(name in ELEMENTWISE))
        if wanted and len(arguments) != wanted:
            count = ("one argument", "two arguments", "three arguments")[wanted - 1]
            raise SpecError(f"{name} takes {count}, not {len(arguments)}")
        if name == "dot":
            return self.call("sum", [self.each(self.multiply, *arguments)])
        if name == "len":
            return float(len(arguments[0])) if isinstance(arguments[0], list) else 1.0
        if wanted > 1:
            return self.each(self.power if name == "pow" else self.choice, *arguments)
        if wanted:
            return self.each(partial(self._elementwise, name), *arguments)
        lone = len(arguments) == 1 and isinstance(arguments[0], sympy.Expr)
        if lone and name in ("min", "max", "mean"):
            self.lone_reductions.append(name)
        if name in _EXTREMES and len(arguments) > 1:
            return self.each(lambda *row: self._extreme(name, row), *arguments)
        items = [
            item for each in arguments for item in (each if isinstance(each, list) else [each])
        ]
        if not items and name not in ("sum", "prod"):
            raise SpecError(f"the range of its {name} is empty")
        if name in _EXTREMES:
            return self.each(lambda *row: self._extreme(name, row), *items)
        if name == "prod":
            return self.each(self.multiply, 1.0, *items)
        if name == "norm":
            if len(items) == 1:
                return self.call("abs", items)
            return self.call("sqrt", [self.call("sum", [self.each(self.power, items, 2.0)])])
        total = self.each(self.add, *items or [0.0])
        if name == "sum" or len(items) == 1:
            return total
        return self.each(self.divide, total, float(len(items)))

    def _looked_up(self, table: Table, *arguments: Scalar) -> Scalar:
        value = table.at(*map(self.symbolic, arguments))
        return float(symbolic.evaluate(value)) if all(map(is_constant, arguments)) else value

    def _special(self, name: str, *arguments: Scalar) -> Scalar:
        function = self.special[name]
        wanted = list(inspect.signature(function).parameters)
        if len(arguments) != len(wanted):
            raise SpecError(f"write it as {name}({', '.join(wanted)})")
        return function(*map(self.symbolic, arguments))

    def _elementwise(self, name: str, value: Scalar) -> Scalar:
        if is_constant(value):
            return float(ELEMENTWISE[name].fold(float(value)))
        return ELEMENTWISE[name].symbolic(self._radicand(value) if name == "sqrt" else value)

    def _extreme(self, name: str, items: Sequence[Scalar]) -> Scalar:
        fold, node = _EXTREMES[name]
        return (
            float(fold(items)) if all(map(is_constant, items)) else node(*map(self.symbolic, items))
        )
