"""A run under early exercise, whose value is the midpoint of a lower and an upper bound.

The lower bound is an ordinary run of the payoff under a rule, with its levels of time steps. The
upper one adds the rule's gap.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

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


def between_bounds(
    given: SpecSource, tolerance: Tolerance, run_to: Callable[[SpecSource, Tolerance], SpecRun]
) -> SpecRun:
    """`run_to` gives an audited run of a case that has its rule."""
    source = of_equation(given, "Early exercise")
    case = source.hierarchy
    search = Search(source.of(case.by([])) if case.method.derivative else source)
    derivative, budget = case.method.derivative, tolerance.goal.budget
    unit = derivative.unit if derivative else 1.0
    eps, room, least, spent = _first_eps(source, search, tolerance), 1.0, 1, 0.0
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        if derivative:
            found, poorer, work = rules_for_a_slope(source, search.level, eps, least)
        else:
            found, work = search.found(eps), 0.0
        is_open = found.error > _MOST_FOR_THE_RULE * eps and _counts_in(case)
        share = 1.0 if is_open else room * _left_for_the_run(found.error / eps, case)
        asked = tolerance.times(share)
        if budget:
            asked = Tolerance(Goal(budget=max(budget - search.work, (1 - _FOR_THE_RULE) * budget)))
        lower = run_to(source.of(case.with_method(rule=found.rule)), asked)
        moved, more = moved_by_rule(lower, poorer) if derivative else (np.zeros(1), 0.0)
        run = _widened(lower, found, found.error / unit + moved, 0.0 if budget else share)
        run = replace(run, abandoned=run.abandoned + search.work + work + more + spent)
        spent += lower.assessment.spent + lower.abandoned + more
        if attempt == _MOST_ATTEMPTS or lower.failure or budget:
            break
        if _grid_bias(lower, search.gap_step) * unit > _MOST_GRID_BIAS * eps and not is_open:
            search.level += 2
        elif not run.failure:
            break
        elif moved.max() > _eps_of(run) / 4 and found.rule.richness < RICHEST:
            least = found.rule.richness + 1
        elif abs(math.log(_eps_of(run) * unit / eps)) > 0.2:  # the pilot misjudged a share's size
            eps = _eps_of(run) * unit
        elif is_open:
            break
        else:
            room *= 0.75
    return run


def _counts_in(case: AnyStated) -> bool:
    """Whether the gap is part of some row's error. Other statistics are those of the rule."""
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


def _eps_of(run: SpecRun) -> float:
    assert run.tolerances is not None
    return float(run.tolerances[~run.passed].min())


def _grid_bias(run: SpecRun, step: float) -> float:
    """How far the value on a grid with that step lies from the limit."""
    state, case = run.assessment, run.hierarchy
    if case.ladder.exact or case.trials:
        return 0.0
    finer = [level for level in range(1, state.finest + 1) if case.h(level) < step * (1 - 1e-9)]
    if finer[:1] == [1] and case.h(0) < step / 3:  # the run has found that grid of no use
        return math.inf
    return float(np.abs(state.means[finer].sum(axis=0)).max())


def _widened(run: SpecRun, found: Found, error: Array, share: float) -> SpecRun:
    """The run of the lower bound, as one of the value. It had that `share` of the tolerances."""
    state, case = run.assessment, run.hierarchy
    is_mean = np.array([row.get("statistic", "mean") == "mean" for row in case.outputs])
    is_slope = bool(case.spec.derivative)
    shifts: Array = is_mean * (found.spacing.gain + found.width / 2) * (not is_slope)
    means = np.vstack([state.means[:1] + shifts, state.means[1:]])
    state = replace(state, means=means, bias=state.bias + (is_mean | is_slope) * error)
    errors, values = np.sqrt(state.squared_error), means.sum(axis=0)
    own = np.full(len(errors), run.eps) if run.tolerances is None else run.tolerances
    tolerances = own / share if share else np.maximum(own, errors)
    passed = run.passed & (errors <= tolerances)
    ends = [
        {"lower": value - found.width / 2, "upper": value + found.width / 2}
        if has_bounds and not is_slope
        else {"lower": None, "upper": None}
        for value, has_bounds in zip(values, is_mean, strict=True)
    ]
    return replace(
        run,
        assessment=state,
        eps=float(tolerances.min()),
        tolerances=tolerances,
        passed=passed,
        failure=run.failure or ("" if passed.all() else _why_open(found, is_slope)),
        columns=ends,
    )


def _why_open(found: Found, is_slope: bool) -> str:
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
        f"the best rule that was found leaves a gap of {found.width:.2g} between the two bounds. "
        "The interval holds both of them. Choose a larger eps."
    )
