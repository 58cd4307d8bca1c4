"""Components that only jump by fixed fractions, such as a stock that is sold in tenths.

In floating point, ten additions of 0.1 fall short of 1, and a condition on 1 would then take an
eleventh jump. So such a component is put back on its lattice after each jump.
"""

import math
from fractions import Fraction
from functools import lru_cache

from mlmc_cli.engine.symbolic import Expr, Floor, Symbol, evaluate, parameter, variables
from mlmc_cli.problems.sde import Sde

_MOST_DENOMINATOR, _MOST_POINTS = 10_000, 1e6  # of one number; of the lattice, in a unit
_LEADING_BITS = 22  # of the spacing, which a count below 2^31 multiplies without rounding


def on_lattice(sde: Sde, x: Symbol, value: Expr) -> Expr:
    """A new value of the component, as the float that its fraction would be if it were typed."""
    if not (points := _points_per_unit(sde).get(x)):
        return value
    count = Floor(value * parameter(f"points_{x}", points) + 0.5)
    # No float is exactly 1/points, so it is given in two parts.
    scale = 2 ** (_LEADING_BITS + points.bit_length())
    leading = Fraction(scale // points, scale)
    rest = Fraction(1, points) - leading
    parts = parameter(f"spacing_{x}", float(leading)), parameter(f"spacing_rest_{x}", float(rest))
    return count * parts[0] + count * parts[1]


@lru_cache(maxsize=16)
def _points_per_unit(sde: Sde) -> dict[Symbol, int]:
    """For each component on a lattice that floats cannot hold, its points in a unit."""
    drawn = sde.random_start.values if sde.random_start else {}
    found = {}
    for x, start in zip(sde.state, sde.start.values(), strict=True):
        updates = [jump.updates[x] for jump in sde.jumps if x in jump.updates]
        steps = [update - x if update.has(x) else update for update in updates]
        if not steps or sde.moves(x) or x in drawn or any(map(variables, steps)):
            continue
        walls = filter(math.isfinite, sde.walls.get(x, ()))
        denominators = list(map(_denominator, [start, *walls, *map(evaluate, steps)]))
        points = math.lcm(*denominators)
        if points <= _MOST_POINTS and points & (points - 1):  # a power of two has no rounding
            found[x] = points
    return found


def _denominator(number: float) -> int:
    """That of the simple fraction which the number is, or 0 if it is none."""
    fraction = Fraction(float(number)).limit_denominator(_MOST_DENOMINATOR)
    return fraction.denominator if math.isclose(fraction, number, rel_tol=1e-15) else 0
