"""Takes a problem apart into its structure and its numbers, and puts it together with others.

The numbers are its parameters, and its other floats that are finite and not 0. All else belongs to
the structure: the formulas, the tables, and the times that decide its grids.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from mlmc_cli.engine.symbolic import Expr, Parameter, Shared, TableData, parts
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.shapes import Functional, PathDependent, Watched

_OF_THE_GRIDS = {"horizon", "dates", "times", "averaged_dates", "longest_step", "thresholds"}
# No simulation reads these. They quote numbers, and would so tell equal structures apart.
_BLANKS: dict[str, Callable[[Any], Any]] = {
    "text": lambda _: "",
    "warning": lambda _: "",
    "warnings": lambda texts: ("",) * len(texts),
    "moved_by": lambda _: 0.0,
}


class ForeignPart(Exception):
    """A problem holds a plugin's own object, whose numbers cannot be told."""


class Split(NamedTuple):
    """Problems with equal structures differ in their vectors alone."""

    structure: Hashable
    vector: list[float]


def split(problem: Problem) -> Split:
    """Raises ForeignPart if the problem cannot be taken apart."""
    splitter = _Splitter()
    return Split(splitter.structure_of(problem), splitter.vector)


def with_numbers_at(problem: Problem, number_at: Callable[[int], float]) -> Problem:
    """The problem with each number replaced, by its place in the vector."""
    return _Splitter().rebuilt(problem, number_at)


class _Splitter:
    """Its two walks meet the numbers in the same order."""

    def __init__(self) -> None:
        self.vector: list[float] = []
        self._places: dict[Parameter, int] = {}
        self._sums: dict[Shared, int] = {}

    def _place(self, value: float) -> int:
        self.vector.append(value)
        return len(self.vector) - 1

    def _formula(self, node: Expr) -> Hashable:
        if isinstance(node, Parameter):
            if (place := self._places.get(node)) is None:
                place = self._places[node] = self._place(node.value)
            return node.name, place
        if isinstance(node, TableData):
            return node.name, node.digest, len(node.numbers)
        if isinstance(node, Shared):  # written out once, and then known by its turn
            if node in self._sums:
                return Shared, self._sums[node]
            self._sums[node] = len(self._sums)
        if node.args:
            return type(node), *map(self._formula, node.args)
        # No SymPy object is left in a structure: compared with a tuple, it would run its text.
        return type(node).__name__, node.name if node.is_Symbol else _written(node)

    def structure_of(self, part: Any) -> Hashable:
        if isinstance(part, sympy.Basic):
            return self._formula(part)
        if _is_number(part):
            return float, self._place(part)
        if part is None or isinstance(part, str | int | float):
            return part if part == part else "NaN"  # which equals nothing
        if isinstance(part, Noise):
            unequal = None if part.unequal is None else part.unequal.tobytes()
            return part.count, self.structure_of(part.pairwise), unequal
        if isinstance(part, Mapping):
            return *map(self.structure_of, part), *map(self.structure_of, part.values())
        if type(part) in (list, tuple):
            return tuple(map(self.structure_of, part))
        part = _without_closure(part)
        return type(part), *(
            _frozen(value) if is_fixed else self.structure_of(value)
            for _, value, is_fixed in _fields(part)
        )

    def rebuilt(self, part: Any, number_at: Callable[[int], float]) -> Any:
        if isinstance(part, sympy.Basic):
            self._formula(part)
            return part.xreplace(
                {p: Parameter(p.name, number_at(self._places[p])) for p in parts(part, Parameter)}
            )
        if _is_number(part):
            return number_at(self._place(part))
        if part is None or isinstance(part, str | int | float):
            return part
        if isinstance(part, Noise):
            is_equal = part.unequal is None
            return Noise(part.count, self.rebuilt(part.pairwise, number_at)) if is_equal else part
        if isinstance(part, Mapping):
            return {key: self.rebuilt(value, number_at) for key, value in part.items()}
        if type(part) in (list, tuple):
            return type(part)(self.rebuilt(each, number_at) for each in part)
        part = _without_closure(part)
        entries = {
            name: value if is_fixed else self.rebuilt(value, number_at)
            for name, value, is_fixed in _fields(part)
        }
        return type(part)(**entries)


@lru_cache(maxsize=256, typed=True)
def _written(number: Expr) -> str:
    return sympy.srepr(number)


def _is_number(part: Any) -> bool:
    return isinstance(part, float) and part != 0 and math.isfinite(part)


def _frozen(value: Any) -> Hashable:
    return tuple(value) if isinstance(value, list) else value


def _fields(part: Any) -> Iterator[tuple[str, Any, bool]]:
    """Each one's name and value, and whether it belongs to the structure as it is."""
    is_record = is_dataclass(part) or isinstance(part, tuple)
    if not is_record or not type(part).__module__.startswith("mlmc_cli."):
        raise ForeignPart
    for name in getattr(part, "_fields", None) or [each.name for each in fields(part)]:
        value = getattr(part, name)
        if name in _BLANKS:
            yield name, _BLANKS[name](value), True
        else:
            yield name, value, name in _OF_THE_GRIDS


def _without_closure(part: Any) -> Any:
    """The short form of a path's payoff keeps numbers in a function, and the long form does not."""
    if type(part) is not PathDependent:
        return part
    shared = {each.name: getattr(part, each.name) for each in fields(Functional)}
    return Watched(value=part.payout, needs=part.watching, **shared)
