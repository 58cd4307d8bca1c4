"""When a discounted path with no horizon may end."""

import math

from mlmc_cli.engine.symbolic import (
    ONE,
    Absolute,
    Expr,
    Less,
    Maximum,
    OrZero,
    parameter,
    variables,
)
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point

FADED = 1e-10  # far below any tolerance that could be reached, as a share of the payoff's size


def still_matters(problem: Problem, weight: Expr, point: Point) -> Expr:
    """1 while what a path could still earn counts, against what it could earn at the start.

    A source or a boundary value may grow nearly as fast as the discount falls, so the weight alone
    does not show that.
    """
    rule = problem.functional.stopping
    assert rule
    if problem.horizon < math.inf or rule.potential == 0:
        return ONE
    growths = []
    for name, paid in ("source", rule.source), ("boundary", problem.functional.payout):
        if variables(paid):
            size = parameter(f"per_{name}", 1 / _usual_size(problem, paid))
            growths.append(OrZero(Absolute(paid.xreplace(point))) * size)
    return Less(parameter("faded", FADED) ** 2, (weight * Maximum(ONE, *growths)) ** 2)


def _usual_size(problem: Problem, paid: Expr) -> float:
    size = abs(problem.sde.at_start(paid))
    return size if 0 < size < math.inf else 1.0
