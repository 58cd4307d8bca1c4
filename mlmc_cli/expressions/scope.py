"""The names that an expression in a spec may use."""

from collections.abc import Mapping

from mlmc_cli.engine.symbolic import ONE, TIME, ZERO, Expr, Less
from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.algebra import Algebra, Value, is_condition
from mlmc_cli.expressions.parser import parse


class Scope:
    """Parses a section's expressions, and keeps them by key for later error messages."""

    def __init__(self, state: Mapping[str, Expr], parameters: Mapping[str, float]) -> None:
        components = list(state.values())
        whole = components if len(components) > 1 else components[0]
        self._names: dict[str, Value] = {"x": whole, "t": TIME, **parameters, **state}
        self.formulas: dict[str, tuple[str, Expr]] = {}

    def number(self, text: str, key: str) -> Expr:
        """An expression with a single value. `key` is the entry that it came from."""
        algebra = Algebra(key)
        expression = algebra.symbolic(self._single(text, key, algebra))
        self.formulas[key] = text, expression
        return expression

    def condition(self, text: str, key: str) -> Expr:
        """A comparison, or several joined by `and` and `or`."""
        value = self._single(text, key, Algebra(key))
        if not is_condition(value):
            raise SpecError(f"{excerpt(text)} is no condition. Write one such as x1 < 1.", key)
        if isinstance(value, bool):
            value = Less(ZERO, ONE) if value else Less(ONE, ZERO)
        self.formulas[key] = text, value
        return value

    def _single(self, text: str, key: str, algebra: Algebra) -> Value:
        try:
            value = parse(text, self._names, algebra)
        except SpecError as error:
            raise SpecError(str(error), key) from None
        if isinstance(value, list):
            raise SpecError(
                f"{excerpt(text)} has a value for each of the {len(value)} components of x. "
                "Name one component, or reduce x with mean, sum, norm, min or max.",
                key,
            )
        return value
