"""Runs the driver in stages, from better and better trial values, until every row has settled."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

import numpy as np

from mlmc_cli.driver.goals import LOST_IN_ZERO, Goal
from mlmc_cli.driver.loop import Run, drive
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.source import Source
from mlmc_cli.errors import LimitError
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.studies.base import SdeSource
from mlmc_cli.studies.solving.settling import lengthened
from mlmc_cli.studies.solving.tolerances import Targets
from mlmc_cli.studies.values import SpecRun
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import Measured, Outcome, Precision
from mlmc_cli.transforms.statistics.trials import GRAIN_BIAS

_STAGE = 4.0  # the tolerance falls by this factor from one trial to the next
_MOST_STAGES, _MOST_REPEATS = 30, 8
_FOR_THE_REST = 0.94  # of the tolerance, beside the bias of a trial
_ON_REPEAT = 0.93  # a repeat at the same aim would draw the same samples, and miss in the same way
_ROUGH_RTOL, _ROUGH_WORK = 0.2, 1e7
_MAY_WAIT = 0.1  # of the rows
_MANY_QUANTILES = 8
_MOST_FROM_THE_START = 0.35  # of the tolerance
_UNSETTLED = "still depends on the start"

H = TypeVar("H", bound=AnyStated)


class Reader(ABC):
    """Turns a run's means into the rows' values, and into better trials."""

    work = 0.0  # that it has spent on samples of its own

    @abstractmethod
    def read(
        self, row: int, trial: Trial, step: Measured, sides: Mapping[str, Measured], aim: Precision
    ) -> Outcome: ...

    def prepare(self, run: SpecRun) -> None:
        """Comes before the rows of a run are read."""
        return

    def improved(self, trials: Sequence[Trial]) -> Sequence[Trial]:
        """The trials for the next run, given those that the last one has suggested."""
        return trials

    def without_likely_blur(self, trials: Sequence[Trial], tolerances: Array) -> Sequence[Trial]:
        """The trials for the first run that aims at the tolerances themselves."""
        return trials


@dataclass
class Stages(Generic[H]):
    """The state of one solution. `values` are the rows as far as they are known."""

    source: Source[H]
    trials: Sequence[Trial]
    values: Array
    targets: Targets
    reader: Reader
    purpose: str
    spent: float = 0.0
    audit_work: float = 0.0
    _doubted = False  # whether the driver itself fell short in the last stage

    def solved(self, budget: float = 0.0) -> Run[H]:
        """A run whose outputs are the rows themselves, with all errors in their own units."""
        if budget:
            return self._within(budget)
        plain_means = all(trial.kind == "mean" and not trial.earlier for trial in self.trials)
        at_once = plain_means and not self.targets.rtol
        looseness, repeats, result = 1.0 if at_once else _STAGE**2, 0, None
        for stage in range(_MOST_STAGES):
            final = looseness == 1
            share = (1 if at_once else _FOR_THE_REST) * _ON_REPEAT**repeats
            try:
                result, outcomes = self._stage(stage, looseness, share)
            except LimitError as error:
                if not repeats or result is None:
                    raise
                return replace(result, failure=f"{result.failure} {error}")
            waiting = [each for each in outcomes if each.problem and not each.hopeless]
            missing = ~result.passed & [not each.hopeless for each in outcomes]
            repeats += final
            if final and (self._doubted or not missing.any() or repeats > _MOST_REPEATS):
                return result
            self._go_on_from(result, outcomes)
            # Among many rows some always wait by chance, and more samples settle those sooner.
            may_wait = _MAY_WAIT * len(outcomes) if looseness > _STAGE else 0
            if len(waiting) <= may_wait or stage % 6 == 5:
                looseness = max(looseness / _STAGE, 1.0)
                if looseness == 1 and not final:
                    self._foresee_blur()
        assert result
        return result.doubted(
            result.failure or "the statistics have not settled. Try a larger eps."
        )

    def _foresee_blur(self) -> None:
        """A rough run cannot see a slight blur, and one blurred row makes all rows run again."""
        if sum(trial.kind == "quantile" for trial in self.trials) >= _MANY_QUANTILES:
            tolerances = self.targets.tolerances(self.values)
            self.trials = self.reader.without_likely_blur(self.trials, tolerances)

    def rough(self) -> Run[H]:
        """A value for a small, fixed work, where no better one is worth having."""
        return self._on_budget(_ROUGH_WORK, self.purpose)[0]

    def _stage(self, stage: int, looseness: float, share: float) -> tuple[Run[H], list[Outcome]]:
        tolerances = self.targets.tolerances(self.values)
        grains = GRAIN_BIAS * np.array([trial.grain for trial in self.trials])
        room = np.sqrt(np.maximum(1 - (grains / tolerances) ** 2, 0.25))
        aims = np.maximum(looseness * share * room * tolerances, self.targets.least_aims)
        least = float(aims.min())
        trials = [t._replace(scale=least / aim) for t, aim in zip(self.trials, aims, strict=True)]
        if looseness == 1:
            run = self._drive(trials, Goal(least), self.purpose)
        else:
            run = self._drive(trials, Goal(least, 0.05), f"{self.purpose}, trial {stage}", True)
        self._doubted = bool(run.failure)
        outcomes = self._outcomes(run, [Precision(each, looseness) for each in tolerances])
        result = self._in_own_units(run, outcomes)
        self.values = result.values
        lost = self.targets.learn(result)
        for rows in self.targets.unseen(result):
            self._scout(rows, outcomes)
            lost |= self.targets.lost
        outcomes = [
            each._replace(problem=LOST_IN_ZERO, hopeless=True) if gone else each
            for each, gone in zip(outcomes, lost, strict=True)
        ]
        return _judged(result, run, outcomes, self.targets.tolerances(self.values)), outcomes

    def _scout(self, rows: range, outcomes: list[Outcome]) -> None:
        """Finds the size of rows that no sample has moved, in a run of their own.

        Only then does the search for rare outcomes know how small a part of the mean matters.
        """
        trials = [self.trials[row]._replace(scale=1.0) for row in rows]
        run = self._drive(trials, Goal(rtol=_ROUGH_RTOL), f"{self.purpose}, size", rough=True)
        found = self._outcomes(run, [Precision(0.0)] * len(rows), rows.start)
        outcomes[rows.start : rows.stop] = [
            each._replace(problem="rests on rare outcomes") for each in found
        ]
        self.targets.scouted(rows, 0.0 if run.failure else max(abs(each.value) for each in found))

    def _within(self, budget: float) -> Run[H]:
        """A tenth of the budget goes to better trials, unless the rows are plain means."""
        if any(trial.kind != "mean" or trial.earlier for trial in self.trials):
            left = self._left_of(budget)
            self._go_on_from(*self._on_budget(max(left / 10, 1), f"{self.purpose}, trial 0"))
        return self._on_budget(max(self._left_of(budget), 1), self.purpose)[0]

    def _left_of(self, budget: float) -> float:
        return budget - self.spent - self.reader.work - self.audit_work

    def _on_budget(self, budget: float, purpose: str) -> tuple[Run[H], list[Outcome]]:
        run = self._drive(self.trials, Goal(budget=budget), purpose)
        # A window on an atom keeps its width, since its row says nothing of the error.
        aims = [Precision(2 * t.width if t.edge else run.eps or t.width) for t in self.trials]
        outcomes = self._outcomes(run, aims)
        result = self._in_own_units(run, outcomes)
        errors = np.sqrt(result.assessment.squared_error)
        return _judged(result, run, outcomes, np.maximum(errors, run.eps)), outcomes

    def _drive(
        self, trials: Sequence[Trial], goal: Goal, purpose: str, rough: bool = False
    ) -> Run[H]:
        source = self.source.of(self.source.hierarchy.with_trials(trials))
        run = drive(source, goal, purpose, audited=True, rough=rough)
        self.spent += run.assessment.spent + run.abandoned
        self.audit_work += run.audit_work
        return run

    def _outcomes(
        self, run: Run[H], aims: Sequence[Precision], first_row: int = 0
    ) -> list[Outcome]:
        self.reader.prepare(run)
        state, found = run.assessment, []
        errors, sides = np.sqrt(state.sampling_variance), sides_of(run)
        for n, (trial, aim) in enumerate(zip(run.hierarchy.trials, aims, strict=True)):
            step = Measured(
                *(float(each[n]) / trial.scale for each in (run.values, errors, state.bias))
            )
            own = {name: Measured(float(m[n]), float(e[n])) for name, (m, e) in sides.items()}
            outcome = self.reader.read(first_row + n, trial, step, own, aim)
            if start := own.get("start"):
                left = max(abs(start.mean) - 2 * start.error, 0) * outcome.factor
                problem = (
                    _UNSETTLED if left > _MOST_FROM_THE_START * aim.for_now > 0 else outcome.problem
                )
                outcome = outcome._replace(bias=math.hypot(outcome.bias, left), problem=problem)
            found.append(outcome)
        return found

    def _in_own_units(self, run: Run[H], outcomes: Sequence[Outcome]) -> Run[H]:
        run = in_own_units(run, outcomes)
        abandoned = self.spent + self.reader.work - run.assessment.spent
        return replace(run, abandoned=abandoned, audit_work=self.audit_work)

    def _go_on_from(self, result: Run[H], outcomes: Sequence[Outcome]) -> None:
        self.trials = self.reader.improved([each.trial._replace(scale=1.0) for each in outcomes])
        self.source = self.source.of(result.hierarchy.afresh)
        if any(each.problem == _UNSETTLED for each in outcomes):
            self.source = cast(Source[H], lengthened(cast(SdeSource, self.source)))


def sides_of(run: SpecRun) -> dict[str, tuple[Array, Array]]:
    """The further means of a run's rows, each summed over the levels, with its standard error."""
    found = {}
    for name in run.tallies[0].moments.keys() - {"correction", "fine", "scramblings", "capped"}:
        moments = [tally.moments[name] for tally in run.tallies]
        errors = np.sqrt(np.sum([each.mean_se**2 for each in moments], axis=0))
        found[name] = np.sum([each.mean for each in moments], axis=0), errors
    return found


def in_own_units(run: Run[H], outcomes: Sequence[Outcome]) -> Run[H]:
    """The run of the steps, as one of the statistics themselves."""
    state, trials = run.assessment, run.hierarchy.trials
    pairs = zip(outcomes, trials, strict=True)
    factors = np.array([each.factor / trial.scale for each, trial in pairs])
    means = state.means * factors
    means[0] += [each.value for each in outcomes] - means.sum(axis=0)
    state = replace(
        state,
        means=means,
        variances=state.variances * factors**2,
        seen_variances=state.seen_variances * factors**2,
        bias=np.hypot(np.where(factors > 0, state.bias, 0) * factors, [e.bias for e in outcomes]),
    )
    if not (bounds := run.hierarchy.possible_outcomes):
        return replace(run, assessment=state)
    spreads = np.array([trial.kind in ("variance", "sd") for trial in trials])
    possible = np.where(spreads, 0, bounds[0]), np.where(spreads, np.inf, bounds[1])
    return replace(run, assessment=state, possible=possible)


def _judged(result: Run[H], run: Run[H], outcomes: Sequence[Outcome], tolerances: Array) -> Run[H]:
    """The result with a verdict for each row. `run` is the driver's, which it came from."""
    within = np.sqrt(result.assessment.squared_error) <= tolerances
    passed = run.passed & within & [not each.problem for each in outcomes]
    failure = run.failure
    if not failure and not passed.all():
        first = int(np.argmin(passed))
        problem, name = outcomes[first].problem, _name_of(result, first)
        failure = f"{name} {problem or 'is not within its tolerance'}"
        failure += "" if problem.endswith(".") else ". Try a larger eps."
        if problem == LOST_IN_ZERO:
            failure = problem.replace("the value", name)
    if failure and passed.any():
        failure += f" That concerns {(~passed).sum()} of the {len(passed)} rows."
    return replace(result, tolerances=tolerances, passed=passed, failure=failure)


def _name_of(run: SpecRun, row: int) -> str:
    names = run.hierarchy.outputs[row]
    name = f"the {names.get('statistic', 'value')}"
    name += f" of {names['output']}" if "output" in names else ""
    return name + (f" at the time {names['time']:g}" if "time" in names else "")
