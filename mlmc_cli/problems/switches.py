"""The times at which a formula jumps, where its form shows them."""

from collections.abc import Iterable

from mlmc_cli.engine.functions import knots_of
from mlmc_cli.engine.symbolic import (
    TIME,
    And,
    Cell,
    Expr,
    Less,
    LessEqual,
    Or,
    StepItem,
    evaluate,
    variables,
)

_MOST_SWITCHES = 256  # each gives every path one more step


def switch_times(switches: Iterable[Expr], horizon: float) -> tuple[float, ...] | None:
    """The times up to the horizon between which these steps in t are constant.

    There is no answer unless each compares t with a number, or is a table of steps in t.
    """
    found: set[float] = set()
    for switch in switches:
        cell = switch.args[-1]
        if isinstance(switch, StepItem) and isinstance(cell, Cell) and cell.args[1] == TIME:
            found |= set(knots_of(cell.args[0].numbers).tolist())
        elif isinstance(switch, Less | LessEqual) and TIME in switch.args:
            (other,) = set(switch.args) - {TIME}
            if variables(other):
                return None
            found.add(float(evaluate(other)))
        elif not isinstance(switch, And | Or):  # those are made of comparisons, which come too
            return None
    within = sorted(time for time in found if 0 < time < horizon)
    return tuple(within) if len(within) <= _MOST_SWITCHES else None
