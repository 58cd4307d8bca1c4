"""From a stage's SymPy expressions to short assignments that both backends share.

Whatever is the same on every path becomes a constant, computed once in Python. No number and no
name from a spec reaches the generated source.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal, NamedTuple
from weakref import WeakKeyDictionary

import sympy

from mlmc_cli.engine.constants import Constants
from mlmc_cli.engine.kernel import CLOCK, Stage
from mlmc_cli.engine.symbolic import FOLDED, TIME, Argument, Expr, Shared, Symbol, function_name

_MOST_OPERANDS = 9  # long sums are cut into equal pieces, which large kernels then share


class Value(NamedTuple):
    """An operand of an assignment: its kind, and its number among those of that kind."""

    kind: Literal["input", "constant", "time", "result"]
    number: int

    def __str__(self) -> str:
        return "time" if self.kind == "time" else f"{self.kind[0]}{self.number}"


class Assignment(NamedTuple):
    """`template` is Python source with a `{}` for each operand."""

    target: Value
    template: str
    operands: tuple[Value, ...]

    def __str__(self) -> str:
        return f"{self.target} = {self.template.format(*self.operands)}"


@dataclass(frozen=True)
class Lowered:
    """A stage as a list of assignments, from its inputs and constants to what it stores."""

    name: str
    inputs: list[Symbol]
    constants: list[Expr]
    assignments: list[Assignment]
    stores: dict[Symbol, Value]

    @cached_property
    def _constants(self) -> Constants:
        return Constants(self.constants)

    @property
    def arguments(self) -> list[Argument]:
        """Those that a leg sets, and the traced parameters."""
        return self._constants.arguments

    @cached_property
    def reads_the_clock(self) -> bool:
        return CLOCK in self.arguments

    def constant_values(self, arguments: Mapping[Argument, float]) -> list[Any]:
        """A number for each constant, or the array of a table."""
        return self._constants.values(arguments)


_LOWERED: WeakKeyDictionary[Stage, Lowered] = WeakKeyDictionary()


def lower(stage: Stage) -> Lowered:
    if stage not in _LOWERED:
        builder = _Builder()
        for name, expression in stage.definitions.items():
            builder.values[name] = builder.visit(expression)
        stores = {variable: builder.visit(value) for variable, value in stage.updates.items()}
        assignments = _join(builder.operations, list(stores.values()))
        _LOWERED[stage] = Lowered(
            stage.name, builder.inputs, builder.constants, assignments, stores
        )
    return _LOWERED[stage]


class _Builder:
    """Splits expressions into single operations, each of which is computed once."""

    def __init__(self) -> None:
        self.inputs: list[Symbol] = []
        self.constants: list[Expr] = []
        self.operations: dict[tuple[str, tuple[Value, ...]], Value] = {}
        self.values: dict[Expr, Value] = {TIME: Value("time", 0)}
        self._varies: dict[Expr, bool] = {}

    def varies(self, node: Expr) -> bool:
        if node not in self._varies:
            is_variable = node.is_Symbol and not isinstance(node, Argument)
            self._varies[node] = is_variable or any(map(self.varies, node.args))
        return self._varies[node]

    def visit(self, node: Expr) -> Value:
        if node not in self.values:
            self.values[node] = self._translate(node)
        return self.values[node]

    def _emit(self, template: str, *operands: Value) -> Value:
        fresh = Value("result", len(self.operations))
        return self.operations.setdefault((template, operands), fresh)

    def _translate(self, node: Expr) -> Value:
        if not self.varies(node):
            self.constants.append(node)
            return Value("constant", len(self.constants) - 1)
        if node.is_Symbol:
            self.inputs.append(node)
            return Value("input", len(self.inputs) - 1)
        if isinstance(node, Shared):
            return self.visit(node.args[0])
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul:
            return self._product(node)
        if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
            return self._small_power(node)
        name = function_name(node)
        if name in FOLDED:
            return self._fold(name + "({}, {})", list(node.args))
        slots = ", ".join("{}" for _ in node.args)
        return self._emit(f"{name}({slots})", *map(self.visit, node.args))

    def _fold(self, template: str, nodes: list[Expr]) -> Value:
        return reduce(lambda a, b: self._emit(template, a, b), map(self.visit, nodes))

    def _grouped(self, node: Expr) -> list[Expr]:
        """The operands of a sum or product, with all its constants as one."""
        fixed = [operand for operand in node.args if not self.varies(operand)]
        moving = [operand for operand in node.args if self.varies(operand)]
        return [node.func(*fixed), *moving] if fixed else moving

    def _sum(self, node: Expr) -> Value:
        added: list[Expr] = []
        subtracted: list[Expr] = []
        for term in self._grouped(node):
            if self.varies(term) and term.as_coeff_Mul()[0] == -1:
                subtracted.append(-term)
            else:
                added.append(term)
        total = self._fold("({} + {})", added or [-subtracted.pop()])
        return reduce(lambda a, b: self._emit("({} - {})", a, self.visit(b)), subtracted, total)

    def _product(self, node: Expr) -> Value:
        above: list[Expr] = []
        below: list[Expr] = []
        for factor in self._grouped(node):
            if self.varies(factor) and factor.is_Pow and factor.exp.is_negative:
                below.append(1 / factor)
            else:
                above.append(factor)
        total = self._fold("({} * {})", above or [sympy.S.One])
        return reduce(lambda a, b: self._emit("({} / {})", a, self.visit(b)), below, total)

    def _small_power(self, node: Expr) -> Value:
        base, exponent = node.args
        if exponent < 0:
            return self._emit("({} / {})", self.visit(sympy.S.One), self.visit(base**-exponent))
        factor = self.visit(base)
        if exponent.q == 2:
            factor = self._emit("sqrt({})", factor)
        total = factor
        for bit in f"{exponent.p:b}"[1:]:
            total = self._emit("({} * {})", total, total)
            if bit == "1":
                total = self._emit("({} * {})", total, factor)
        return total


def _join(
    operations: Mapping[tuple[str, tuple[Value, ...]], Value], stored: list[Value]
) -> list[Assignment]:
    """Drop what no store needs, and write results that are used once into their user."""
    uses = Counter(stored * 2)
    for (_, operands), target in reversed(list(operations.items())):
        if uses[target]:
            uses.update(operands)
    joined: dict[Value, Assignment] = {}
    for (template, operands), target in operations.items():
        if not uses[target]:
            continue
        texts: list[str] = []
        leaves: list[Value] = []
        room = _MOST_OPERANDS - len(operands)
        for operand in operands:
            inner = joined.get(operand) if uses[operand] == 1 else None
            if inner and inner.template.startswith(("cell_in(", "item_of(")):
                inner = None  # a lookup stays apart, so that the arithmetic around it vectorises
            if inner and len(inner.operands) - 1 <= room and len(inner.template) < 200:
                room -= len(inner.operands) - 1
                texts.append(joined.pop(operand).template)
                leaves += inner.operands
            else:
                texts.append("{}")
                leaves.append(operand)
        joined[target] = Assignment(target, template.format(*texts), tuple(leaves))
    return list(joined.values())
