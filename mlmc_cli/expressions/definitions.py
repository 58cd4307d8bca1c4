"""A spec's `define`: named expressions and functions, which are written out where they are used."""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.ambient import Ambient
from mlmc_cli.expressions.tokens import NAME, names_in, tokens_of

MOST_DEFINITIONS = 1000
_HEAD = re.compile(rf"\s*({NAME.pattern})\s*(?:\(([^()]*)\))?\s*")


class Definition(NamedTuple):
    """`reads` has the names that it needs from outside, also through other definitions."""

    key: str  # as it was typed
    arguments: tuple[str, ...] | None  # None if it is no function
    text: str
    reads: frozenset[str] = frozenset()


_DEFINITIONS = Ambient[Definition]("definitions")
named_definitions, defining = _DEFINITIONS.get, _DEFINITIONS.holding


def read_definitions(texts: Mapping[str, str]) -> dict[str, Definition]:
    if len(texts) > MOST_DEFINITIONS:
        raise SpecError(f"There are over {MOST_DEFINITIONS:,} definitions, the limit.", "define")
    found: dict[str, Definition] = {}
    for key, text in texts.items():
        name, arguments = _head(key)
        if name in found:
            raise SpecError(f"{name} is defined twice. Keep one.", f"define.{key}")
        found[name] = Definition(key, arguments, text)
    uses = {
        name: set(tokens_of(own.text)) & found.keys() - set(own.arguments or ())
        for name, own in found.items()
    }
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise SpecError(
            f"It is defined in a circle: {' uses '.join(circle)}. Write one of them without "
            f"the next.",
            f"define.{found[circle[0]].key}",
        ) from None
    for name in order:
        own = found[name]
        reads = set(names_in(own.text)) - set(own.arguments or ()) - found.keys()
        found[name] = own._replace(
            reads=frozenset(reads.union(*(found[n].reads for n in uses[name])))
        )
    return found


def _head(key: str) -> tuple[str, tuple[str, ...] | None]:
    head = _HEAD.fullmatch(key)
    arguments = tuple(map(str.strip, head[2].split(","))) if head and head[2] is not None else None
    if not head or not all(map(NAME.fullmatch, arguments or ())):
        remedy = "Write a name such as swap, or a function such as bond(u)."
        if "[" in key:
            remedy = "For an array's elements, define a function, as in force(k): u[k + 1] - u[k]."
        raise SpecError(f"{excerpt(key)} cannot be defined. {remedy}", f"define.{key}")
    if arguments and len(set(arguments)) < len(arguments):
        raise SpecError("Two of its arguments have one name. Rename one.", f"define.{key}")
    return head[1], arguments


def names_read(text: str) -> set[str]:
    """The names that a text uses as numbers, with those that its definitions do in their place."""
    names, definitions = set(names_in(text)), named_definitions()
    used = definitions.keys() & tokens_of(text) if definitions else set()
    return (names - used).union(*(definitions[name].reads for name in used))
