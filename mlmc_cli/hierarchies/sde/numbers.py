"""The continuous numbers of a spec, by their keys, and specs in which they are moved."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from mlmc_cli.errors import SpecError, excerpt, key_parts
from mlmc_cli.expressions.parser import parse_number, parse_numbers
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.fields import spread_out
from mlmc_cli.problems.tables.stated import StatedTable

_NOT_CONTINUOUS = ("dates", "at", "reflect", "model", "type", "times", "length", "ends", "exercise")
_INDEXED = re.compile(r"(.*)\[\s*(\d+)\s*\]")
_CELL = re.compile(r"(.*)\[\s*(\d+)\s*,\s*(\d+)\s*\]")
_MAY_BE_LEFT_OUT = "sde", "parameters", "sde.parameters", "tables", "sampler.options"
_PER_COMPONENT = ("x0", "mu", "sigma")


S = TypeVar("S", bound=Statement)
Change = Callable[[Any], str]  # from a number as it was typed to its new text


class Place(NamedTuple):
    """A number, or a list of them that move together, or one item of such a list."""

    key: str
    values: list[float]
    item: int | None = None
    table: StatedTable | None = None

    @property
    def value(self) -> float:
        return (
            max(self.values, key=abs) if self.item is None or self.table else self.values[self.item]
        )


def _listed(entry: Any) -> list[Any]:
    return entry if isinstance(entry, list) else [entry]


def continuous_numbers(spec: Statement) -> dict[str, list[float]]:
    found = {f"parameters.{name}": _listed(spec.numbers[name]) for name in spec.parameters}

    if not spec.sde:
        return found | _of_a_sampler(dict(spec)["sampler"].options)

    def collect(key: str, entry: Any) -> None:
        items = _listed(entry)
        if key == "sde.jumps":
            for number, jump in enumerate(entry, 1):
                collect(f"{key}.{number}.rate", jump.get("rate"))
        elif isinstance(entry, dict):
            for name, inner in entry.items():
                if name not in _NOT_CONTINUOUS or "." in key:
                    collect(f"{key}.{name}", inner)
        elif all(isinstance(each, float | str) for each in items):
            with suppress(SpecError), spec.vocabulary.in_force():
                numbers = (parse_numbers(str(each), spec.numbers) for each in items)
                found[key] = [number for each in numbers for number in _listed(each)]

    collect("sde", spec.sde.as_section())
    found |= {
        f"tables.{name}": each.given.values.ravel().tolist()
        for name, each in spec.named_tables.items()
    }
    collect("payoff", spec.payoff.as_section())
    timed = spec.horizon < math.inf and not spec.payoff.finds_its_horizon
    return found | ({"horizon": [spec.horizon]} if timed else {})


def _of_a_sampler(options: Mapping[str, Any]) -> dict[str, list[float]]:
    return {
        f"sampler.options.{name}": list(map(float, _listed(entry)))
        for name, entry in options.items()
        if all(type(each) in (int, float) for each in _listed(entry))
    }


def split_index(key: str) -> tuple[str, int | None]:
    """`sde.x0[2]` is item 1 of `sde.x0`."""
    indexed = _INDEXED.fullmatch(key.strip())
    return (indexed[1], int(indexed[2]) - 1) if indexed else (key.strip(), None)


def with_one_index(spec: Statement, written: str) -> str:
    """A grid's cell, such as `tables.vol[3, 5]`, as an item of its rows in turn."""
    cell = _CELL.fullmatch(written.strip())
    table = cell and spec.named_tables.get(cell[1].removeprefix("tables."))
    if not cell or not table or table.given.values.ndim != 2:
        return written
    (rows, columns), row, column = table.given.values.shape, int(cell[2]), int(cell[3])
    if not (1 <= row <= rows and 1 <= column <= columns):
        raise SpecError(
            f"{excerpt(written)} is no cell of that grid, whose rows count from 1 to {rows}, and "
            f"whose columns count to {columns}."
        )
    return f"{cell[1]}[{(row - 1) * columns + column}]"


def place_of(spec: Statement, written: str, components: int) -> Place:
    numbers, written = continuous_numbers(spec), with_one_index(spec, written)
    key, item = (written, None) if written in numbers else split_index(written)
    key = next((own for own in numbers if own == key), None) or next(
        (own for own in numbers if own in (f"{section}.{key}" for section in _MAY_BE_LEFT_OUT)),
        key,
    )
    if key not in numbers:
        raise SpecError(
            f"{excerpt(written)} is no continuous number of this spec. Choose from: "
            f"{', '.join(numbers)}."
        )
    values = numbers[key]
    if item is not None and len(values) == 1 and key.removeprefix("sde.") in _PER_COMPONENT:
        values = values * components
    if item is not None and not 0 <= item < len(values):
        raise SpecError(
            f"{excerpt(written)} is no item of {key}, whose items count from 1 to {len(values)}."
        )
    table = (
        spec.named_tables.get(key.removeprefix("tables.")) if key.startswith("tables.") else None
    )
    return Place(key, values, item if len(values) > 1 else None, table)


def section_of(entries: dict[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """The mapping that holds a dotted key, made if need be, and the key's last part."""
    *parents, last = key_parts(key)
    if parents[:2] == ["sde", "jumps"] and len(parents) > 2 and parents[2].isdigit():
        entries, parents = entries["sde"]["jumps"][int(parents[2]) - 1], parents[3:]
    for parent in parents:
        if not isinstance(entries.get(parent), dict):  # also a custom model's short form
            entries[parent] = {} if entries.get(parent) is None else {last: entries[parent]}
        entries = entries[parent]
    return entries, last


def instead(text: str, typed: Any) -> str:
    """With its first argument, the change that puts that text in a number's place."""
    return text


def with_numbers(spec: S, changes: Sequence[tuple[Place, Change]]) -> S:
    """The spec with each of these numbers changed. A change gets the number as it was typed.

    A table is rewritten as plain numbers. So its changes come last, on the table as the other
    changes have left it.
    """
    if plain := [(place, new) for place, new in changes if not place.table]:
        with spec.vocabulary.in_force():
            spec = spec.rewritten(partial(_change_all, plain))
    if len(plain) < len(changes):
        spec = spec.rewritten(partial(_change_tables, spec.named_tables, changes))
    return spec


def _change_tables(
    tables: Mapping[str, StatedTable],
    changes: Sequence[tuple[Place, Change]],
    entries: dict[str, Any],
) -> None:
    for name in {place.table.name for place, _ in changes if place.table}:
        table = tables[name]
        values = table.given.values.flatten()
        for place, new in changes:
            if place.table and place.table.name == name and place.item is None:
                values += parse_number(new("0"))  # the whole table is shifted
            elif place.table and place.table.name == name:
                values[place.item] = parse_number(new(repr(float(values[place.item]))))
        entries["tables"][name] = table.as_section(values.reshape(table.given.values.shape))


def _change_all(changes: Sequence[tuple[Place, Change]], entries: dict[str, Any]) -> None:
    for place, new in changes:
        _change(entries, place, new)


def _change(entries: dict[str, Any], place: Place, new: Change) -> None:
    section, last = section_of(entries, place.key)
    typed = section.get(last, place.values)
    items = _listed(typed)
    if not isinstance(typed, list) and isinstance(spread := spread_out(typed), list):
        is_text = isinstance(typed, str)  # which must go on following the names in it
        items = [f"({typed})[{n + 1}]" for n in range(len(spread))] if is_text else spread
    items = items * (len(place.values) // len(items))
    items = [new(each) if place.item in (None, n) else each for n, each in enumerate(items)]
    section[last] = items if len(items) > 1 or isinstance(section.get(last), list) else items[0]
