"""Specs that a study has found, as one YAML file."""

from collections.abc import Mapping
from typing import Any, ClassVar

import yaml

from mlmc_cli.spec.nodes import from_python


class _Unquoted(yaml.SafeDumper):
    """A spec reads every scalar as text, so a number needs no quotes to stay as it was typed."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def ignore_aliases(self, data: Any) -> bool:
        return True


def as_yaml(by_label: Mapping[str, Mapping[str, Any]]) -> bytes:
    """Several labels become a `compare` section, below the entries that they share."""
    specs = [_without_blanks(from_python(each, "").plain()) for each in by_label.values()]
    shared = {k: entry for k, entry in specs[0].items() if all(s.get(k) == entry for s in specs)}
    if len(specs) > 1:
        shared["compare"] = [{k: v for k, v in each.items() if k not in shared} for each in specs]
    text = yaml.dump(
        shared, Dumper=_Unquoted, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return text.encode()


def _without_blanks(entry: Any) -> Any:
    if isinstance(entry, dict):
        return {key: _without_blanks(each) for key, each in entry.items() if each is not None}
    return list(map(_without_blanks, entry)) if isinstance(entry, list) else entry
