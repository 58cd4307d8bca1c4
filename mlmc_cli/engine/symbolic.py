"""The SymPy vocabulary of kernels, with sparse derivatives and numerical evaluation.

The functions here stand in for SymPy's own exp, Max, Piecewise and so on, which reason about their
arguments at a cost that a basket of a hundred assets cannot pay.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial, reduce
from itertools import repeat
from typing import Any, ClassVar, TypeAlias

import numpy as np
import sympy

from mlmc_cli.engine import functions
from mlmc_cli.engine.traced import Traced, derived, is_planning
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
    """An argument that carries its value. A new value needs no new compilation.

    If the value is traced, the symbol stands for that number of every problem of one structure.
    """

    __slots__ = ("identity", "value")
    value: float
    identity: tuple[int, float]

    def __new__(cls, name: str, value: float) -> "Parameter":
        if isinstance(value, Traced):
            return _new_parameter(f"{name}@{value.key}", value, (value.trace.serial, 0.0))
        return _fixed_parameter(name, float(value))

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.name, *self.identity


def _new_parameter(name: str, value: float, identity: tuple[int, float]) -> Parameter:
    symbol = sympy.Symbol.__xnew__(Parameter, name)
    symbol.value, symbol.identity = value, identity
    return symbol


# A spec that is read again then gives the very same formulas, which compare at a glance.
@lru_cache(maxsize=4096)
def _fixed_parameter(name: str, value: float) -> Parameter:
    return _new_parameter(name, value, (0, value))


def parameter(name: str, value: float) -> Expr:
    """A run-time number. Zero stays a true zero, so that the terms it multiplies vanish."""
    return Parameter(name, value) if value else ZERO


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


class Shared(sympy.Function):
    """Its argument, which is a sum over many components that many formulas hold.

    A substitution goes through it once for all of them, and not once for each.
    """

    _last: ClassVar[list[tuple["Shared", dict[Expr, Expr], tuple[Expr, bool]]]] = []

    def fdiff(self, argindex: int = 1) -> Expr:
        return ONE

    def _xreplace(self, rule: dict[Expr, Expr]) -> tuple[Expr, bool]:
        known = (each for each in self._last if each[0] is self and each[1] == rule)
        found = next(known, None)
        result = found[2] if found else super()._xreplace(rule)
        # With this rule's very objects, the next comparison takes only a glance at each.
        others = [each for each in self._last[:7] if each is not found]
        self._last[:] = [(self, dict(rule), result), *others]
        return result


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
    """A constant that Python works out from others, such as a matrix exponential.

    It is one number, or an array whose numbers are read with `Item`.
    """

    compute: ClassVar[Callable[..., Any]]


def computed(name: str, compute: Callable[..., Any]) -> type[Computed]:
    """`compute` must read no number of a problem but those that it is given."""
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


@lru_cache(maxsize=1 << 14)
def _nodes(expression: Expr) -> tuple[tuple[Expr, ...], tuple[Shared, ...]]:
    """All but those within shared sums, and those sums."""
    found, waiting, sums = {expression: None}, [expression], []
    while waiting:
        if isinstance(node := waiting.pop(), Shared):
            sums.append(node)
            continue
        for operand in node.args:
            if operand not in found:
                found[operand] = None
                waiting.append(operand)
    return tuple(found), tuple(sums)


def parts(expression: Expr, *kinds: type) -> set[Expr]:
    """As SymPy's `atoms`, which is too slow to be asked often of a large model."""
    nodes, sums = _nodes(expression)
    found = {node for node in nodes if isinstance(node, kinds)}
    for each in sums:
        found |= _within(each, parts, *kinds)
    return found


def variables(expression: Expr) -> set[Symbol]:
    """The symbols that can differ between paths or times."""
    nodes, sums = _nodes(expression)
    found = {node for node in nodes if node.is_Symbol and not isinstance(node, Argument)}
    for each in sums:
        found |= _within(each, variables)
    return found


@lru_cache(maxsize=256)
def _within(shared: Shared, question: Callable[..., Any], *more: Any) -> Any:
    return question(shared.args[0], *more)


def jumps_in_time(*expressions: Expr) -> list[Expr]:
    """The parts that jump at fixed times."""
    steps = {node for each in expressions for node in parts(each, Stepwise)}
    return sorted((node for node in steps if variables(node) == {TIME}), key=str)


def gradient(expression: Expr, to_shared_sums: bool = False) -> dict[Symbol, Expr]:
    """The non-zero derivatives by every variable but time, found in one pass.

    With `to_shared_sums`, each such sum counts as a variable of its own.
    """
    if to_shared_sums and isinstance(expression, Shared):
        return {expression: ONE}
    if expression.is_Atom:
        varies = expression.is_Symbol and not isinstance(expression, Argument)
        return {expression: ONE} if varies and expression != TIME else {}
    if isinstance(expression, Select):  # the branch that is not taken may be undefined
        condition, *branches = expression.args
        taken, other = (gradient(each, to_shared_sums) for each in branches)
        return {s: Select(condition, taken.get(s, 0), other.get(s, 0)) for s in taken | other}
    terms: dict[Symbol, list[Expr]] = {}
    for position, operand in enumerate(expression.args):
        if inner := gradient(operand, to_shared_sums):
            outer = _partial(expression, position)
            for symbol, derivative in inner.items():
                terms.setdefault(symbol, []).append(outer * derivative)
    sums = {symbol: sympy.Add(*own) for symbol, own in terms.items()}
    return {symbol: total for symbol, total in sums.items() if total != 0}


def slopes_of(expression: Expr) -> Mapping[Symbol, Expr]:
    """As `gradient`, but a derivative through a shared sum is worked out only if it is read."""
    direct = gradient(expression, to_shared_sums=True)
    return _ChainRule(direct) if any(isinstance(each, Shared) for each in direct) else direct


class _ChainRule(Mapping[Symbol, Expr]):
    def __init__(self, direct: dict[Expr, Expr]) -> None:
        self._direct = {x: slope for x, slope in direct.items() if x.is_Symbol}
        self._through = [(direct[x], _within(x, gradient)) for x in direct if not x.is_Symbol]

    def __getitem__(self, x: Symbol) -> Expr:
        terms = [outer * inner[x] for outer, inner in self._through if x in inner]
        return sympy.Add(self._direct.get(x, ZERO), *terms) if terms else self._direct[x]

    def __contains__(self, x: object) -> bool:
        return x in self._direct or any(x in inner for _, inner in self._through)

    def _all(self) -> dict[Symbol, Expr]:
        return reduce(operator.or_, (inner for _, inner in self._through), self._direct)

    def __iter__(self) -> Iterator[Symbol]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())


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


def operation(node: Expr) -> Callable[..., Any]:
    """What gives the node's value from those of its operands."""
    if isinstance(node, Computed):
        return partial(_as_floats, type(node).compute)
    if isinstance(node, Shared):
        return operator.pos
    if node.is_Add or node.is_Mul:
        function = operator.add if node.is_Add else operator.mul
    else:
        function = getattr(functions, name := function_name(node))
        if name not in FOLDED:
            return function
    return function if len(node.args) == 2 else partial(_folded, function)


def _as_floats(compute: Callable[..., Any], *operands: Any) -> Any:
    return np.float64(compute(*operands))


def _folded(function: Callable[[Any, Any], Any], *operands: Any) -> Any:
    return reduce(function, operands)


def value_of_atom(atom: Expr) -> Any:
    if isinstance(atom, TableData):
        return atom.numbers
    return np.float64(atom.value if isinstance(atom, Parameter) else atom)


def evaluate(expression: Expr, values: Mapping[Symbol, Any] | None = None) -> Any:
    """The value with NumPy's arithmetic; `values` may hold numbers or arrays."""
    with np.errstate(all="ignore"):
        return _evaluated(expression, values or {}, {})


def _evaluated(node: Expr, given: Mapping[Symbol, Any], known: dict[Expr, Any]) -> Any:
    """No closure, since one that calls itself keeps its arrays until the next collection."""
    if node not in known:
        if node in given:
            known[node] = np.asarray(given[node], dtype=float)[()]
        elif node.is_Atom:
            known[node] = value_of_atom(node)
        else:
            operands = map(_evaluated, node.args, repeat(given), repeat(known))
            known[node] = operation(node)(*operands)
    return known[node]


def number_of(expression: Expr, values: Mapping[Symbol, float] | None = None) -> float:
    """As `evaluate` at one point. It stays traced, so that testing its sign guards only that."""
    if not is_planning():
        return float(evaluate(expression, values))
    return derived("float", float, _traced(expression, values or {}))


def _traced(node: Expr, given: Mapping[Symbol, float]) -> Any:
    if node in given:
        return derived("float64", np.float64, given[node])
    if isinstance(node, Parameter):
        return derived("float64", np.float64, node.value)
    if node.is_Atom or isinstance(node, Lookup | Computed):
        return evaluate(node, given)
    return derived(type(node).__name__, operation(node), *map(_traced, node.args, repeat(given)))
