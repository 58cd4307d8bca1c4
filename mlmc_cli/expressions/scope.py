"""The names that an expression in a spec may use."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from mlmc_cli.engine.symbolic import ONE, TIME, ZERO, Expr, Less
from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.algebra import Algebra, Scalar, Special, Value, is_condition
from mlmc_cli.expressions.arrays import ELEMENT, NEAREST, WRAP, Array, arrays_in, within_ends
from mlmc_cli.expressions.definitions import names_read
from mlmc_cli.expressions.parser import parse
from mlmc_cli.expressions.tokens import names_in

MOST_IN_ALL = 100_000  # operations, in the expressions for all of a section's elements


class Written(NamedTuple):
    """An expression of the spec, kept for messages."""

    text: str
    expression: Expr
    lone_reductions: tuple[str, ...] = ()
    doubtful_comma: bool = False


class Scope:
    """Parses a section's expressions, and keeps them by key."""

    def __init__(
        self,
        state: Mapping[str, Expr],
        parameters: Mapping[str, Any],
        prefix: str = "",
        ends: Mapping[str, str] | None = None,
    ) -> None:
        """`prefix` goes before every key. `ends` says what lies beyond each array's ends."""
        self.prefix = prefix
        self.index: dict[str, float] = {}  # of the element or the jump that is being read
        self.shares_sums = False  # see `Algebra`
        self._memo: dict[Hashable, Value] = {}
        self._operations = 0
        components, arrays = list(state.values()), arrays_in(state)
        self.lengths = {"x": len(components)} | {name: len(own) for name, own in arrays.items()}
        self.names: dict[str, Value] = {**parameters}
        if components:
            whole = components if len(components) > 1 else components[0]
            single = {name: x for name, x in state.items() if not ELEMENT.fullmatch(name)}
            self.names = {"x": whole, "t": TIME, **parameters, **single, **arrays}
        self.special: dict[str, Special] = {}
        self.formulas: dict[str, Written] = {}
        fixed = {
            name: self._end(name, end)
            for name, end in (ends or {}).items()
            if end not in (WRAP, NEAREST)
        }
        for name, end in (ends or {}).items():
            arrays[name].beyond = partial(_beyond, arrays[name], fixed.get(name, end))

    def _end(self, name: str, text: str) -> Scalar:
        return self._single(text, f"ends.{name}", Algebra(f"ends.{name}"))

    def number(self, text: str, key: str, clip_roots: bool = False, of: str = "") -> Expr:
        """An expression with a single value. `key` is the entry that it came from.

        If it is read for the element `of` an array, it may also be a vector of that length.
        """
        algebra = self._algebra(key := self.prefix + key, clip_roots)
        return self._kept(
            text, key, algebra, algebra.symbolic(self._single(text, key, algebra, of))
        )

    def forget(self, names: Iterable[str]) -> None:
        """Takes names away again, with all that was worked out while they stood."""
        for name in names:
            del self.names[name]
            self._memo.clear()

    def _algebra(self, key: str, clip_roots: bool = False) -> Algebra:
        algebra = Algebra(key, clip_roots, self.special, self._memo)
        algebra.shares_sums = self.shares_sums
        return algebra

    def condition(self, text: str, key: str) -> Expr:
        """A comparison, or several joined by `and` and `or`."""
        algebra = self._algebra(key := self.prefix + key)
        algebra.special = {}
        value = self._single(text, key, algebra)
        if not is_condition(value):
            raise SpecError(f"{excerpt(text)} is no condition. Write one such as x1 < 1.", key)
        if isinstance(value, bool):
            value = Less(ZERO, ONE) if value else Less(ONE, ZERO)
        return self._kept(text, key, algebra, value)

    def _kept(self, text: str, key: str, algebra: Algebra, expression: Expr) -> Expr:
        reductions = tuple(algebra.lone_reductions)
        key += "".join(f" ({name} = {value:g})" for name, value in self.index.items())
        self.formulas[key] = Written(text, expression, reductions, algebra.doubtful_comma)
        return expression

    def _single(self, text: str, key: str, algebra: Algebra, of: str = "") -> Scalar:
        value = self._parsed(text, key, algebra, is_for_all=bool(of))
        if not isinstance(value, list):
            return value
        element = ELEMENT.fullmatch(of)
        if element and len(value) == self.lengths[element[1]]:
            return value[int(element[2]) - 1]
        if "x" in names_in(text):
            raise SpecError(
                f"{excerpt(text)} has a value for each of the {len(value)} components of x. "
                "Name one component, or reduce x with mean, sum, norm, min or max.",
                key,
            )
        raise SpecError(
            f"{excerpt(text)} is a vector of {len(value)} numbers. Pick one by its index, as in "
            "u[1], or reduce them with mean, sum, norm, min or max. For a jump of each element, "
            "write u[i] and add for: 1..N.",
            key,
        )

    def _parsed(self, text: str, key: str, algebra: Algebra, is_for_all: bool) -> Value:
        """A text that all elements share, and that reads no index, is parsed once."""
        is_shared = is_for_all and not self.special and not self.index.keys() & names_read(text)
        if is_shared and (key, text) in self._memo:
            return self._memo[key, text]
        try:
            value = parse(text, self.names, algebra, self.index)
        except SpecError as error:
            raise SpecError(str(error), key) from None
        self._operations += algebra.operations
        if self.index and self._operations > MOST_IN_ALL:
            raise SpecError(
                f"With all its indices it needs over {MOST_IN_ALL:,} operations, the limit. A sum "
                "that does not use the element's own index is worked out only once.",
                key,
            )
        if is_shared:
            self._memo[key, text] = value
        return value


def _beyond(array: Array, end: str | Scalar, index: int) -> Scalar:
    return array[within_ends(index, len(array), end) - 1] if isinstance(end, str) else end
