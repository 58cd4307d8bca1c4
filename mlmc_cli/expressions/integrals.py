"""The running integral of a function of time, as a table."""

from functools import lru_cache

import numpy as np

from mlmc_cli.engine.functions import knots_of
from mlmc_cli.engine.symbolic import TIME, Cell, Expr, evaluate, variables
from mlmc_cli.expressions.tables import Table

_CELLS, _POINTS_IN_A_CELL = 4096, 64  # the midpoint rule then errs by 2e-6 across a step of 1
_MOST_POINTS = 1 << 22


@lru_cache(maxsize=16)
def running_integral(function: Expr, horizon: float) -> Table:
    """∫ function dt from 0 up to each time. Every point of a table in it is the edge of a cell."""
    even = np.linspace(0, horizon, _CELLS + 1)
    edges = [even]
    for cell in function.atoms(Cell):
        axis, argument = cell.args
        arguments = evaluate(argument, {TIME: even}) if variables(argument) else 0 * even
        order = np.argsort(arguments)
        edges.append(np.interp(knots_of(axis.numbers), arguments[order], even[order]))
    times = np.unique(np.concatenate(edges))
    widths = np.diff(times)
    count = int(np.clip(_MOST_POINTS // len(widths), 1, _POINTS_IN_A_CELL))
    midpoints = times[:-1] + widths * (np.arange(count)[:, None] + 0.5) / count
    areas = widths * evaluate(function, {TIME: midpoints}).mean(axis=0)
    return Table("integrated_rate", [times], np.append(0, np.cumsum(areas)), "linear")
