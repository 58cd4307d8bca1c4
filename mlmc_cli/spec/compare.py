"""The `compare` section, in either of its forms, as one layer for each label."""

import math
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import product
from typing import NamedTuple

from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.numbers import split_index
from mlmc_cli.spec.messages import located
from mlmc_cli.spec.nodes import Node, merged, nested, path_of
from mlmc_cli.studies.points import values_of

MOST_LABELS = 100
_FORMS = (
    "Expected a mapping such as {estimator.eta: [1, 2]}, or a list of entries such as {label: A}."
)


class Label(NamedTuple):
    """What one label changes. Only a label of the mapping form has a `point`."""

    entry: Node
    point: Mapping[str, str] = {}

    @property
    def items(self) -> dict[str, str]:
        """The part of the point that changes an item of a list, which `entry` cannot hold."""
        return {key: text for key, text in self.point.items() if _is_an_item(key)}


def labels_of(spec: Node) -> list[Label]:
    """None for a spec that compares nothing."""
    compare = spec.entries.get("compare", Node(None, spec.origin))
    if not compare.value:
        return []
    if isinstance(compare.value, dict):
        return list(_combinations(spec, compare))
    if not isinstance(compare.value, list) or len(compare.value) > MOST_LABELS:
        raise SpecError(located(spec, ["compare"], f"{_FORMS} The limit is {MOST_LABELS} labels."))
    for number, entry in enumerate(compare.value):
        if "label" not in entry.entries or "compare" in entry.entries:
            message = "Each entry is a mapping with a label, and with no compare of its own."
            raise SpecError(located(spec, ["compare", number], message))
    return list(map(Label, compare.value))


def _combinations(spec: Node, compare: Node) -> Iterator[Label]:
    values = {key: _values(spec, key, node) for key, node in compare.entries.items()}
    if math.prod(map(len, values.values())) > MOST_LABELS:
        message = f"It gives more than {MOST_LABELS} labels, the limit. Use fewer values, or sweep."
        raise SpecError(located(spec, ["compare"], message))
    for texts in product(*values.values()):
        point = dict(zip(values, texts, strict=True))
        name = ", ".join(f"{key}={text}" for key, text in point.items())
        changes = [
            nested(path_of(key), Node(text, compare.entries[key].origin))
            for key, text in sorted(point.items())  # a section comes before the keys within it
            if not _is_an_item(key)
        ]
        named = nested(["label"], Node(name, compare.origin))
        yield Label(reduce(merged, changes, named), point)


def _values(spec: Node, key: str, node: Node) -> list[str]:
    try:
        if key.partition(".")[0] in ("label", "compare", "quick"):
            raise SpecError(f"This key cannot be compared. {_FORMS}")
        if key in spec.entries.get("sweep", Node(None, "")).entries:
            raise SpecError("The sweep has this key too. Remove it from one of them.")
        if node.entries and not node.entries.keys() & {"from", "to", "count"}:
            raise SpecError(f"Join the keys with a dot, as in {key}.{next(iter(node.entries))}.")
        values = values_of(node.plain())
        if len(set(values)) < len(values):
            raise SpecError("A value is given twice. Remove one.")
    except SpecError as error:
        raise SpecError(located(spec, ["compare", key], str(error))) from None
    return values


def _is_an_item(key: str) -> bool:
    return split_index(key)[1] is not None or key.startswith("sde.jumps.")
