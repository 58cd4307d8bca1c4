"""What a rule looks at, and the functions of it that its regression takes.

The *coordinates* are the few quantities that decide the value of going on, with the most telling
first. The features are quadratic splines of each, and products between them.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import sympy

from mlmc_cli.engine.symbolic import (
    TIME,
    Expr,
    Extremum,
    Maximum,
    Minimum,
    Symbol,
    parts,
    variables,
)
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes import Exercise

RICHEST = 3
_MOST_SORTED, _MOST_COORDINATES = 5, 28
# By richness: the knots of a lone coordinate, of the first of several and of each other one, and
# how many coordinates get a spline. The rest enter only in products with the first.
_KNOTS_ALONE, _KNOTS_OF_FIRST, _KNOTS_OF_OTHERS = (10, 16, 24, 36), (6, 9, 12, 18), (2, 4, 5, 7)
_SPLINED = 3, 5, 6, 7


def _varying(expression: Expr) -> set[Symbol]:
    return variables(expression) - {TIME}


def coordinates_of(exercise: Exercise, sde: Sde) -> tuple[dict[Symbol, Expr], list[Expr]]:
    """Named values, and the coordinates in terms of them, the state and the payoff's memory.

    For a payoff on the best of several prices, they begin with the best and its leads over the
    next ones. Otherwise they begin with what the payoff is a function of.
    """
    gain, own = exercise.gain, exercise.own
    extremes = sorted(parts(gain, Extremum), key=sympy.default_sort_key)
    rivals = {node: [each for each in node.args if _varying(each)] for node in extremes}
    widest = max(rivals, key=lambda node: len(rivals[node]), default=None)
    named: dict[Symbol, Expr] = {}
    if widest is not None and len(rivals[widest]) > 1 and len(_varying(widest)) > 1:
        side = 1 if isinstance(widest, Maximum) else -1
        best, *others = _largest([side * each for each in rivals[widest]], named)
        leading = [best, *(best - each for each in others)]
    else:
        inner = max((own[0] for own in rivals.values() if own), key=_count, default=gain)
        leading = [inner] if _count(inner) > 1 else sorted(_varying(inner), key=str)
    kept = [*own.memory, *(watch.summary for watch in own.watches)]
    read = [gain, *own.on_dates.values(), *(watch.underlying for watch in own.watches)]
    # The discount so far only scales the value, and its rate is among the others.
    state = sde.upstream(*read, exercise.factor) - _varying(exercise.factor)
    rest = sorted([*kept, *sorted(state, key=str)], key=lambda x: x not in _varying(gain))
    return named, list(dict.fromkeys([*leading, *rest]))[:_MOST_COORDINATES]


def _count(expression: Expr) -> int:
    return len(_varying(expression))


def _largest(values: Sequence[Expr], named: dict[Symbol, Expr]) -> list[Expr]:
    """The few largest, in order, by insertion. Each step is named, so no formula grows."""

    def name(value: Expr) -> Symbol:
        named[symbol := sympy.Symbol(f"sorted{len(named):04}")] = value
        return symbol

    found: list[Expr] = []
    for value in values:
        for place, held in enumerate(found):
            found[place], value = name(Maximum(held, value)), name(Minimum(held, value))
        found = [*found, value][:_MOST_SORTED]
    return found


class Basis(NamedTuple):
    """The features of so many coordinates. After those comes the payoff's value, as one more."""

    coordinates: int
    richness: int

    @property
    def knots(self) -> list[int]:
        """How many each coordinate with a spline has."""
        splined = min(self.coordinates, _SPLINED[self.richness])
        first = (_KNOTS_ALONE if splined == 1 else _KNOTS_OF_FIRST)[self.richness]
        return [first, *[_KNOTS_OF_OTHERS[self.richness]] * (splined - 1)][:splined]

    def features(
        self, z: Sequence[Any], knots: Sequence[Any], positive_part: Callable[[Any], Any]
    ) -> Iterator[Any]:
        """All but the constant one. The arguments may be arrays or formulas."""
        places = iter(knots)
        hinges = [
            [positive_part(z[n] - next(places)) ** 2 for _ in range(count)]
            for n, count in enumerate(self.knots)
        ]
        splined, rest = z[: len(hinges)], z[len(hinges) : -1]
        yield from z
        yield from (hinge for own in hinges for hinge in own)
        yield from (a * b for a, b in combinations_with_replacement(splined, 2))
        yield from (z[0] * each for each in rest)
        for other in splined[1:]:
            yield from (other * each for each in (z[-1], z[0] ** 2, *hinges[0][::2]))
            yield z[0] * other**2
        if self.richness:
            yield from (z[0] * a * b for a, b in combinations(splined[1:], 2))
            yield from (z[0] * hinge for own in hinges[1:3] for hinge in own)
        for own in hinges[1 : self.richness]:
            yield from (a * b for a in hinges[0][::3] for b in own[::2])

    @property
    def size(self) -> int:
        ones = [1.0] * (self.coordinates + 1 + sum(self.knots))
        return 1 + len(list(self.features(ones[: self.coordinates + 1], ones, abs)))
