"""The SymPy vocabulary of kernels, with sparse derivatives and numerical evaluation.

The functions here stand in for SymPy's own exp, Max, Piecewise and so on, which reason about their
arguments at a cost that a basket of a hundred assets cannot pay.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, ClassVar, TypeAlias

import numpy as np
import sympy

from mlmc_cli.engine import functions
from mlmc_cli.errors import SpecError

Expr: TypeAlias = sympy.Expr
Symbol: TypeAlias = sympy.Symbol

ZERO, ONE = sympy.S.Zero, sympy.S.One
TIME = sympy.Symbol("t")
SAME_TIME = 1e-12  # two times that differ by less than this share are one


class Argument(sympy.Symbol):
    """A number that is the same on every path, and is set when a kernel runs."""

    __slots__ = ()


class Parameter(Argument):
    """An argument that carries its value. A new value needs no new compilation."""

    __slots__ = ("value",)
    value: float

    def __new__(cls, name: str, value: float) -> "Parameter":
        symbol = sympy.Symbol.__xnew__(cls, name)
        symbol.value = value
        return symbol

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.value)


def parameter(name: str, value: float) -> Expr:
    """A run-time number. Zero stays a true zero, so that the terms it multiplies vanish."""
    return Parameter(name, float(value)) if value else ZERO


class Extremum(sympy.Function):
    """The base of `Maximum` and `Minimum`."""

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        return arguments[0] if len(arguments) == 1 else None


class Maximum(Extremum):
    """The largest argument."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return LessEqual(self, self.args[argindex - 1])


class Minimum(Extremum):
    """The smallest argument."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return LessEqual(self.args[argindex - 1], self)


class Absolute(sympy.Function):
    """The absolute value."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return Sign(self.args[0])


class Clipped(sympy.Function):
    """The argument of a root, or 0 where that is negative."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return Less(ZERO, self.args[0])


class Exp(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Log(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / self.args[0]


class Sin(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return Cos(self.args[0])


class Cos(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return -Sin(self.args[0])


class Tanh(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2


class Atan(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (1 + self.args[0] ** 2)


class Stepwise(sympy.Function):
    """A function that jumps, and is constant in between."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return ZERO


class Sign(Stepwise):
    """-1 below zero, and 1 from zero on."""

    def _eval_power(self, exponent: Expr) -> Expr | None:
        return ONE if exponent.is_even else None


class Floor(Stepwise):
    """The largest whole number that is not above the argument."""


class Condition(Stepwise):
    """A truth value: 1, 0, or NaN where an operand is NaN."""


class Less(Condition):
    """a < b"""


class LessEqual(Condition):
    """a <= b"""


class And(Condition):
    """True where every argument is."""


class Or(Condition):
    """True where some argument is."""


class Select(sympy.Function):
    """Select(c, a, b) is a where c > 0, and b elsewhere."""


class Guard(sympy.Function):
    """Guard(a, b) is a, or NaN where b is not finite."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return ONE if argindex == 1 else ZERO


class OrZero(sympy.Function):
    """The argument, or 0 where it is not finite."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return ONE


class TableData(Argument):
    """An array that a kernel reads at run time. New numbers in it need no new compilation."""

    __slots__ = ("digest", "numbers")
    numbers: functions.Array
    digest: int

    def __new__(cls, name: str, numbers: functions.Array) -> "TableData":
        symbol = sympy.Symbol.__xnew__(cls, name)
        symbol.numbers = np.ascontiguousarray(numbers, dtype=float).ravel()
        symbol.digest = hash(symbol.numbers.tobytes())
        return symbol

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.digest)


class Lookup(sympy.Function):
    """A function of a `TableData` and a number, which is constant between a table's knots."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return ZERO


class Cell(Lookup):
    """Cell(axis, x) is the number of the last knot that is not above x. See `functions.axis`."""


class Item(Lookup):
    """Item(data, n) is the number at that place."""


class StepItem(Item, Stepwise):
    """An item that is a table's value itself, so that the table jumps at its knots."""


class Computed(sympy.Function):
    """A constant that Python works out from others, such as a matrix exponential's entry."""

    compute: ClassVar[Callable[..., float]]


def computed(name: str, compute: Callable[..., float]) -> type[Computed]:
    return type(name, (Computed,), {"compute": staticmethod(compute)})


class NormalCdf(sympy.Function):
    """The standard normal distribution function."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return Exp(-(self.args[0] ** 2) / 2) * parameter("density", (2 * np.pi) ** -0.5)


_FUNCTION_NAMES = {
    Maximum: "maximum",
    Minimum: "minimum",
    Or: "maximum",
    And: "minimum",
    Absolute: "absolute",
    Sign: "sign",
    Clipped: "clipped",
    Less: "less",
    LessEqual: "less_equal",
    Select: "select",
    Guard: "guard",
    OrZero: "or_zero",
    Cell: "cell_in",
    Item: "item_of",
    StepItem: "item_of",
    NormalCdf: "normal_cdf",
    sympy.Pow: "power",
    **{function: function.__name__.lower() for function in (Exp, Log, Sin, Cos, Tanh, Atan, Floor)},
    **{getattr(sympy, name): name for name in ("exp", "log", "sin", "cos", "tanh")},  # in plugins
}
FOLDED = ("maximum", "minimum")  # these take two operands at a time


def function_name(expression: Expr) -> str:
    """The name in `functions` of the expression's outermost function."""
    if expression.func not in _FUNCTION_NAMES:
        raise SpecError(
            f"A kernel cannot evaluate {expression.func.__name__}. Write it with arithmetic, "
            "SymPy's exp, log, sqrt, sin, cos and tanh, and the functions in mlmc_cli.plugin."
        )
    return _FUNCTION_NAMES[expression.func]


def variables(expression: Expr) -> set[Symbol]:
    """The symbols that can differ between paths or times."""
    return {symbol for symbol in expression.free_symbols if not isinstance(symbol, Argument)}


def jumps_in_time(*expressions: Expr) -> list[Expr]:
    """The parts that jump at fixed times."""
    steps = {node for each in expressions for node in each.atoms(Stepwise)}
    return sorted((node for node in steps if variables(node) == {TIME}), key=str)


def gradient(expression: Expr) -> dict[Symbol, Expr]:
    """The non-zero derivatives by every variable but time, found in one pass."""
    if expression.is_Atom:
        varies = expression.is_Symbol and not isinstance(expression, Argument)
        return {expression: ONE} if varies and expression != TIME else {}
    if isinstance(expression, Select):  # the branch that is not taken may be undefined
        condition, (taken, other) = expression.args[0], map(gradient, expression.args[1:])
        return {s: Select(condition, taken.get(s, 0), other.get(s, 0)) for s in taken | other}
    terms: dict[Symbol, list[Expr]] = {}
    for position, operand in enumerate(expression.args):
        if inner := gradient(operand):
            outer = _partial(expression, position)
            for symbol, derivative in inner.items():
                terms.setdefault(symbol, []).append(outer * derivative)
    sums = {symbol: sympy.Add(*parts) for symbol, parts in terms.items()}
    return {symbol: total for symbol, total in sums.items() if total != 0}


def gradient_with_time(expression: Expr) -> dict[Symbol, Expr]:
    """The non-zero derivatives by every variable, and by the time too."""
    clock = sympy.Symbol("clock")
    slopes = gradient(expression.xreplace({TIME: clock}))
    return {TIME if x == clock else x: each.xreplace({clock: TIME}) for x, each in slopes.items()}


def _partial(expression: Expr, position: int) -> Expr:
    operands = expression.args
    if expression.is_Add:
        return ONE
    if expression.is_Mul:
        return sympy.Mul(*operands[:position], *operands[position + 1 :])
    if expression.is_Pow:
        base, exponent = operands
        return expression * Log(base) if position else exponent * base ** (exponent - 1)
    return expression.fdiff(position + 1)


def evaluate(expression: Expr, values: Mapping[Symbol, Any] | None = None) -> Any:
    """The value with NumPy's arithmetic; `values` may hold numbers or arrays."""
    known = dict(values or {})

    def visit(node: Expr) -> Any:
        if node not in known:
            known[node] = compute(node)
        return known[node]

    def compute(node: Expr) -> Any:
        if isinstance(node, TableData):
            return node.numbers
        if node.is_Atom:
            return np.float64(node.value if isinstance(node, Parameter) else node)
        operands = [visit(operand) for operand in node.args]
        if isinstance(node, Computed):
            return np.float64(type(node).compute(*operands))
        if node.is_Add or node.is_Mul:
            return reduce(np.add if node.is_Add else np.multiply, operands)
        name = function_name(node)
        function = getattr(functions, name)
        return reduce(function, operands) if name in FOLDED else function(*operands)

    with np.errstate(all="ignore"):
        return visit(expression)
