"""Vectors by their indices, and the arrays that components such as `u[3]` form."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.algebra import Scalar, Value

ELEMENT = re.compile(r"([^\W\d]\w*)\[(\d+)\]")
WRAP, NEAREST = "wrap", "nearest"
FROM_ONE = "Indices count from 1"


class Array(list[Scalar]):
    """`beyond` gives what lies at an index outside it, if the model says."""

    beyond: Callable[[int], Scalar] | None = None


def arrays_in(state: Mapping[str, Scalar]) -> dict[str, Array]:
    """The components' names list each array's elements in order."""
    arrays: dict[str, Array] = {}
    for name, value in state.items():
        if element := ELEMENT.fullmatch(name):
            arrays.setdefault(element[1], Array()).append(value)
    return arrays


def within_ends(index: int, length: int, end: str) -> int:
    """The index that `wrap` or `nearest` takes in place of this one."""
    return (index - 1) % length + 1 if end == WRAP else min(max(index, 1), length)


def whole_number(value: Any, what: str) -> int:
    if not isinstance(value, float):
        raise SpecError(
            f"{what} must be one number that the spec fixes, and cannot use the state or t"
        )
    if abs(value - round(value)) > 1e-9:
        raise SpecError(f"{what} must be a whole number, and not {value:.12g}")
    return round(value)


def item(vector: Value, index: Value, name: str) -> Scalar:
    """`name` is how the vector was written."""
    if not isinstance(vector, list):
        raise SpecError(
            f"{name} is one number, and has no index. An array is declared as in state: "
            "{'u[1..10]': 0}, and a vector as in parameters: {w: [1, 2]}"
        )
    place = whole_number(index, "an index")
    if 1 <= place <= len(vector):
        return vector[place - 1]
    if isinstance(vector, Array) and vector.beyond:
        return vector.beyond(place)
    remedy = f"{FROM_ONE}, and the last is {name}[{len(vector)}]"
    if isinstance(vector, Array):
        remedy += f". For what lies beyond, add ends: {{{name}: wrap}}, or nearest, or a value"
    raise SpecError(f"there is no {name}[{place}]. {remedy}")
