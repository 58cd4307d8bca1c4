"""The divisions, powers and logarithms in a formula that some states leave undefined."""

from collections.abc import Iterator

import sympy

from mlmc_cli.engine.symbolic import Clipped, Expr, Log, evaluate, parts, variables
from mlmc_cli.errors import excerpt
from mlmc_cli.expressions.bounds import bounds_of
from mlmc_cli.problems.problem import Problem

NEAR_A_POLE = 30.0  # times below a divisor's usual size


def partial_terms(expression: Expr) -> Iterator[Expr]:
    for node in parts(expression, sympy.Pow, Log):
        if variables(node.args[0]) and not (node.is_Pow and _is_always_defined(node)):
            yield node


def divides(term: Expr) -> bool:
    return bool(term.is_Pow and not variables(term.exp) and evaluate(term.exp) < 0)


def _is_always_defined(power: Expr) -> bool:
    if variables(power.exp):
        return False
    exponent = evaluate(power.exp)
    if bounds_of(power.base)[0] > 0:
        return True
    return bool(exponent > 0 and (exponent % 1 == 0 or isinstance(power.base, Clipped)))


def entry_in_words(key: str, problem: Problem) -> str:
    """The key with its formula, unless that would have to be cut."""
    text = problem.formulas[key].text
    return f"{key} = {excerpt(text)}" if text in excerpt(text) else key
