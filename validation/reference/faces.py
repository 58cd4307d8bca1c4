"""Splits a condition into single comparisons, so that a step can ask when each comes to hold."""

import ast
import functools
import itertools
from dataclasses import dataclass

import numpy as np

from validation.reference.expressions import parse


@dataclass(frozen=True)
class Face:
    """One comparison, which holds where the expression `margin` is above 0, or at 0 if closed."""

    margin: str
    is_closed: bool

    def holds(self, margin: np.ndarray) -> np.ndarray:
        """Tests the comparison, given the values of its margin."""
        return margin >= 0 if self.is_closed else margin > 0


@functools.lru_cache(maxsize=256)
def alternatives(condition: str) -> list[list[Face]]:
    """Gives lists of faces. The condition holds where all the faces of some list do."""
    return _split(parse(condition), negated=False)


def _split(node: ast.expr, negated: bool) -> list[list[Face]]:
    match node:
        case ast.UnaryOp(ast.Not(), inner):
            return _split(inner, not negated)
        case ast.BoolOp(sign, parts):
            split = [_split(part, negated) for part in parts]
            if isinstance(sign, ast.Or) != negated:
                return list(itertools.chain(*split))
            return [list(itertools.chain(*choice)) for choice in itertools.product(*split)]
        case ast.Compare(left, [sign], [right]):
            is_greater = isinstance(sign, ast.Gt | ast.GtE) != negated
            is_closed = isinstance(sign, ast.GtE | ast.LtE) != negated
            high, low = (left, right) if is_greater else (right, left)
            return [[Face(f"({ast.unparse(high)}) - ({ast.unparse(low)})", is_closed)]]
        case ast.Compare(left, signs, others):
            links = zip([left, *others], signs, others, strict=False)
            chain = [ast.Compare(first, [sign], [second]) for first, sign, second in links]
            return _split(ast.BoolOp(ast.And(), chain), negated)
    raise ValueError(f"{ast.unparse(node)} is not a condition.")
