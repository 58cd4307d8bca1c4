"""Warnings about paths that leave the range of a table."""

import numpy as np

from mlmc_cli.analysis.survey import Survey
from mlmc_cli.engine.functions import knots_of
from mlmc_cli.engine.symbolic import TIME, Argument, Cell, StepItem

_OFTEN = 0.1  # of the paths
_BEYOND = 0.01  # of the table's range


def range_warnings(survey: Survey) -> list[str]:
    expressions = [written.expression for written in survey.problem.formulas.values()]
    on_the_way = {cell for each in survey.problem.along_the_path for cell in each.atoms(Cell)}
    stepped = {
        cell for each in expressions for item in each.atoms(StepItem) for cell in item.atoms(Cell)
    }
    warnings, state = {}, {*survey.problem.sde.state, TIME}
    for cell in sorted({cell for each in expressions for cell in each.atoms(Cell)}, key=str):
        axis, argument = cell.args
        if not argument.free_symbols <= state | argument.atoms(Argument):
            continue  # it reads a memory or a draw, which the survey does not have
        low, high = knots_of(axis.numbers)[[0, -1]]
        margin, values = _BEYOND * (high - low), survey.values(argument)
        values = values if cell in on_the_way else values[-1:]
        # The last value of a table of steps is meant to hold from its knot on.
        outside = (values < low - margin) | ((values > high + margin) & (cell not in stepped))
        if (share := float(np.mean(outside.any(axis=0)))) >= _OFTEN:
            name = axis.name.split()[1]
            warnings[name] = (
                f"tables.{name}: About {share:.0%} of the paths leave its range, "
                f"{low:g} to {high:g}, and get the value of the nearest end. Extend the "
                "table, or check its units."
            )
    return list(warnings.values())
