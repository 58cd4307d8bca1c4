"""The names that an expression in a spec may use."""

from collections.abc import Mapping
from typing import NamedTuple

from mlmc_cli.engine.symbolic import ONE, TIME, ZERO, Expr, Less
from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.algebra import Algebra, Special, Value, is_condition
from mlmc_cli.expressions.parser import parse


class Written(NamedTuple):
    """An expression of the spec, kept for messages."""

    text: str
    expression: Expr
    lone_reductions: tuple[str, ...] = ()
    doubtful_comma: bool = False


class Scope:
    """Parses a section's expressions, and keeps them by key."""

    def __init__(
        self, state: Mapping[str, Expr], parameters: Mapping[str, float], prefix: str = ""
    ) -> None:
        """`prefix` goes before every key."""
        self._prefix = prefix
        components = list(state.values())
        self.names: dict[str, Value] = {**parameters}
        if components:
            whole = components if len(components) > 1 else components[0]
            self.names = {"x": whole, "t": TIME, **parameters, **state}
        self.special: dict[str, Special] = {}
        self.formulas: dict[str, Written] = {}

    def number(self, text: str, key: str, clip_roots: bool = False) -> Expr:
        """An expression with a single value. `key` is the entry that it came from."""
        key = self._prefix + key
        algebra = Algebra(key, clip_roots, self.special)
        return self._kept(text, key, algebra, algebra.symbolic(self._single(text, key, algebra)))

    def condition(self, text: str, key: str) -> Expr:
        """A comparison, or several joined by `and` and `or`."""
        key = self._prefix + key
        algebra = Algebra(key)
        value = self._single(text, key, algebra)
        if not is_condition(value):
            raise SpecError(f"{excerpt(text)} is no condition. Write one such as x1 < 1.", key)
        if isinstance(value, bool):
            value = Less(ZERO, ONE) if value else Less(ONE, ZERO)
        return self._kept(text, key, algebra, value)

    def _kept(self, text: str, key: str, algebra: Algebra, expression: Expr) -> Expr:
        reductions = tuple(algebra.lone_reductions)
        self.formulas[key] = Written(text, expression, reductions, algebra.doubtful_comma)
        return expression

    def _single(self, text: str, key: str, algebra: Algebra) -> Value:
        try:
            value = parse(text, self.names, algebra)
        except SpecError as error:
            raise SpecError(str(error), key) from None
        if isinstance(value, list):
            raise SpecError(
                f"{excerpt(text)} has a value for each of the {len(value)} components of x. "
                "Name one component, or reduce x with mean, sum, norm, min or max.",
                key,
            )
        return value
