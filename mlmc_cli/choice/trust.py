"""Which problems lie inside a theory that is known in full, and so need no audit."""

import sympy

from mlmc_cli.engine.symbolic import TIME, Absolute, Condition, Extremum
from mlmc_cli.problems.problem import Problem
from mlmc_cli.statement.schema import Statement


def inside_theory(spec: Statement, problem: Problem) -> bool:
    """True for a built-in model with constant numbers, under a contract on straight pieces."""
    if not (spec.sde.built_in() and spec.payoff.built_in()) or problem.sde.formulas:
        return False
    for written in problem.formulas.values():
        nodes = written.expression.atoms(sympy.Function, sympy.Pow)
        straight = all(isinstance(node, Absolute | Condition | Extremum) for node in nodes)
        if not straight or written.expression.has(TIME):
            return False
    return spec.payoff.name not in ("path", "european", "stationary")
