"""Validation errors as lines that give the file, the line, the key and the remedy."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, cast

from pydantic import ValidationError

from mlmc_cli.errors import SpecError, excerpt, key_parts, suggestion
from mlmc_cli.hierarchies.custom.function import SamplerSection
from mlmc_cli.problems.fields import Section, clean_word
from mlmc_cli.problems.jumps import JumpSection
from mlmc_cli.problems.tables.section import TableSection
from mlmc_cli.spec.figure import Panel
from mlmc_cli.spec.hints import SAMPLER, TABLE, choice_hint, example_for, key_hint
from mlmc_cli.spec.nodes import Node
from mlmc_cli.spec.schema import ENTRIES, LAYERS, SECTIONS, Spec

_OF_AN_EQUATION = re.compile(r"\b(sde|payoff|horizon|parameters)\b")
_SHAPES = {
    "model_type": "Expected a mapping, such as {key: value}, with a space after each colon.",
    "dict_type": "Expected a mapping, such as {name: value}, with a space after each colon.",
    "list_type": "Expected a list, such as [1, 2].",
    "bool_parsing": "Expected true or false.",
    "bool_type": "Expected true or false.",
}


def located(root: Node, path: Sequence[str | int], message: str) -> str:
    node, typed = root, []
    for part in (part for part in path if part != ""):
        child = node.locate([part])
        typed.append(child.key if child is not node and child.key else str(part))
        node = child if child is not node else Node(None, node.origin)
    key = ".".join(part[:60] for part in typed)
    return f"{root.locate(path).origin}: {key + ': ' if key else ''}{message}"


def explain(root: Node, error: ValidationError | SpecError) -> Iterator[str]:
    if isinstance(error, SpecError):
        yield located(root, key_parts(error.key), str(error))
        return
    for detail in error.errors(include_url=False):
        path, context = list(detail["loc"]), detail.get("ctx", {})
        cause = context.get("error")
        if isinstance(cause, SpecError):
            path += key_parts(cause.key)
        path = [part for part in path if part != ""]
        while path and path[-1] == 0 and not isinstance(root.locate(path[:-1]).value, list):
            path.pop()  # a single value, which was read as a list of one
        message = str(cause) if cause else _message(root, path, detail)
        text = root.locate(path).value
        if isinstance(text, str) and (tight := re.search(r"([^\W\d]\w*):([^\s]+)", text)):
            message = f"YAML needs a space after the colon: write {tight[1]}: {tight[2]}"
        yield located(root, path, message)


def _message(root: Node, path: list[Any], detail: Any) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        return f"Unknown key. {_key_remedy(root, path)}"
    if kind == "missing":
        return "This key is required. Add it."
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        found = str(detail["input"])
        remedy = choice_hint(found, choices) or suggestion(found, choices)
        return f"Unknown choice {excerpt(found)}. {remedy}"
    if kind in ("too_long", "string_too_long"):
        return f"It is longer than the limit of {context['max_length']:,}."
    if kind in ("model_type", "dict_type") and path == ["sampler"]:
        return (
            "Write sampler: {function: NAME}, and give its file with --plugin. In Python, call "
            "mlmc_cli.from_sampler(function)."
        )
    if kind == "dict_type" and path == ["tables"]:
        return TABLE
    return _SHAPES.get(kind, f"{detail['msg']}.")


def _key_remedy(root: Node, path: list[Any]) -> str:
    name, colon, value = str(path[-1]).partition(":")
    if colon:
        return f"YAML needs a space after the colon: write {name}: {value}"
    selector = ENTRIES[path[0]].registry.selector if path[0] in ENTRIES else ""
    selected = root.locate([path[0], selector]).value
    words = [str(part) for part in path]
    selected = clean_word(selected) if isinstance(selected, str) else ""
    of_sampler = "sampler" in root.entries and (len(path) == 1 or path[0] == "sampler")
    hint = key_hint(words, selected)
    if hint and not (of_sampler and _OF_AN_EQUATION.search(hint)):
        return hint
    choices = suggestion(name, _keys_beside(root, path))
    if choices.startswith("Did you mean"):
        return choices
    return f"{choices} {SAMPLER if of_sampler else example_for(words, selected)}".strip()


def _keys_beside(root: Node, path: list[Any]) -> list[str]:
    if len(path) == 1:
        return [*Spec.model_fields, "sampler", *LAYERS]
    inner = {"sampler": SamplerSection, "tables": TableSection, "jumps": JumpSection}
    if owner := next(
        (inner[part] for part in path[:2] if part in inner and part != path[-1]), None
    ):
        return [
            each.alias or name for name, each in cast(type[Section], owner).model_fields.items()
        ]
    section: type[Section] = SECTIONS.get(path[0], Spec) if len(path) == 2 else Panel
    if path[0] in ENTRIES:
        registry = ENTRIES[path[0]].registry
        name = clean_word(root.locate([path[0], registry.selector]).value)
        return [registry.selector, *registry.entries[name].model_fields]
    return list(section.model_fields)
