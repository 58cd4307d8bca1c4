"""Whether a problem's formulas leave room for a feature that only much finer steps would show.

Such are a narrow well or pulse, a fast wave, a near pole, a thin window, and a turn that coarse
steps pump up. Each needs a function, a division, a comparison or a loop of feedback. Sums and
products of low powers have none of them: they vary only on the scale of the state itself.
"""

import sympy
from sympy.utilities.iterables import strongly_connected_components

from mlmc_cli.engine.symbolic import (
    TIME,
    Clipped,
    Expr,
    Maximum,
    Minimum,
    Shared,
    evaluate,
    parts,
    variables,
)
from mlmc_cli.expressions.sets import is_affine, margin
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Sde

_MOST_DEGREE = 3.0


def may_hide_features(problem: Problem) -> bool:
    sde, rule = problem.sde, problem.functional.stopping
    if any(jump.when is not None for jump in sde.jumps) or _has_feedback(sde):
        return True
    met = [*problem.along_the_path, *(new for jump in sde.jumps for new in jump.updates.values())]
    if rule:
        gap = margin(rule.domain)  # between flat faces there is no slit and no island
        faces = gap.args if isinstance(gap, Minimum) else [gap]
        if not all(map(is_affine, faces)):
            return True
        at_exit = problem.functional.payout.xreplace({TIME: sympy.Symbol("exit time")})
        met = [*(each for each in met if each != rule.domain), *faces, at_exit]
    return not all(_degree(each) <= _MOST_DEGREE for each in met)


def has_plain_jumps(problem: Problem) -> bool:
    """Whether nothing but the noise decides a jump's size, so that none can be huge by chance."""
    sde = problem.sde
    is_dated = all(jump.times and not (jump.normals or jump.uniforms) for jump in sde.jumps)
    # Powers would multiply from date to date.
    is_linear = all(_degree(new) <= 1 for jump in sde.jumps for new in jump.updates.values())
    return is_dated and is_linear and not sde.random_start and not may_hide_features(problem)


def _has_feedback(sde: Sde) -> bool:
    if any(parts(each, Shared) for each in sde.coefficients):
        return True  # most likely, and the graph of a million edges would be slow to search
    edges = [(x, y) for x, inputs in sde.inputs.items() for y in inputs if y in sde.inputs]
    return any(len(loop) > 1 for loop in strongly_connected_components((sde.state, edges)))


def _degree(node: Expr) -> float:
    """Infinite for anything but sums and products of positive powers of the state."""
    if not variables(node):
        return 0.0
    if node.is_Symbol:
        return float("inf") if node == TIME else 1.0
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)(map(_degree, node.args))
    base = node.args[0]
    if node.is_Pow and not variables(node.exp) and (power := float(evaluate(node.exp))) > 0:
        is_whole = power.is_integer() or not isinstance(base, sympy.Add)
        return power * _degree(base) if is_whole else float("inf")
    if isinstance(node, Clipped) or (isinstance(node, Maximum) and 0 in node.args):
        guarded = [each for each in node.args if each != 0]
        is_component = len(guarded) == 1 and guarded[0].is_Symbol
        return _degree(guarded[0]) if is_component else float("inf")
    return float("inf")
