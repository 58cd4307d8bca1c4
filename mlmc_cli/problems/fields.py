"""The kinds of value in a spec, read the way people type them."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    WithJsonSchema,
)

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.expressions.parser import parse_number, parse_numbers

T = TypeVar("T")
MOST_IN_A_RANGE = 10_000  # and in a vector


class Section(BaseModel):
    """A mapping in a spec. The docstring under a field describes it in the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def clean_word(word: Any) -> Any:
    """The one spelling of a key or a choice: `Antithetic-Milstein` is `antithetic_milstein`."""
    return re.sub(r"[\s\-–]+", "_", word.strip().lower()) if isinstance(word, str) else word


def squashed(word: str) -> str:
    """Without its joints, so that `barrierType` meets `barrier_type`."""
    return clean_word(word).replace("_", "")


def _is_numeral(value: Any) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(value)))


def read_text(value: Any) -> str:
    if value is None:
        raise SpecError("The value is missing. Give one, or remove the key.")
    if isinstance(value, list | dict):
        found = "list" if isinstance(value, list) else "mapping"
        remedy = "Put text in quotes."
        if isinstance(value, list) and len(value) > 1 and all(map(_is_numeral, value)):
            remedy = "List them in a sweep, as in sweep: {payoff.strike: [90, 100]}."
        if isinstance(value, dict) and value.keys() & {"file", "points", "values"}:
            remedy = "Name the table at the top level, as in tables: {f: {...}}, and write f(t)."
        elif isinstance(value, dict) and "from" in value:
            remedy = "For a vector, list its numbers, or write '[0.1*k for k in 1..10]'."
        elif isinstance(value, dict) and any(
            str(key)[:1].isdigit() or isinstance(entry, list) for key, entry in value.items()
        ):
            remedy = (
                "For a curve, write tables: {f: {points: [0, 1], values: [2, 3]}} at the top "
                "level, and then f(t)."
            )
        raise SpecError(f"Expected a single value, not a {found}. {remedy}")
    return str(value)


def read_texts(value: Any) -> str | list[str]:
    """One text, or those of a list."""
    if not isinstance(value, list):
        return read_text(value)
    if not value or len(value) > MOST_IN_A_RANGE or any(isinstance(each, list) for each in value):
        raise SpecError(
            f"Give a list of 1 to {MOST_IN_A_RANGE:,} numbers. For a matrix, name each row, or "
            "list the rows in turn and write w[(i - 1)*N + j]."
        )
    return list(map(read_text, value))


def _read_condition(value: Any) -> str:
    if isinstance(value, list):
        raise SpecError("Expected a condition, not a list. Write an interval as -1 < x < 1.")
    return read_text(value)


def read_number(value: Any) -> float:
    return parse_number(read_text(value), named_numbers())


def read_unbounded(value: Any) -> float:
    """A number, or an infinity in any of its usual spellings."""
    text = read_text(value).strip()
    word = text.lstrip("+-−.")
    if word.lower() in ("inf", "infinity", "∞") and word not in named_numbers():
        return -math.inf if text[0] in "-−" else math.inf
    return read_number(text)


def _for_json(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)


def read_whole(value: Any) -> int:
    text = read_text(value).strip()
    if re.fullmatch(r"[0-9]{1,40}", text):
        return int(text)  # a float would round a long seed
    if re.fullmatch(r"[1-9][0-9]{0,2}\.000", text):
        raise SpecError(f"{excerpt(text)} is ambiguous. Write it without a thousands separator.")
    number = parse_number(text, named_numbers())
    if abs(number - round(number)) > 1e-9:
        raise SpecError(f"Expected a whole number, not {excerpt(text)}.")
    return round(number)


def within(low: float, high: float = float("inf")) -> AfterValidator:
    def check(number: float) -> float:
        if number < low:
            raise SpecError(f"It must be at least {low:,g}, not {number:g}.")
        if number > high:
            raise SpecError(f"{number:g} is over the limit of {high:,g}.")
        return number

    return AfterValidator(check)


def _positive(number: float) -> float:
    if number <= 0:
        raise SpecError(f"It must be above 0, not {number:g}.")
    return number


def word_or(word: str, read: Callable[[Any], Any]) -> BeforeValidator:
    """For an entry that is either one special word or a value."""

    def either(value: Any) -> Any:
        try:
            return word if clean_word(value) == word else read(value)
        except SpecError as error:
            raise SpecError(f"{error} It may also be '{word}'.") from None

    return BeforeValidator(either)


def _as_list(value: Any) -> list[Any]:
    if value == []:
        raise SpecError("The list is empty. Give at least one value.")
    return value if isinstance(value, list) else [value]


def read_range(entry: dict[str, Any]) -> list[str]:
    """The texts of the evenly spaced numbers of {from, to, count}, with both ends."""
    if entry.keys() != {"from", "to", "count"}:
        raise SpecError("Give a list of values, or a range as {from: 0.1, to: 0.4, count: 7}.")
    count = min(max(read_whole(entry["count"]), 0), MOST_IN_A_RANGE + 1)
    numbers = np.linspace(read_number(entry["from"]), read_number(entry["to"]), count)
    return [f"{x:.15g}" for x in numbers]


def spread_out(value: Any) -> Any:
    """A range, or a text that works out to a vector, as a list. Anything else stays as it is."""
    if isinstance(value, dict) and value.keys() & {"from", "to", "count"}:
        return read_range(value)
    if isinstance(value, str):
        with suppress(SpecError):  # the entry's own reader says what is wrong
            if isinstance(numbers := parse_numbers(value, named_numbers()), list):
                return numbers
    return value


def _item_or_list(schema: Any, handler: Any) -> dict[str, Any]:
    listed = handler(schema)
    return {"anyOf": [listed["items"], listed]}


NUMERIC = WithJsonSchema({"type": ["number", "string"]})
NUMERIC_OR_LIST = WithJsonSchema({"type": ["number", "string", "array"]})
LOOSE_SPELLING = BeforeValidator(clean_word)

Number = Annotated[float, BeforeValidator(read_number), NUMERIC]
Unbounded = Annotated[float, BeforeValidator(read_unbounded), PlainSerializer(_for_json), NUMERIC]
Positive = Annotated[Number, AfterValidator(_positive)]
NonNegative = Annotated[Number, within(0)]
Whole = Annotated[int, BeforeValidator(read_whole), within(0), NUMERIC]
Formula = Annotated[str, BeforeValidator(read_text), NUMERIC]
Formulas = Annotated[str | list[str], BeforeValidator(read_texts), NUMERIC_OR_LIST]
Condition = Annotated[str, BeforeValidator(_read_condition), NUMERIC]
OneOrMore: TypeAlias = Annotated[
    list[T], BeforeValidator(_as_list), GetPydanticSchema(get_pydantic_json_schema=_item_or_list)
]


def _vector_schema(schema: Any, handler: Any) -> dict[str, Any]:
    return {"anyOf": [*_item_or_list(schema, handler)["anyOf"], {"type": "object"}]}


Vector: TypeAlias = Annotated[
    list[T],
    BeforeValidator(lambda value: _as_list(spread_out(value))),
    GetPydanticSchema(get_pydantic_json_schema=_vector_schema),
]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


Text = Annotated[
    str, BeforeValidator(read_text), AfterValidator(_printable), Field(max_length=300), NUMERIC
]
