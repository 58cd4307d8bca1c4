"""Rewrites the part of spec.md below its marker, from the JSON Schema. Run by `make docs`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmc_cli.hierarchies.custom.function import SamplerSection
from mlmc_cli.problems.jumps import JumpSection
from mlmc_cli.problems.tables.section import TableSection
from mlmc_cli.spec.figure import Panel
from mlmc_cli.spec.json_schema import json_schema
from mlmc_cli.spec.schema import ENTRIES, SECTIONS

PAGE = Path(__file__).parents[1] / "docs" / "spec.md"
MARKER = "<!-- The rest is generated from the schema by `make docs`. -->\n"
_INNER = {
    "figure.panels": Panel,
    "tables.NAME": TableSection,
    "sde.jumps": JumpSection,
    "sampler": SamplerSection,
}


def _table(schema: dict[str, Any]) -> Iterator[str]:
    fields = {k: field for k, field in schema["properties"].items() if "description" in field}
    if fields:
        yield "| key | default | meaning |\n| --- | --- | --- |"
    for key, field in fields.items():
        default = field.get("default")
        default = default[0] if isinstance(default, list) and len(default) == 1 else default
        text = f"{default:g}" if isinstance(default, float) else json.dumps(default).strip('"')
        text = (
            "required"
            if key in schema.get("else", schema).get("required", [])
            else f"`{text}`" * (default not in (None, "", {}))
        )
        choices = ", ".join(f"`{choice}`" for choice in field.get("enum", []))
        meaning = " ".join(field["description"].split()) + f" One of {choices}." * bool(choices)
        yield f"| `{key}` | {text} | {meaning} |"
    yield ""


def _reference() -> Iterator[str]:
    schema = json_schema()
    yield "\n## Top level\n"
    yield from _table(schema)
    for key, kind in ENTRIES.items():
        yield f"## {kind.registry.kind.capitalize()}s\n"
        for entry in schema["properties"][key]["anyOf"][1:]:
            yield f"### `{entry['title']}`\n\n{entry['description']}\n"
            yield from _table(entry)
    yield "## Sections\n"
    for key, section in (SECTIONS | _INNER).items():
        definition = schema["$defs"].get(section.__name__) or schema["properties"][key]
        yield f"### `{key}`\n\n{definition['description']}\n"
        yield from _table(definition)


def page() -> str:
    written = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    return written + MARKER + "\n".join(_reference()).replace("\n\n\n", "\n\n").rstrip() + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
