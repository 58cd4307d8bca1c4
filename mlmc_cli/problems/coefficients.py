"""A built-in model's coefficients, each of which is a number or an expression."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from mlmc_cli.engine.symbolic import Expr, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.expressions.parser import names_in
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.fields import NUMERIC, read_number, read_text
from mlmc_cli.problems.sde import state_symbols

_MOVING = re.compile(r"t|x\d*|s|v")  # the time, and the built-in models' components


def _reader(least: float = -float("inf"), moving: re.Pattern[str] = _MOVING) -> PlainValidator:
    def read(value: Any) -> float | str:
        if isinstance(value, list):
            raise SpecError(
                "Expected one value. For a curve, give a table in tables, and call it as in r(t)."
            )
        text = read_text(value)
        unknown = set(names_in(text)) - {*named_numbers(), "pi", "e"}
        if any(map(moving.fullmatch, unknown)):
            return text
        if (number := read_number(text)) < least:
            raise SpecError(f"It must be at least {least:g}, not {number:g}.")
        return number

    return PlainValidator(read)


_AS_IT_IS = PlainSerializer(lambda value: value)
Coefficient = Annotated[float | str, _reader(), _AS_IT_IS, NUMERIC]
NonNegativeCoefficient = Annotated[float | str, _reader(0), _AS_IT_IS, NUMERIC]
Rate = Annotated[float | str, _reader(moving=re.compile(".*")), _AS_IT_IS, NUMERIC]  # in any state


class Coefficients(Scope):
    """`seen` is what the expressions see of each component, if that is not the component itself."""

    def __init__(self, names: Sequence[str], seen: Sequence[Expr] = ()) -> None:
        state = dict(zip(names, seen or state_symbols(len(names)), strict=True))
        super().__init__(state, named_numbers())

    def of(self, key: str, value: float | str, number: int | None = None) -> Expr:
        """`number` is that of the component, where the key has a value for each."""
        if isinstance(value, str):
            return self.number(value, f"{key}.{number}" if number else key, clip_roots=True)
        return parameter(key if number is None else f"{key}{number:04}", value)
