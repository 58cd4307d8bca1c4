"""A spec as a tree of texts, each with the place that it came from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mlmc_cli.errors import SpecError, excerpt, key_parts
from mlmc_cli.problems.fields import clean_word

MOST_NODES = 100_000
MOST_NESTING = 32
_AS_PRINTED = "float16", "float32", "datetime64"
# The keys in these are the user's own names.
_OWN_NAMES = (
    "parameters",
    "define",
    "ends",
    "reactions",
    "state",
    "drift",
    "diffusion",
    "reflect",
    "memory",
    "update",
    "sweep",
    "compare",
    "options",
    "draws",
    "value",
    "vary",
    "data",
)
_SELECTORS = {"sde": "model", "payoff": "type", "scheme": "type", "estimator": "type"}


class Node(NamedTuple):
    """A value of a spec, with the file and line that it came from."""

    value: "str | list[Node] | dict[str, Node] | None"
    origin: str
    key: str = ""  # as it was typed

    @property
    def entries(self) -> dict[str, "Node"]:
        return self.value if isinstance(self.value, dict) else {}

    def only(self, keys: Iterable[str]) -> "Node":
        return Node({key: self.entries[key] for key in keys if key in self.entries}, self.origin)

    def without(self, *keys: str) -> "Node":
        return self.only(key for key in self.entries if key not in keys)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def locate(self, path: Sequence[str | int]) -> "Node":
        """The node at a path, or the last one on the way to it."""
        children: Any = self.entries
        if isinstance(self.value, list):
            children = {str(number): node for number, node in enumerate(self.value)}
        return (
            children[str(path[0])].locate(path[1:]) if path and str(path[0]) in children else self
        )


def _plain_data(value: Any) -> Any:
    """Arrays and DataFrames become lists. A 32-bit number keeps the digits that it prints."""
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    if getattr(getattr(value, "dtype", None), "name", "").startswith(_AS_PRINTED):
        value = value.astype(str)
    return value.tolist() if hasattr(value, "tolist") else value


def as_columns(frame: Any) -> Any:
    """A DataFrame as a mapping of its columns, with its index."""
    if not hasattr(frame, "columns") or not hasattr(frame, "reset_index"):
        return frame
    frame = frame.rename_axis([name or "Unnamed index" for name in frame.index.names]).reset_index()
    if len(set(frame.columns)) < len(frame.columns):
        raise SpecError("fit.data: Two columns have one heading. Remove one.")
    return {name: frame[name] for name in frame.columns}


def from_python(value: Any, origin: str, depth: int = 0) -> Node:
    if depth > MOST_NESTING:
        raise SpecError(f"{origin}: The spec is nested over the limit of {MOST_NESTING} deep.")
    value = _plain_data(value)
    if isinstance(value, Mapping):
        entries = {str(k): as_columns(v) if k == "data" else v for k, v in value.items()}
        return Node({k: from_python(v, origin, depth + 1) for k, v in entries.items()}, origin)
    if isinstance(value, list | tuple | range):
        return Node([from_python(item, origin, depth + 1) for item in value], origin)
    return Node(None if value is None else str(value), origin)


def repeated_key(key: str, first: Node, second: Node) -> SpecError:
    message = f"The key {excerpt(key)} is given twice: here, and at {first.origin}. Remove one."
    return SpecError(f"{second.origin}: {message}")


def cleaned(node: Node, key: str = "") -> Node:
    """With keys in their one spelling, and `estimator: plain` as `estimator: {type: plain}`."""
    if isinstance(node.value, list):
        return Node([cleaned(item) for item in node.value], node.origin)
    if isinstance(node.value, str) and key in _SELECTORS:
        return Node({_SELECTORS[key]: node}, node.origin)
    if not isinstance(node.value, dict) or key in _OWN_NAMES:
        return node
    if key == "style" and any("." in name for name in node.value):  # these are Matplotlib's keys
        return node
    if key == "tables":  # the names are the user's own, and the keys within each are ours
        return node._replace(value={name: cleaned(each) for name, each in node.value.items()})
    entries: dict[str, Node] = {}
    for written, child in node.value.items():
        word = clean_word(written)
        if word in entries:
            raise repeated_key(word, entries[word], child)
        entries[word] = cleaned(child, word)._replace(key=written)
    return Node(entries, node.origin)


def merged(base: Node, override: Node, key: str = "") -> Node:
    """Mappings merge, unless the override changes their `type` or `model`."""
    if not isinstance(base.value, dict) or not isinstance(override.value, dict):
        return override
    kinds = [node.entries.get(_SELECTORS.get(key, "")) for node in (base, override)]
    if kinds[0] and kinds[1] and clean_word(kinds[0].value) != clean_word(kinds[1].value):
        return override
    entries = dict(base.value)
    for name, node in override.value.items():
        entries[name] = merged(entries[name], node, name) if name in entries else node
    return base._replace(value=entries)


def path_of(key: str) -> list[str]:
    """The keys of a sweep, a comparison or a fit have dots of their own."""
    if key.startswith(("fit.vary.", "fit.data.")):
        return key.split(".", 2)
    return key.split(".", 1) if key.startswith(("sweep.", "compare.")) else key_parts(key)


def nested(keys: Sequence[str], node: Node) -> Node:
    """An override that puts a value at a path."""
    for key in reversed(keys):
        node = Node({key: node}, node.origin)
    return cleaned(node)
