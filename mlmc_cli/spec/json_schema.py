"""The spec's JSON Schema, for completion in editors and for the reference page."""

import ast
import inspect
import textwrap
from contextlib import suppress
from itertools import pairwise
from typing import Any

from mlmc_cli.hierarchies.custom.function import SamplerSection
from mlmc_cli.problems.fields import Section
from mlmc_cli.problems.jumps import JumpSection
from mlmc_cli.problems.registry import Entry
from mlmc_cli.problems.tables.section import TableSection
from mlmc_cli.spec.figure import Panel
from mlmc_cli.spec.schema import ENTRIES, LAYERS, SECTIONS, Spec


def _describe(schema: dict[str, Any], section: type[Section]) -> None:
    """Add the docstrings under the fields. Pydantic could, but would slow every command's start."""
    for kind in reversed(section.__mro__[: section.__mro__.index(Section)]):
        with suppress(OSError, TypeError):  # a class without a source file
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
            for statements in pairwise(getattr(definition, "body", [])):
                match statements:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        key = getattr(section.model_fields.get(name), "alias", None) or name
                        schema["properties"].get(key, {})["description"] = " ".join(text.split())


def _entry_schema(entry: type[Entry]) -> dict[str, Any]:
    schema, selector = entry.model_json_schema(), entry.registry.selector
    schema.get("$defs", {}).pop("JumpSection", None)  # it stands once, at the top
    _describe(schema, entry)
    schema["title"], schema["description"] = entry.name, entry.summary()
    schema["properties"] = {selector: {"const": entry.name}, **schema["properties"]}
    schema["required"] = [selector, *schema.get("required", [])]
    return schema


def json_schema() -> dict[str, Any]:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Spec.model_json_schema()}
    _describe(schema, Spec)
    for section in *SECTIONS.values(), Panel:
        _describe(schema["$defs"][section.__name__], section)
    properties = schema["properties"]
    for key, kind in ENTRIES.items():
        entries, optional = kind.registry.entries, key not in schema["required"]
        choices = [{"enum": ["auto"] * optional + list(entries)}]
        choices += [_entry_schema(entry) for entry in entries.values()]
        properties[key] = {"description": properties[key]["description"], "anyOf": choices}
        if optional:
            properties[key]["default"] = "auto"
    for key in *SECTIONS, "sweep":  # a section with nothing in it asks for its study
        described = (
            {"description": properties[key].pop("description")}
            if "description" in properties[key]
            else {}
        )
        properties[key] = {"anyOf": [properties[key], {"type": "null"}], **described}
    panel = schema["$defs"]["Panel"]
    panel |= {
        "type": ["object", "string"],
        "if": {"type": "string"},
        "then": panel["properties"]["kind"],
    }
    # A comparison may give the rest of the problem in its entries.
    properties["sampler"] = SamplerSection.model_json_schema()
    _describe(properties["sampler"], SamplerSection)
    _describe(schema["$defs"]["TableSection"], TableSection)
    schema["$defs"]["JumpSection"] = JumpSection.model_json_schema()
    _describe(schema["$defs"]["JumpSection"], JumpSection)
    elsewhere = {"anyOf": [{"required": ["compare"]}, {"required": ["sampler"]}]}
    schema |= {"if": elsewhere, "else": {"required": schema.pop("required")}}
    overrides = {"type": "object", "propertyNames": {"enum": [*properties, *LAYERS]}}
    forms = {"type": ["array", "object"], "items": overrides}
    properties["compare"] = {"description": LAYERS["compare"], **forms}
    properties["quick"] = {"description": LAYERS["quick"], **overrides}
    return schema
