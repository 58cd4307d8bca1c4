"""The jumps, kinks, roots and poles that paths can reach in the coefficients, and their cost."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import (
    TIME,
    Absolute,
    And,
    Clipped,
    Expr,
    Extremum,
    Floor,
    Or,
    StepItem,
    Stepwise,
    evaluate,
    parts,
    variables,
)
from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.hierarchies.sde.analysis.partial_terms import NEAR_A_POLE
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.sde import Jump, Roughness, Sde

# Measured rates, and the worst of each kind. Jumps in the payoff halve the variance's rate.
_NOISE_JUMPS = Roughness(0.5, most_alpha=0.5, most_beta_for_jumps=0.25)
_ROOT = _POLE = Roughness(1.0, most_alpha=0.5, most_beta_for_jumps=0.5)
# The chance of stepping over a pole falls as a power of h that may be as low as the pole is weak.
_CROSSED_POLE = Roughness(
    0.25,
    most_alpha=0.25,
    most_beta_for_jumps=0.25,
    warning=(
        "Steps carry some paths across a point where a coefficient divides by zero. That bias "
        "falls very slowly, and may be above its estimate. If paths should keep to one side, give "
        "the component a wall there, as in sde.reflect: {y: [0, inf]}."
    ),
)
_DRIFT_JUMPS = Roughness(1.5, most_alpha=0.75, most_beta_for_jumps=0.75)
_NOISE_KINK = Roughness(1.5, most_alpha=1.0, most_beta_for_jumps=0.75)
_BEYOND_THE_SURVEY = 0.25  # of the paths' reach: a jump this much further still meets a few
_NEARLY_ZERO = 1e-3  # of a root's usual argument
_FEW_PATHS = 0.03  # of the survey, which are too few to tell
_LASTING = 0.7  # a quarter of the step leaves at most half of what is only the steps' error


def may_be_rough(sde: Sde) -> bool:
    nodes = (node for each in sde.coefficients for node in _rough_nodes(each))
    return not sde.roughness_known and any(True for _ in nodes)


def _rough_nodes(coefficient: Expr) -> Iterator[Expr]:
    for node in parts(coefficient, Stepwise, Extremum, Absolute, sympy.Pow):
        if node.is_Pow and (not variables(node.base) - {TIME} or _is_polynomial(node)):
            continue
        if variables(node) - {TIME}:
            yield node


def _exponent(power: Expr) -> float:
    return 0.5 if variables(power.exp) else float(evaluate(power.exp))


def _is_polynomial(power: Expr) -> bool:
    return _exponent(power) % 1 == 0 and _exponent(power) >= 0


def read_roughness(survey: Survey) -> Roughness | None:
    sde = survey.problem.sde
    found: list[Roughness | None] = []
    for coefficients, jump, kink in (
        (sde.drifts.values(), _DRIFT_JUMPS, None),
        (sde.noise_coefficients, _NOISE_JUMPS, _NOISE_KINK),
    ):
        nodes = {node: each for each in coefficients for node in _rough_nodes(each)}
        for node, coefficient in nodes.items():
            if node.is_Pow and _exponent(node) % 1 == 0:
                found.append(_pole(survey, node.base, coefficient))
            elif node.is_Pow:
                found += [_ROOT if _exponent(node) < 1 else kink] * _reaches_zero(survey, node.base)
            elif isinstance(node, Stepwise):
                found += [jump] * _switches(survey, node, _BEYOND_THE_SURVEY)
            else:
                found += [kink] * _switches(survey, node, 0.0)
    return min(filter(None, found), default=None)


def _reaches_zero(survey: Survey, base: Expr) -> bool:
    values = survey.seen(base)
    return bool(len(values) and values.min() <= _NEARLY_ZERO * np.median(values))


def _pole(survey: Survey, divisor: Expr, coefficient: Expr) -> Roughness | None:
    """The coefficient must grow by as much there, which sin(y)/y and y/(0.001 + y) do not."""
    gaps, sizes = survey.values(divisor), np.abs(survey.values(coefficient))
    if not (seen := np.isfinite(gaps + sizes)).any():
        return None
    near = seen & (NEAR_A_POLE * np.abs(gaps) < np.median(np.abs(gaps[seen])))
    if not (sizes[near] > NEAR_A_POLE * np.median(sizes[seen])).any():
        return None
    if survey.problem.sde.repelled - survey.problem.kept_positive:  # the pole is their exit
        return _CROSSED_POLE._replace(warning="")
    return _CROSSED_POLE if (gaps[1:] * gaps[:-1] < 0).any() else _POLE


def _switches(survey: Survey, node: Expr, beyond: float) -> bool:
    if isinstance(node, And | Or):
        return False  # its comparisons speak for it
    if isinstance(node, StepItem):
        return len(np.unique(survey.seen(node))) > 1
    if isinstance(node, Floor):
        middle = np.floor(
            np.median(np.append(survey.seen(node.args[0]), survey.problem.sde.at_start(node)))
        )
        gaps = [node.args[0] - middle, node.args[0] - middle - 1]
    else:
        gaps = [a - b for a, b in pairwise(node.args)] or [node.args[0]]
    for values in filter(len, map(survey.seen, gaps)):
        nearest = np.abs(values).min()
        if values.min() < 0 < values.max() or nearest <= beyond * (
            np.median(np.abs(values)) - nearest
        ):
            return True
    return False


def root_warnings(survey: Survey) -> list[str]:
    """For each root whose argument is negative on the equation's own paths, not just the steps'."""
    warnings, finer = [], cache(survey.finer)
    for key, written in survey.problem.formulas.items():
        for root in (
            sorted(parts(written.expression, Clipped), key=str) if key.startswith("sde.") else ()
        ):
            depth = _mean_depth(survey.seen(root.args[0]))
            if depth and _mean_depth(finer().seen(root.args[0])) > _LASTING * depth:
                share = np.mean((finer().values(root.args[0]) < 0).any(axis=0))
                if share > _FEW_PATHS:
                    warnings.append(
                        f"{key}: The root in {excerpt(written.text)} has a negative argument on "
                        f"about {share:.0%} of the paths, however small the step. It is taken as "
                        "0 there, and the value is that of the equation so read. If paths should "
                        "stay in range, change the model."
                    )
                    break
    return warnings


def _mean_depth(values: Array) -> float:
    return float(np.maximum(-values, 0).sum() / max(len(values), 1))


def refuse_negative_rates(survey: Survey, jumps: Sequence[Jump]) -> None:
    """Refuses a rate that the flow itself takes below zero, and not only its steps."""
    for jump in jumps:
        depth = _mean_depth(survey.seen(jump.rate)) if jump.rate is not None else 0.0
        if depth and _mean_depth((finer := survey.finer()).seen(jump.rate)) > _LASTING * depth:
            share = np.mean((finer.values(jump.rate) < 0).any(axis=0))
            if share > _FEW_PATHS and finer.follows(jump.trigger):
                raise SpecError(
                    f"The rate is negative on about {share:.0%} of the paths. If it should be 0 "
                    "there, write max(..., 0).",
                    jump.key,
                )
