"""The names that a spec gives to numbers, definitions and tables. They are read first."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import ValidationError

from mlmc_cli.errors import SpecError, under
from mlmc_cli.expressions.definitions import Definition, defining, names_read, read_definitions
from mlmc_cli.expressions.names import Numbers, check_name, naming, worked_out
from mlmc_cli.expressions.tables import with_tables
from mlmc_cli.expressions.tokens import is_called_with_two, texts_in
from mlmc_cli.problems.fields import clean_word, read_text, read_texts
from mlmc_cli.problems.tables.files import Contents
from mlmc_cli.problems.tables.section import TableSection
from mlmc_cli.problems.tables.stated import StatedTable


@dataclass(frozen=True)
class Vocabulary:
    numbers: Mapping[str, Numbers] = field(default_factory=dict)
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    tables: Mapping[str, StatedTable] = field(default_factory=dict)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        with naming(self.numbers), defining(self.definitions), with_tables(self.tables):
            yield


def vocabulary_of(entries: Mapping[str, Any]) -> Vocabulary:
    definitions = _definitions(entries)
    with defining(definitions):
        numbers, tables = _named_numbers_and_tables(entries)
    for name in definitions.keys() & {*numbers, *tables}:
        kind = (
            "a table"
            if name in tables
            else "the final time"
            if name == "horizon"
            else "a parameter"
        )
        raise SpecError(f"{name} is {kind} already. Rename one.", f"define.{definitions[name].key}")
    return Vocabulary(numbers, definitions, tables)


def _definitions(entries: Mapping[str, Any]) -> dict[str, Definition]:
    texts = {}
    for key, text in entries["define"].items() if isinstance(entries.get("define"), dict) else ():
        with under(f"define.{key}"):
            if isinstance(text, list):
                raise SpecError("A definition is one expression. A list goes in parameters.")
            texts[key] = read_text(text)
    definitions = read_definitions(texts)
    for name, own in definitions.items():
        for each in name, *(each for each in own.arguments or () if each != "t"):
            check_name(each, f"define.{own.key}")
    return definitions


def parameter_texts(entries: Mapping[str, Any]) -> dict[str, tuple[str, str | list[str]]]:
    """Each parameter's key and text, from the top level and from a custom model."""
    sde = entries.get("sde")
    custom = isinstance(sde, dict) and clean_word(sde.get("model")) == "custom"
    sections = {"parameters": entries.get("parameters")}
    sections |= {"sde.parameters": entries["sde"].get("parameters")} if custom else {}
    found: dict[str, tuple[str, str | list[str]]] = {}
    for section, texts in sections.items():
        for name, text in texts.items() if isinstance(texts, dict) else ():
            key = f"{section}.{name}"
            if "[" in name:
                raise SpecError(
                    "Give the whole list, as in w: [1, 2]. A sweep can move one item.", key
                )
            check_name(name, key)
            if name in found:
                raise SpecError(f"It is named in {key} too. Keep one of them.", found[name][0])
            with under(key):
                found[name] = key, read_texts(text)
    return found


def _named_numbers_and_tables(
    entries: Mapping[str, Any],
) -> tuple[dict[str, Numbers], dict[str, StatedTable]]:
    """A table may use parameters, or a parameter may use tables."""
    if not isinstance(entries.get("tables"), dict):
        return _named_numbers(entries), {}
    try:
        numbers = _named_numbers(entries)
    except SpecError:
        with with_tables(tables := _tables(entries)):
            return _named_numbers(entries), tables
    with naming(numbers):
        return numbers, _tables(entries)


def _tables(entries: Mapping[str, Any]) -> dict[str, StatedTable]:
    found = {}
    for name, entry in entries["tables"].items():
        check_name(name, f"tables.{name}")
        grid = is_called_with_two(name, entries)
        with under(f"tables.{name}"):
            try:
                found[name] = TableSection.model_validate(entry).table(name, grid)
            except ValidationError:  # the field itself reports that, with its line
                nothing = Contents([np.zeros(1)] * (1 + grid), np.ones((1,) * (1 + grid)))
                found[name] = StatedTable(name, nothing)
    return found


def _named_numbers(entries: Mapping[str, Any]) -> dict[str, Numbers]:
    texts, horizon = parameter_texts(entries), str(entries.get("horizon", 1))
    with suppress(SpecError):  # the field says what is wrong with a horizon, or it is infinite
        return worked_out({"horizon": ("horizon", horizon)} | texts)
    if any("horizon" in names_read(each) for _, text in texts.values() for each in texts_in(text)):
        texts = {"horizon": ("horizon", horizon)} | texts
    return worked_out(texts)
