"""Which problems lie inside a theory that is known in full, and so need no audit."""

import sympy

from mlmc_cli.engine.symbolic import TIME, Absolute, Condition, Extremum
from mlmc_cli.problems.problem import Problem
from mlmc_cli.statement.schema import Statement

_CONTRACTS = "asian", "barrier", "cdf", "digital", "exit_cdf", "exit_time", "lookback", "vanilla"


def inside_theory(spec: Statement, problem: Problem) -> bool:
    """True for a built-in model with constant numbers, under a contract on straight pieces.

    No such contract has a prize of the user's own choice, which could be both rare and large.
    """
    entries = spec.sde, spec.payoff, spec.scheme, spec.estimator
    if not all(each.built_in() for each in entries if each) or problem.sde.formulas:
        return False
    for key, written in problem.formulas.items():
        pieces = (
            Absolute | Extremum if key == "payoff.underlying" else Absolute | Condition | Extremum
        )
        nodes = written.expression.atoms(sympy.Function, sympy.Pow)
        if not all(isinstance(node, pieces) for node in nodes) or written.expression.has(TIME):
            return False
    return spec.payoff.name in _CONTRACTS and not getattr(spec.payoff, "rebate", 0)
