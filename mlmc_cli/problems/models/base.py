"""What every model declares, and the coefficients that the built-in ones share."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from mlmc_cli.engine.symbolic import Expr, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.definitions import names_read
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.expressions.parser import MANY_COMPONENTS
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.fields import NUMERIC, read_number, read_text
from mlmc_cli.problems.jumps import MOST_JUMPS, JumpSection
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.sde import Sde, state_symbols


def _listed(jumps: Any) -> Any:
    return jumps if isinstance(jumps, list) else [jumps]


class Model(Entry):
    """The `sde` section of a spec."""

    registry: ClassVar[Registry["Model"]] = Registry("model", selector="model")

    jumps: (
        Annotated[list[JumpSection], BeforeValidator(_listed), Field(max_length=MOST_JUMPS)] | None
    ) = None
    """A list of jumps, each with a trigger and an update."""

    @classmethod
    def takes_jumps(cls) -> bool:
        """False for a plugin's model that has an entry `jumps` of its own."""
        return cls.model_fields["jumps"].annotation == Model.model_fields["jumps"].annotation

    @abstractmethod
    def equation(self) -> Sde: ...


def per_component(values: list[float], dimension: int, key: str) -> list[float]:
    if len(values) not in (1, dimension):
        raise SpecError(
            f"The list has {len(values)} numbers, but the dimension is {dimension}. Give one "
            "number or one per component, and write decimals with a point.",
            key,
        )
    return values * (dimension // len(values))


def numbered(start: list[float]) -> dict[str, float]:
    return {f"x{number}": value for number, value in enumerate(start, 1)}


_MOVING = re.compile(r"t|x\d*|s|v")  # the time, and the built-in models' components


def _reader(least: float = -float("inf"), moving: re.Pattern[str] = _MOVING) -> PlainValidator:
    def read(value: Any) -> float | str:
        if isinstance(value, list):
            raise SpecError(
                "Expected one value. For a curve, give a table in tables, and call it as in r(t)."
            )
        text = read_text(value)
        unknown = names_read(text) - {*named_numbers(), "pi", "e"}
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
        self.shares_sums = len(names) > MANY_COMPONENTS

    def of(self, key: str, value: float | str, number: int | None = None) -> Expr:
        """`number` is that of the component, where the key has a value for each."""
        if isinstance(value, str):
            of = f"x[{number + 1}]" if number is not None and "x2" in self.names else ""
            return self.number(value, f"{key}.{number}" if number else key, True, of)
        return parameter(key if number is None else f"{key}{number:04}", value)
