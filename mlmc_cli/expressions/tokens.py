"""The words and signs of an expression."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

from mlmc_cli.expressions.hints import in_our_words

MOST_CHARACTERS = 10_000
NAME = re.compile(r"[^\W\d]\w*")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?!\.)(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"\.\.|{NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_PASTED = str.maketrans(
    {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "−": "-", "–": "-", "×": "*", "·": "*"}
    | {"²": "^2", "³": "^3", "π": "pi"}
)


@lru_cache(maxsize=256)  # an array's text is read for each element
def tokens_of(text: str) -> tuple[str, ...]:
    return tuple(_TOKEN.findall(in_our_words(text[:MOST_CHARACTERS].translate(_PASTED))))


def is_plain_number(text: str) -> bool:
    """Most entries are, and need no parsing."""
    return len(text) < 40 and bool(NUMBER.fullmatch(text.removeprefix("-")))


@lru_cache(maxsize=256)
def names_in(text: str) -> tuple[str, ...]:
    """The names that a text uses as numbers: no functions, and no index of one of its sums."""
    if is_plain_number(text):
        return ()
    tokens = [*tokens_of(text), ""]
    bound = _bound_places(tokens) if "for" in tokens else set()
    return tuple(
        a
        for place, (a, b) in enumerate(pairwise(tokens))
        if NAME.fullmatch(a) and b != "(" and place not in bound
    )


def _bound_places(tokens: list[str]) -> set[int]:
    """Those of `for k in`, and of each k within that sum's brackets but outside its range."""
    found: set[int] = set()
    depths = list(accumulate((each in ("(", "[")) - (each in (")", "]")) for each in tokens))
    for at in (n for n, each in enumerate(tokens[:-2]) if each == "for" and tokens[n + 2] == "in"):
        first = next((n for n in range(at, -1, -1) if depths[n] < depths[at]), 0)
        end = next((n for n in range(at, len(tokens)) if depths[n] < depths[at]), len(tokens))
        later = next((n for n in range(at + 3, end) if tokens[n] in ("for", "if")), end)
        inside = (*range(first, at), *range(later, end))
        found |= {at, at + 1, at + 2, *(n for n in inside if tokens[n] == tokens[at + 1])}
    return found


def texts_in(entry: Any) -> Iterator[str]:
    """Every value in a section, however deep."""
    if isinstance(entry, Mapping | list):
        for item in entry.values() if isinstance(entry, Mapping) else entry:
            yield from texts_in(item)
    else:
        yield str(entry)


def is_called_with_two(name: str, spec: Mapping[str, Any]) -> bool:
    """Whether the spec calls a table of that name with several arguments, as a grid."""
    texts = texts_in({key: entry for key, entry in spec.items() if key != "tables"})
    for tokens in (tokens_of(text) for text in texts if name in text):
        for at in (n for n, pair in enumerate(pairwise(tokens)) if pair == (name, "(")):
            depth = 0
            for token in tokens[at + 1 :]:
                depth += (token in ("(", "[")) - (token in (")", "]"))
                if token == "," and depth == 1:
                    return True
                if not depth:
                    break
    return False
