"""A run under early exercise, whose value is the midpoint of a lower and an upper bound.

The lower bound is an ordinary run of the payoff under a rule, with its levels of time steps. The
upper one adds the rule's gap.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.moments import Array
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.studies.base import SdeSource, SpecSource, of_equation
from mlmc_cli.studies.exercise.search import Found, Search
from mlmc_cli.studies.exercise.slopes import moved_by_rule, rules_for_a_slope
from mlmc_cli.studies.solving.tolerances import Tolerance
from mlmc_cli.studies.values import SpecRun
from mlmc_cli.transforms.exercise.features import RICHEST

_MOST_ATTEMPTS = 4
_MOST_FOR_THE_RULE = 0.85  # of eps
_USUAL_SHARE_OF_SPREAD = 1 / 300  # for the rule's eps, where no mean is asked for
_USUAL_SLOPE = 0.3  # of the spread, over a number's scale
_MOST_GRID_BIAS = 4.0  # times eps, on the gap's grid. A rule that is so far off loses little
_FOR_A_SLOPE = 0.35  # of its eps, for the mistakes of its rule
_FOR_THE_RULE = 0.5  # of a budget
_NEAR = 2.0  # a search for an eps within this factor of the true one will do
_AT_A_TIE = (
    "stopping at once is worth about as much as going on, and the value has a kink where they are "
    "equal. Move the start a little."
)


def needs_a_rule(case: AnyStated) -> bool:
    return (
        isinstance(case, Case) and bool(case.problem.functional.exercise) and not case.method.rule
    )


def with_a_rule(given: SpecSource) -> SpecSource:
    """For a study of levels, which is then of the lower bound."""
    if not needs_a_rule(given.hierarchy):
        return given
    source = of_equation(given, "Early exercise")
    search = Search(source.of(source.hierarchy.by([])))
    rule = search.found(_usual_eps(search)).rule
    return source.of(source.hierarchy.with_method(rule=rule))


def _usual_eps(search: Search) -> float:
    return _USUAL_SHARE_OF_SPREAD * (search.first.spread or abs(search.first.value) or 1.0)


class _Aim(NamedTuple):
    """What one attempt asks of its rule and of its run."""

    eps: float  # in the value's own units, also for a derivative
    level: int  # of the pilot's grid
    least: int = 1  # richness, for a derivative, which also needs a poorer rule
    squeeze: float = 1.0  # on the share of eps that the run is given


class _Attempt(NamedTuple):
    run: SpecRun  # of the value between its bounds
    lower: SpecRun
    found: Found
    eps: float  # that the run has turned out to need, since a share of the value may be asked for
    moved: float  # by a second rule, as a share of a derivative's tolerance
    work: float  # all but the search's


def between_bounds(
    given: SpecSource, tolerance: Tolerance, run_to: Callable[[SpecSource, Tolerance], SpecRun]
) -> SpecRun:
    """`run_to` gives an audited run of a case that has its rule."""
    source = of_equation(given, "Early exercise")
    case = source.hierarchy
    search = Search(source.of(case.by([])) if case.method.derivative else source)
    aim: _Aim | None = _Aim(_first_eps(source, search, tolerance), search.level)
    attempts: list[_Attempt] = []
    while aim and len(attempts) < _MOST_ATTEMPTS:
        search.level = aim.level
        attempts.append(_attempt(source, search, aim, tolerance, run_to))
        aim = None if tolerance.goal.budget else _next_aim(aim, attempts[-1], search.gap_step)
    run = attempts[-1].run
    if aim and aim.level > search.level:
        run = run.doubted("the rule needs finer steps than were tried. Give a smaller levels.h0.")
    work = search.work + sum(each.work for each in attempts)
    return replace(run, abandoned=work - run.assessment.spent)


def _attempt(
    source: SdeSource,
    search: Search,
    aim: _Aim,
    tolerance: Tolerance,
    run_to: Callable[[SpecSource, Tolerance], SpecRun],
) -> _Attempt:
    case, budget = source.hierarchy, tolerance.goal.budget
    derivative = case.method.derivative
    unit = derivative.unit if derivative else 1.0
    if derivative:
        found, poorer, work = rules_for_a_slope(source, aim.level, aim.eps, aim.least)
    else:
        found, work = search.found(aim.eps), 0.0
    share = 1.0 if _is_open(found, aim) else _left_for_the_run(found.error / aim.eps, case)
    share *= aim.squeeze
    asked = tolerance.times(share)
    if budget:
        asked = Tolerance(Goal(budget=max(budget - search.work, (1 - _FOR_THE_RULE) * budget)))
    lower = run_to(source.of(case.with_method(rule=found.rule)), asked)
    moved, more = moved_by_rule(lower, poorer) if derivative else (np.zeros(1), 0.0)

    tolerances = (
        np.full(len(lower.values), lower.eps) if lower.tolerances is None else lower.tolerances
    )
    tolerances = tolerances / (1.0 if budget else share)
    bounded = tolerances[_has_the_gap(lower)]
    eps = unit * float(bounded.min()) if len(bounded) and bounded.min() > 0 else aim.eps
    unseen = found.gap.unseen if found.gap.unseen > _NEAR * eps else 0.0
    run = _widened(
        lower, found, (found.error + unseen) / unit + moved, None if budget else tolerances
    )
    if run.failure and not lower.failure:
        run = replace(run, failure=_why_open(found, unseen, bool(derivative)))
    if derivative and found.trained.margin < found.width:
        run = run.doubted(_AT_A_TIE)
    work += more + lower.assessment.spent + lower.abandoned
    return _Attempt(run, lower, found, eps, float(moved.max()) * unit / eps, work)


def _is_open(found: Found, aim: _Aim) -> bool:
    return found.error > _MOST_FOR_THE_RULE * aim.eps


def _next_aim(aim: _Aim, last: _Attempt, gap_step: float) -> _Aim | None:
    """What to try next, or None if the last attempt is as good as any can be."""
    failure, derivative = last.run.failure, last.lower.hierarchy.spec.derivative
    if last.lower.failure or failure == _AT_A_TIE:
        return None
    if last.eps < aim.eps / _NEAR or (failure and not 0.8 < last.eps / aim.eps < 1.25):
        return aim._replace(eps=last.eps)  # the pilot has misjudged the value's size
    if _is_open(last.found, aim) or last.found.gap.unseen > _NEAR * last.eps:
        return None
    tolerance = last.run.eps if derivative else aim.eps
    if _grid_bias(last.lower, gap_step) > _MOST_GRID_BIAS * tolerance:
        return aim._replace(level=aim.level + 2)
    if failure and last.moved > 1 / 4 and last.found.rule.richness < RICHEST:
        return aim._replace(least=last.found.rule.richness + 1)
    return aim._replace(squeeze=0.75 * aim.squeeze) if failure else None


def _has_the_gap(run: SpecRun) -> NDArray[np.bool_]:
    """The rows in whose error the gap counts. Other statistics are those of the rule."""
    case = run.hierarchy
    is_mean = [row.get("statistic", "mean") == "mean" for row in case.outputs]
    return np.array(is_mean) | bool(case.spec.derivative)


def _counts_in(case: AnyStated) -> bool:
    """Whether the gap is part of some row's error."""
    return "mean" in case.spec.statistics or bool(case.spec.derivative)


def _first_eps(source: SdeSource, search: Search, tolerance: Tolerance) -> float:
    """The error that the value may have, as far as the pilot tells."""
    case, goal, pilot = source.hierarchy, tolerance.goal, search.first
    if goal.budget:
        paths = _FOR_THE_RULE * goal.budget / source.effort(0)
        return max(3 * pilot.spread / math.sqrt(paths), _usual_eps(search) / 100)
    if derivative := case.method.derivative:
        return max(
            goal.eps * derivative.unit, goal.rtol * _USUAL_SLOPE * pilot.spread
        ) or _usual_eps(search)
    eps = max(goal.eps, goal.rtol * abs(pilot.value))
    return eps if eps and _counts_in(case) else _usual_eps(search)


def _left_for_the_run(share: float, case: AnyStated) -> float:
    """Of eps. The run's own bias adds to the rule's error, and is seldom over half of its eps."""
    if not _counts_in(case):
        return 1.0
    share = max(share, _FOR_A_SLOPE) if case.spec.derivative else share
    bias = 0.0 if case.ladder.exact and not case.spec.derivative else 0.5
    return math.sqrt(1 - share**2 * (1 - bias**2)) - bias * share


def _grid_bias(run: SpecRun, step: float) -> float:
    """How far the value on a grid with that step lies from the limit."""
    state, case = run.assessment, run.hierarchy
    if case.ladder.exact or case.trials:
        return 0.0
    finer = [level for level in range(1, state.finest + 1) if case.h(level) < step * (1 - 1e-9)]
    if finer[:1] == [1] and case.h(0) < step / 3:  # the run has found that grid of no use
        return math.inf
    return float(np.abs(state.means[finer].sum(axis=0)).max())


def _widened(run: SpecRun, found: Found, error: Array, tolerances: Array | None) -> SpecRun:
    """The run of the lower bound, as one of the value. Under a budget it has no `tolerances`."""
    state, has_gap = run.assessment, _has_the_gap(run)
    has_bounds = has_gap & (not run.hierarchy.spec.derivative)
    shifts = has_bounds * (found.spacing.gain + found.width / 2)
    means = np.vstack([state.means[:1] + shifts, state.means[1:]])
    state = replace(state, means=means, bias=state.bias + has_gap * error)
    errors = np.sqrt(state.squared_error)
    tolerances = errors if tolerances is None else tolerances
    passed = run.passed & (errors <= tolerances)
    ends = [
        {"lower": value - found.width / 2, "upper": value + found.width / 2}
        if is_bounded
        else {"lower": None, "upper": None}
        for value, is_bounded in zip(means.sum(axis=0), has_bounds, strict=True)
    ]
    failure = run.failure or ("" if passed.all() else "the gap is open")
    run = replace(run, assessment=state, passed=passed, failure=failure, columns=ends)
    return replace(run, eps=float(tolerances.min()), tolerances=tolerances)


def _why_open(found: Found, unseen: float, is_slope: bool) -> str:
    if unseen > found.error:
        return (
            "the paths on which the holder has a choice are too rare for the dual bound to show "
            f"what the rule loses, unless that is over {unseen:.2g}. The value is a lower bound. "
            "Choose a larger eps."
        )
    if is_slope:
        return (
            "the derivative still depends on the rule for stopping, or on the number of dates. "
            "Choose a larger eps."
        )
    if found.spacing.doubt > found.width / 2:
        return (
            f"the value still grows with the number of dates, at {found.rule.count:,} of them, and "
            f"what is left is known only to about {found.spacing.doubt:.2g}. Choose a larger eps, "
            "or list the dates."
        )
    return (
        f"the best rule that was found leaves a gap of {found.width:.2g} ± {found.gap.error:.2g} "
        "between the two bounds. The interval holds both of them. Choose a larger eps."
    )
