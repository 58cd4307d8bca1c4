"""YAML to nodes. Every scalar stays text, so YAML's own guesses about `010` or `on` never apply."""

import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.hints import form_hint
from mlmc_cli.problems.text import decoded
from mlmc_cli.spec.nodes import (
    MOST_NESTING,
    MOST_NODES,
    Node,
    cleaned,
    nested,
    path_of,
    repeated_key,
)

MOST_BYTES = 1_000_000
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}
_DECIMAL_COMMA = "Write decimals with a point, and no thousands separator: 0.2, not 0,2."


def read_file(path: Path) -> Node:
    try:
        if path.is_dir():
            raise SpecError(f"{path} is a folder. Name a spec file; `mlmc init` writes one.")
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        reason = error.strerror or error
        raise SpecError(f"{path}: {reason}. Check the path; `mlmc init` writes a spec.") from None
    if len(data) > MOST_BYTES:
        raise SpecError(f"{path}: The file is over the limit of 1 MB for a spec.")
    root = _parse(_unfenced(_decoded(data, path)), lambda line: f"{path}:{line}")
    if not isinstance(root.value, dict):
        found = "is empty" if root.value is None else "is no mapping of keys to values"
        raise SpecError(f"{path}: The spec {found}. It needs sde and payoff; see `mlmc init`.")
    return _with_files_beside(cleaned(root), path.resolve().parent)


def _with_files_beside(node: Node, folder: Path, in_tables: bool = False) -> Node:
    """The node with the files of its tables, data and style found from the spec's own folder."""
    if isinstance(node.value, list):
        return node._replace(value=[_with_files_beside(each, folder) for each in node.value])
    entries = dict(node.entries)
    for key, child in entries.items():
        file = child.entries.get("file", child)
        if in_tables and isinstance(file.value, str):
            found = file._replace(value=str(folder / Path(file.value).expanduser()))
            entries[key] = child._replace(value=child.entries | {"file": found})
        elif key == "style" and isinstance(child.value, str) and Path(child.value).suffix:
            entries[key] = child._replace(value=str(folder / Path(child.value).expanduser()))
        elif key in ("data", "fit.data") and isinstance(file.value, str):
            entries[key] = child._replace(value=str(folder / Path(file.value).expanduser()))
        elif key in ("tables", "compare", "quick", "figure", "fit"):
            entries[key] = _with_files_beside(child, folder, key == "tables")
    return node._replace(value=entries) if entries else node


def read_override(assignment: str) -> Node:
    """One `--set a.b=VALUE`."""
    origin = f"--set {excerpt(assignment)}"
    path, equals, text = (part.strip() for part in assignment.partition("="))
    keys = path_of(path)
    if not equals or not all(keys) or len(keys) > MOST_NESTING:
        raise SpecError(f"{origin}: Write it as key=value, such as --set sde.sigma=0.3.")
    if text[:1] in ("[", "{", "'", '"', "") or text in ("null", "~"):
        node = _parse(text, lambda _: origin)
    else:
        node = Node(text, origin)
    return nested(keys, node)


def _unfenced(text: str) -> str:
    """A spec copied with its Markdown fence. The lines keep their numbers."""
    return re.sub(r"(?m)^(```|~~~)\w*[ \t]*(?=\r?$)", "", text)


def _decoded(data: bytes, path: Path) -> str:
    text, guessed = decoded(data)
    if guessed:
        logging.getLogger("mlmc_cli").warning(
            f"{path} is not UTF-8, so it is read as Windows-1252. Save it as UTF-8 if its text "
            "looks wrong."
        )
    return text


def _parse(text: str, place: Callable[[int], str]) -> Node:
    text = re.sub("[\u00a0\u2009\u202f]", " ", text).replace("\u200b", "")
    try:
        return _Builder(yaml.parse(text, Loader=_LOADER), place).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        number = mark.line if mark else 0
        line = "".join(text.splitlines()[number : number + 1])
        nearby = "\n".join(text.splitlines()[max(number - 1, 0) : number + 1])
        if tight := re.search(r"(?m)^ *(\w+):([^\s].*)$", nearby):
            number -= tight[0] != line
            remedy = f"YAML needs a space after the colon: write {tight[1]}: {tight[2]}"
        elif hint := form_hint(line.partition(": ")[2]):
            remedy = f"{hint}."
        elif re.search(r"[{\[].*\w\[\w", line[:500]):
            remedy = (
                "Inside brackets, put text with [ in quotes, as in ['sde.x0[1]'] or {'u[i]': "
                "'-u[i]'}, or give each key a line of its own. A built-in model's components are "
                "x1, x2, ..."
            )
        elif re.match(r" *\t", line):
            remedy = "The line is indented with a tab. Indent with spaces."
        else:
            remedy = (
                "Check the indentation and the brackets, and put text with : * [ or { in quotes."
            )
        raise SpecError(
            f"{place(number + 1)}: Not valid YAML ({error.problem}). {remedy}"
        ) from None
    except (yaml.YAMLError, UnicodeError):
        message = "It has control characters, so it is not a YAML text. Save it as plain UTF-8."
        raise SpecError(f"{place(1)}: {message}") from None


class _Builder:
    """Works on the parser's events, so that it can stop at a limit before memory is spent."""

    def __init__(self, events: Iterator[Any], place: Callable[[int], str]) -> None:
        self._events, self._place = events, place
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # with its size and its height
        self._count = self._deepest = 0

    def document(self) -> Node:
        root = Node(None, self._place(1))
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if root.value is not None and node.value is not None:
                    raise SpecError(f"{node.origin}: A spec is one YAML document. Remove the ---.")
                root = root if node.value is None else node
        return root

    def _grow(self, size: int, depth: int, origin: str) -> None:
        self._count, self._deepest = self._count + size, max(self._deepest, depth)
        if self._count > MOST_NODES:
            raise SpecError(f"{origin}: The spec expands past the limit of {MOST_NODES:,} nodes.")
        if depth > MOST_NESTING:
            raise SpecError(f"{origin}: The spec is nested over the limit of {MOST_NESTING} deep.")

    def _node(self, event: Any, depth: int) -> Node:
        origin = self._place(event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise SpecError(f"{origin}: The alias *{event.anchor} needs a whole anchor above.")
            node, size, height = self._anchors[str(event.anchor)]
            self._grow(size, depth + height, origin)
            return node
        if event.tag and event.tag not in _PLAIN_TAGS:
            raise SpecError(f"{origin}: The tag {excerpt(event.tag)} is not allowed. Remove it.")
        before, deepest, self._deepest = self._count, self._deepest, depth
        self._grow(1, depth, origin)
        if isinstance(event, yaml.ScalarEvent):
            missing = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            node = Node(None if missing else event.value, origin)
        else:
            children = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                children.append((child, self._node(child, depth + 1)))
            build = _mapping if isinstance(event, yaml.MappingStartEvent) else _sequence
            node = Node(build(children, bool(event.flow_style)), origin)
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return node


def _is_open(node: Node) -> bool:
    """Inside brackets, YAML cuts max(a, b) at its comma. The first piece is left open."""
    text = node.value
    return isinstance(text, str) and len(text) < 20_000 and text.count("(") > text.count(")")


def _sequence(children: list[tuple[Any, Node]], flow: bool) -> list[Node]:
    items: list[Node] = []
    tight = spaced = False
    for number, (event, node) in enumerate(children):
        quoted = any(getattr(each, "style", None) for each in (event, children[number - 1][0]))
        if flow and items and not quoted and _is_open(items[-1]) and isinstance(node.value, str):
            items[-1] = Node(f"{items[-1].value}, {node.value}", node.origin)
            continue
        if flow and items and not quoted and isinstance(node.value, str):
            touching = event.start_mark.index - children[number - 1][0].end_mark.index == 1
            digits = re.fullmatch(r"[-+]?[0-9]+,[0-9]+", f"{items[-1].value},{node.value}")
            tight, spaced = tight or bool(touching and digits), spaced or not touching
            if tight and (spaced or re.fullmatch("0[0-9]+", node.value)):
                remedy = "If these are separate numbers, put a space after every comma."
                raise SpecError(f"{node.origin}: A comma joins digits. {_DECIMAL_COMMA} {remedy}")
        items.append(node)
    return items


def _mapping(children: list[tuple[Any, Node]], flow: bool) -> dict[str, Node]:
    entries: dict[str, Node] = {}
    inherited: dict[str, Node] = {}
    last = ""
    for (_, written), (_, node) in zip(children[::2], children[1::2], strict=True):
        if not isinstance(written.value, str | None):
            raise SpecError(f"{node.origin}: A key must be a word. Check the brackets and colons.")
        key, node = written.value or "null", Node(node.value, written.origin)
        stray = flow and node.value is None and last
        if stray and _is_open(entries[last]):
            entries[last] = Node(f"{entries[last].value}, {key}", entries[last].origin)
        elif stray and key[:1].isdigit():
            raise SpecError(f"{node.origin}: {last}: A comma cuts the number. {_DECIMAL_COMMA}")
        elif key == "<<":
            for source in node.value if isinstance(node.value, list) else [node]:
                if not isinstance(source.value, dict):
                    raise SpecError(f"{node.origin}: << merges mappings. Give it an alias of one.")
                inherited = source.value | inherited
        elif key in entries:
            raise repeated_key(key, entries[key], node)
        else:
            entries[key], last = node, key
    return inherited | entries
