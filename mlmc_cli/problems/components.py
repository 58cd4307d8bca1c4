"""A custom model's components by name, with its arrays written out as `u[1]`, `u[2]`, ..."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from mlmc_cli.errors import SpecError, excerpt, suggestion, under
from mlmc_cli.expressions.arrays import FROM_ONE
from mlmc_cli.expressions.names import check_name, named_numbers
from mlmc_cli.expressions.parser import parse_indices
from mlmc_cli.expressions.tokens import NAME
from mlmc_cli.problems.sde import MOST_DIMENSIONS

INDEXED = re.compile(r"\s*([^\[\]]*?)\s*\[(.*)\]\s*")


class Given(NamedTuple):
    """What a section says of one component, under which key, and the index that it may use."""

    key: str
    entry: Any
    bound: dict[str, float]


class _Key(NamedTuple):
    """Of two keys for one element, the one with the higher `rank` holds."""

    name: str
    indices: list[int] | None  # None for all
    letter: str
    rank: int


def _key(written: str) -> _Key:
    if not (indexed := INDEXED.fullmatch(written)):
        return _Key(written, None, "i", 0)
    name, inside = indexed[1], indexed[2].strip()
    if inside == "i" or (NAME.fullmatch(inside) and inside not in named_numbers()):
        return _Key(name, None, inside, 0)
    indices = parse_indices(inside, named_numbers())
    if min(indices, default=1) < 1:
        raise SpecError(f"{FROM_ONE}, as in {name}[1..N].")
    return _Key(name, indices, "i", 1 if ".." in inside else 2)


class Components:
    """`names` lists them in order, and `lengths` has that of each array."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self.lengths: dict[str, int] = {}
        order: dict[str, None] = {}
        for written in state:
            with under(f"state.{written}"):
                key = _key(written)
                if key.name != written and key.indices is None:
                    raise SpecError(
                        f"Give the array's range, as in {key.name}[1..10], with numbers or "
                        f"parameters."
                    )
            check_name(key.name, f"state.{written}")
            order[key.name] = None
            if key.indices:
                self.lengths[key.name] = max(self.lengths.get(key.name, 0), *key.indices)
            elif key.indices is not None:
                raise SpecError(
                    "Its range is empty. Give it at least one element.", f"state.{written}"
                )
        if not 1 <= sum(self.lengths.get(name, 1) for name in order) <= MOST_DIMENSIONS:
            raise SpecError(f"Name from 1 to {MOST_DIMENSIONS:,} components, the limit.", "state")
        self._stems = list(order)
        self.names = [each for name in order for each in self._elements(name)]

    def _elements(self, name: str) -> list[str]:
        length = self.lengths.get(name)
        return [f"{name}[{n}]" for n in range(1, length + 1)] if length else [name]

    def of(self, section: str, entries: Mapping[str, Any]) -> dict[str, Given]:
        """What a section such as `drift` gives to each component that it names."""
        found: dict[str, tuple[int, Given]] = {}
        for written, entry in entries.items():
            with under(own := f"{section}.{written}"):
                key = self._known(written)
                if key.name not in self.lengths:
                    found[key.name] = 0, Given(own, entry, {})
                everywhere = range(1, self.lengths.get(key.name, 0) + 1)
                for n in everywhere if key.indices is None else key.indices:
                    rank, other = found.get(element := f"{key.name}[{n}]", (-1, None))
                    if other and rank == key.rank:
                        raise SpecError(f"{element} has an entry in {other.key} too. Keep one.")
                    if rank < key.rank:
                        found[element] = key.rank, Given(own, entry, {key.letter: float(n)})
        return {name: given for name, (_, given) in found.items()}

    def _known(self, written: str) -> _Key:
        key = _key(written)
        if key.name not in self._stems:
            raise SpecError(
                f"{excerpt(key.name)} is not in state. {suggestion(key.name, self._stems)}"
            )
        if key.name != written and key.name not in self.lengths:
            raise SpecError(
                f"{key.name} is no array. Declare one in state, as in {key.name}[1..10]."
            )
        if key.indices and max(key.indices) > (length := self.lengths[key.name]):
            raise SpecError(
                f"There is no {key.name}[{max(key.indices)}]. The last is {key.name}[{length}]."
            )
        return key
