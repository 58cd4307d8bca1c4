"""The spec's JSON Schema, for completion in editors and for the reference page."""

from typing import Any

from mlmc_cli.problems.registry import Entry
from mlmc_cli.spec.schema import ENTRIES, LAYERS, Spec


def _entry_schema(entry: type[Entry]) -> dict[str, Any]:
    schema, selector = entry.model_json_schema(), entry.registry.selector
    schema["title"], schema["description"] = entry.name, entry.summary()
    schema["properties"] = {selector: {"const": entry.name}, **schema["properties"]}
    schema["required"] = [selector, *schema.get("required", [])]
    return schema


def json_schema() -> dict[str, Any]:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Spec.model_json_schema()}
    properties = schema["properties"]
    for key, kind in ENTRIES.items():
        entries, optional = kind.registry.entries, key not in schema["required"]
        choices = [{"enum": ["auto"] * optional + list(entries)}]
        choices += [_entry_schema(entry) for entry in entries.values()]
        properties[key] = {"description": properties[key]["description"], "anyOf": choices}
        if optional:
            properties[key]["default"] = "auto"
    overrides = {"type": "object", "propertyNames": {"enum": [*properties, *LAYERS]}}
    properties["compare"] = {"description": LAYERS["compare"], "type": "array", "items": overrides}
    properties["quick"] = {"description": LAYERS["quick"], **overrides}
    return schema
