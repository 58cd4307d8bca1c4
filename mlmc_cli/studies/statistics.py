"""Runs the driver for a spec's statistics, from better and better trial values."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import Run, drive
from mlmc_cli.driver.restarts import with_restarts
from mlmc_cli.errors import NumericalError, SpecError
from mlmc_cli.problems.payoffs.stationary import EARLY
from mlmc_cli.spec.schema import Spec
from mlmc_cli.statement.statistics import kind_and_level
from mlmc_cli.statistics.linearised import SIDES, Trial
from mlmc_cli.statistics.trials import Measured, Outcome, first_trial, outcome_of
from mlmc_cli.studies.findings import SdeSource
from mlmc_cli.studies.settling import lengthened, settled

_STAGE = 4.0  # the tolerance falls by this factor from one trial to the next
_MOST_STAGES, _MOST_REPEATS = 24, 6
_FIRST_OUTCOMES, _MOST_OUTCOMES = 4096, 4e6
_FOR_THE_REST = 0.94  # of the tolerance, beside the bias of a trial
_ON_REPEAT = 0.93
_MOST_ROWS = 20_000

SdeRun = Run[Case[Spec]]


def needs_trials(case: Case[Spec], goal: Goal) -> bool:
    """Whether the rows are anything but plain means with one tolerance."""
    named = goal.rtol and case.problem.functional.outputs
    own = "statistics" in case.spec.model_fields_set or case.spec.payoff.finds_its_horizon
    return bool(named or own) and not case.problem.functional.thresholds


def _rows(case: Case[Spec]) -> list[Trial]:
    """For each output, within that each statistic, and within that each time."""
    functional = case.problem.functional
    times, rows = max(len(functional.times), 1), []
    for first in range(0, len(functional.output_names), times):
        own = list(range(first, first + times))
        for kind, level in map(kind_and_level, case.spec.statistics):
            if case.spec.payoff.finds_its_horizon:
                rows.append(Trial(kind, level, own[EARLY:], own[:EARLY]))
            else:
                rows += [Trial(kind, level, [n]) for n in own]
    if len(rows) > _MOST_ROWS:
        raise SpecError(
            f"With the outputs and times they give over {_MOST_ROWS:,} rows, the limit.",
            "statistics",
        )
    return rows


def _tolerances(case: Case[Spec], goal: Goal, values: Sequence[float]) -> list[float]:
    """A relative one is a share of the largest value over the times of one output and statistic."""
    times = 1 if case.spec.payoff.finds_its_horizon else max(len(case.problem.functional.times), 1)
    sizes = np.abs(np.reshape(values, (-1, times))).max(axis=1).repeat(times)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    return list(np.maximum(goal.eps, goal.rtol * sizes))


def _first_trials(source: SdeSource, goal: Goal) -> tuple[SdeSource, list[Trial], float]:
    scouted, pilot = with_restarts(source, lambda own, tallies, _: (own, tallies), "trial")
    source, level = source.of(scouted.hierarchy), len(pilot) - 1
    rows = _rows(source.hierarchy)
    wanted = max(_FIRST_OUTCOMES, *(50 / min(t.level, 1 - t.level) for t in rows if t.level), 0)
    work = min(2e7, goal.budget / 20 or math.inf)
    most = min(work / source.effort(level), _MOST_OUTCOMES / len(source.hierarchy.outputs))
    outcomes, work = source.hierarchy.outcomes(
        level, int(max(min(wanted, most), 256)), source.backend
    )
    outcomes = outcomes[:, np.isfinite(outcomes).all(axis=0)]
    if not outcomes.size:
        raise NumericalError(f"No path gave a finite number. {source.hierarchy.explain_failure()}")
    trials = [first_trial(t, outcomes[list(t.outputs)].ravel(), goal.eps) for t in rows]
    return source, trials, work + sum(tally.cost.effort for tally in pilot)


def _outcomes(run: SdeRun, tolerances: Sequence[float]) -> list[Outcome]:
    state, found = run.assessment, []
    sides = {}
    for name in SIDES:
        if moments := [tally.moments[name] for tally in run.tallies if name in tally.moments]:
            sides[name] = (
                np.sum([m.mean for m in moments], axis=0),
                np.sqrt(sum(m.mean_se**2 for m in moments)),
            )
    for n, (trial, tolerance) in enumerate(
        zip(run.hierarchy.method.trials, tolerances, strict=True)
    ):
        step = Measured(
            run.values[n] / trial.scale, math.sqrt(state.sampling_variance[n]) / trial.scale
        )
        own = {
            name: Measured(float(means[n]), float(errors[n]))
            for name, (means, errors) in sides.items()
        }
        outcome = outcome_of(trial, step, own, tolerance)
        if start := own.get("start"):
            left = max(abs(start.mean) - 2 * start.error, 0) * outcome.factor
            problem = _UNSETTLED if left > 0.35 * tolerance else outcome.problem
            outcome = outcome._replace(bias=math.hypot(outcome.bias, left), problem=problem)
        found.append(outcome)
    return found


_UNSETTLED = "still depends on the start"


def solved(source: SdeSource, goal: Goal, purpose: str) -> SdeRun:
    """A run whose outputs are the statistics themselves, with all errors in their own units."""
    if source.hierarchy.method.derivative:
        return _derivative(source, goal, purpose)
    spent, audit_work, failure = 0.0, 0.0, ""
    if source.hierarchy.spec.payoff.finds_its_horizon:
        source, audit_work, failure = settled(source)
    if source.hierarchy.problem.known_value is not None:
        return _known(source, purpose)
    source, trials, spent = _first_trials(source, goal)
    values = [trial.offset for trial in trials]
    linear = all(trial.kind == "mean" and not trial.earlier for trial in trials) and not goal.rtol
    looseness, repeats = 1.0 if linear or goal.budget else _STAGE**2, 0
    for stage in range(_MOST_STAGES):
        tolerances = (
            _tolerances(source.hierarchy, goal, values) if not goal.budget else [1.0] * len(trials)
        )
        least, final = min(tolerances), looseness == 1
        scaled = tuple(
            t._replace(scale=least / own) for t, own in zip(trials, tolerances, strict=True)
        )
        # A repeat at the same aim would draw the same samples, and miss in the same way.
        share = (1 if linear else _FOR_THE_REST) * _ON_REPEAT**repeats
        aim = Goal(least * looseness * share, 0 if final else 0.05)
        if goal.budget:
            aim = Goal(
                budget=max((goal.budget - spent - audit_work) * (1 if stage or linear else 0.1), 1)
            )
            final = bool(stage) or linear
        if failure:  # a rough value is all that is worth having
            aim, final = Goal(budget=1e7), True
        own = source.of(source.hierarchy.with_method(trials=scaled))
        run = drive(own, aim, purpose if final else f"{purpose}, trial {stage}", audited=True)
        audit_work += run.audit_work
        if goal.budget:
            tolerances = [run.eps] * len(trials)
        outcomes = _outcomes(run, [each * looseness for each in tolerances])
        values, problems = [each.value for each in outcomes], [each.problem for each in outcomes]
        if not goal.budget:
            tolerances = _tolerances(source.hierarchy, goal, values)
        result = _in_own_units(
            replace(run, abandoned=run.abandoned + spent, audit_work=audit_work),
            outcomes,
            tolerances,
        )
        within = goal.budget or (result.assessment.squared_error <= np.square(tolerances)).all()
        if failure or (run.failure and final):
            return replace(result, failure=failure or run.failure)
        if within and not any(problems) and not run.failure and final:
            return result
        if (repeats := repeats + final) > _MOST_REPEATS or (goal.budget and final):
            break
        spent += run.assessment.spent + run.abandoned
        trials = [each.trial for each in outcomes]
        source = source.of(run.hierarchy.with_method(trials=(), shifts=None))
        if _UNSETTLED in problems:
            source = lengthened(source)
        if not any(problems) or stage % 6 == 5:
            looseness = max(looseness / _STAGE, 1.0)
    return replace(result, failure=_why(result, problems))


def _why(run: SdeRun, problems: Sequence[str]) -> str:
    worst = next((n for n, problem in enumerate(problems) if problem), 0)
    name = run.hierarchy.outputs[worst].get("statistic", "value")
    return f"the {name} {problems[worst] or 'is not within its tolerance'}. Try a larger eps."


def _in_own_units(run: SdeRun, outcomes: Sequence[Outcome], tolerances: Sequence[float]) -> SdeRun:
    state, trials = run.assessment, run.hierarchy.method.trials
    factors = np.array(
        [each.factor / trial.scale for each, trial in zip(outcomes, trials, strict=True)]
    )
    means = state.means * factors
    means[0] += [each.value for each in outcomes] - means.sum(axis=0)
    state = replace(
        state,
        means=means,
        variances=state.variances * factors**2,
        seen_variances=state.seen_variances * factors**2,
        bias=np.hypot(state.bias * factors, [each.bias for each in outcomes]),
    )
    spreads = np.array([trial.kind in ("variance", "sd") for trial in trials])
    low, high = run.hierarchy.problem.possible_values
    possible = np.where(spreads, 0, low), np.where(spreads, np.inf, high)
    return replace(run, assessment=state, tolerances=np.array(tolerances), possible=possible)


def _known(source: SdeSource, purpose: str) -> SdeRun:
    """Every path pays the same, so each statistic is that number or 0."""
    run, rows = drive(source, Goal(1.0), purpose), _rows(source.hierarchy)
    values = [0.0 if row.kind in ("variance", "sd") else float(run.values[0]) for row in rows]
    named = source.of(source.hierarchy.with_method(trials=tuple(rows)))
    outcomes = [Outcome(value, 1.0, 0.0, row) for value, row in zip(values, rows, strict=True)]
    return _in_own_units(replace(run, source=named), outcomes, [0.0] * len(rows))


def _derivative(source: SdeSource, goal: Goal, purpose: str) -> SdeRun:
    """The derivative of a statistic is that of its step, taken from a trial at the true value."""
    case = source.hierarchy
    assert case.method.derivative
    kinds = {row.kind for row in _rows(case)}
    if "quantile" in kinds or (kinds != {"mean"} and case.method.derivative.order > 1):
        raise SpecError(
            "A quantile has no derivative here, and only a mean has a second one. Use a sweep.",
            "statistics",
        )
    plain, unit = source.of(case.by([]).fastest), case.method.derivative.unit
    rough = Goal(rtol=1.0) if kinds == {"mean"} else Goal(0.15 * goal.eps * unit, 0.15 * goal.rtol)
    value = solved(
        plain, rough if any(rough) else Goal(budget=goal.budget / 4), f"{purpose}, value"
    )
    trials = tuple(
        each.trial._replace(scale=1.0)
        for each in _outcomes(value, list(value.tolerances if value.tolerances is not None else ()))
    )
    if case.spec.payoff.finds_its_horizon:  # a slope forgets the start more slowly than a value
        source = lengthened(source, 2 * value.hierarchy.problem.horizon)
    run = drive(source.of(source.hierarchy.with_method(trials=trials)), goal, purpose, audited=True)
    spent = value.assessment.spent + value.abandoned
    return replace(run, abandoned=run.abandoned + spent, failure=value.failure or run.failure)
