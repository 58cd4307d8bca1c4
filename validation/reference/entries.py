"""Reads and changes a spec's entries by their dotted keys, such as `sde.x0[2]`."""

import copy
import re
from typing import Any


def get(spec: dict, key: str) -> Any:
    """Gives an entry, which must be written in the spec."""
    holder, last = _locate(spec, key)
    return holder[last]


def put(spec: dict, key: str, value: object) -> None:
    """Sets an entry in place."""
    holder, last = _locate(spec, key)
    holder[last] = value


def replaced(spec: dict, changes: dict[str, object]) -> dict:
    """Gives a copy with some entries set."""
    changed = copy.deepcopy(spec)
    for key, value in changes.items():
        put(changed, key, value)
    return changed


def shifted(spec: dict, key: str, amount: float) -> dict:
    """Gives a copy with an amount added to an entry, or to all its items."""

    def add(entry: object) -> object:
        if isinstance(entry, list):
            return [add(item) for item in entry]
        return f"({entry}) + {amount!r}"

    return replaced(spec, {key: add(get(spec, key))})


def _locate(spec: dict, key: str) -> tuple[Any, Any]:
    # Items are counted from 1, and a table's key stands for its values.
    parts = [int(part) - 1 if part.isdigit() else part for part in re.findall(r"\w+", key)]
    if parts[0] == "tables" and parts[2:3] not in (["values"], ["points"]):
        parts.insert(2, "values")
    holder = spec
    for part in parts[:-1]:
        holder = holder[part]
    return holder, parts[-1]
