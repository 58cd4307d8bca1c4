"""The jumps, kinks and roots of the coefficients that paths can reach, and what they cost."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np
import sympy

from mlmc_cli.choice.survey import Survey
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
    Stepwise,
    evaluate,
    variables,
)
from mlmc_cli.errors import excerpt
from mlmc_cli.problems.sde import Roughness, Sde

# Measured rates, and the worst of each kind. Jumps in the payoff halve the variance's rate.
_NOISE_JUMPS = Roughness(0.5, most_alpha=0.5, most_beta_for_jumps=0.25)
_ROOT = Roughness(1.0, most_alpha=0.5, most_beta_for_jumps=0.5)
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
    for node in coefficient.atoms(Stepwise, Extremum, Absolute, sympy.Pow):
        if node.is_Pow and (_exponent(node) % 1 == 0 or not variables(node.base) - {TIME}):
            continue
        if variables(node) - {TIME}:
            yield node


def _exponent(power: Expr) -> float:
    return 0.5 if variables(power.exp) else float(evaluate(power.exp))


def read_roughness(survey: Survey) -> Roughness | None:
    sde, found = survey.problem.sde, []
    for coefficients, jump, kink in (
        (sde.drifts.values(), _DRIFT_JUMPS, None),
        (sde.noise_coefficients, _NOISE_JUMPS, _NOISE_KINK),
    ):
        for node in {node for each in coefficients for node in _rough_nodes(each)}:
            if node.is_Pow:
                found += [_ROOT if _exponent(node) < 1 else kink] * _reaches_zero(survey, node.base)
            elif isinstance(node, Stepwise):
                found += [jump] * _switches(survey, node, _BEYOND_THE_SURVEY)
            else:
                found += [kink] * _switches(survey, node, 0.0)
    return min(filter(None, found), default=None)


def _reaches_zero(survey: Survey, base: Expr) -> bool:
    values = survey.seen(base)
    return bool(len(values) and values.min() <= _NEARLY_ZERO * np.median(values))


def _switches(survey: Survey, node: Expr, beyond: float) -> bool:
    if isinstance(node, And | Or):
        return False  # its comparisons speak for it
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
            sorted(written.expression.atoms(Clipped), key=str) if key.startswith("sde.") else ()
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
