"""The constants of a stage, worked out quickly for each leg and each vector of numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mlmc_cli.engine.symbolic import Argument, Expr, Parameter, operation, value_of_atom
from mlmc_cli.engine.traced import Traced, current


class Constants:
    """A straight list of operations. Those that read no argument are done once, at the start."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        self._places: dict[Expr, int] = {}
        self._values: list[Any] = []  # None where an argument is read
        self._arguments: list[tuple[int, Argument]] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        with np.errstate(all="ignore"):
            self._results = [self._place_of(each) for each in expressions]

    def _place_of(self, node: Expr) -> int:
        if node not in self._places:
            operands = [self._place_of(each) for each in node.args]
            place, value = len(self._values), None
            if type(node) is Argument or _is_traced(node):
                self._arguments.append((place, node))
            elif node.is_Atom:
                value = value_of_atom(node)
            elif any(self._values[each] is None for each in operands):
                self._steps.append((place, operation(node), operands))
            else:
                value = operation(node)(*(self._values[each] for each in operands))
            self._places[node] = place
            self._values.append(value)
        return self._places[node]

    @property
    def arguments(self) -> list[Argument]:
        """Those that a leg sets, and the traced parameters."""
        return [argument for _, argument in self._arguments]

    def values(self, arguments: Mapping[Argument, float]) -> list[Any]:
        """A number for each constant, or the array of a table."""
        values = list(self._values)
        for place, argument in self._arguments:
            given = arguments.get(argument)
            values[place] = np.float64(current(argument.value if given is None else given))
        with np.errstate(all="ignore"):
            for place, function, operands in self._steps:
                values[place] = function(*[values[each] for each in operands])
        return [values[place] for place in self._results]


def _is_traced(node: Expr) -> bool:
    return isinstance(node, Parameter) and isinstance(node.value, Traced)
