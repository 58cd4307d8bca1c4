"""The rows that a spec's statistics, outputs and times ask for, each in its own units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Generic

import numpy as np

from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import Run, drive
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.restarts.attempts import scouted
from mlmc_cli.driver.source import Source
from mlmc_cli.errors import NumericalError, SpecError
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.hierarchies.statement import kind_and_level
from mlmc_cli.problems.payoffs.stationary import EARLY
from mlmc_cli.studies.base import SpecSource, of_equation
from mlmc_cli.studies.solving.settling import settled
from mlmc_cli.studies.solving.stages import H, Reader, Stages, in_own_units
from mlmc_cli.studies.solving.tolerances import Targets, Tolerance
from mlmc_cli.studies.values import SpecRun
from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import Measured, Outcome, Precision
from mlmc_cli.transforms.statistics.trials import first_trial, outcome_of, without_likely_blur

_FIRST_OUTCOMES, _FEWEST_OUTCOMES, _MOST_OUTCOMES = 4096, 256, 4e6
_IN_A_TAIL, _FOR_A_SPREAD = 100, 32  # outcomes
_MOST_WORK = 2e7  # for one set of outcomes
_MOST_ROWS = 20_000


def needs_trials(case: AnyStated, tolerance: Tolerance) -> bool:
    """Whether the rows are anything but plain means with one tolerance."""
    apart = tolerance.goal.rtol or len(set(tolerance.by_output)) > 1
    named = apart and "output" in case.paid[0]
    own = "statistics" in case.spec.model_fields_set or case.is_long_run
    return bool(named or own or tolerance.by_row) and "at" not in case.paid[0]


def rows_of(case: AnyStated) -> list[Trial]:
    """For each output, within that each statistic, and within that each time."""
    times, rows = _times_paid(case), []
    for first in range(0, len(case.paid), times):
        own = list(range(first, first + times))
        for kind, level in map(kind_and_level, case.spec.statistics):
            if case.is_long_run:
                rows.append(Trial(kind, level, own[EARLY:], own[:EARLY]))
            else:
                rows += [Trial(kind, level, [n]) for n in own]
    if len(rows) > _MOST_ROWS:
        raise SpecError(
            f"With the outputs and times they give over {_MOST_ROWS:,} rows, the limit.",
            "statistics",
        )
    return rows


def _times_paid(case: AnyStated) -> int:
    return len(case.paid) // len({names.get("output") for names in case.paid})


def times_in_a_curve(case: AnyStated) -> int:
    return 1 if case.is_long_run else _times_paid(case)


class Values(Reader, Generic[H]):
    """Reads the statistics themselves, with some outcomes of the finest level so far."""

    def __init__(self, source: Source[H], rows: Sequence[Trial], budget: float = 0.0) -> None:
        source, pilot = scouted(source)
        self.source, self.rows = source, rows
        self._most_work = min(_MOST_WORK, budget / 20 or math.inf)
        self.work = sum(tally.cost.effort for tally in pilot)
        self._h, self._fewest = source.hierarchy.h(len(pilot) - 1), 0.0
        self.laws = self.laws_of(source.hierarchy, len(pilot) - 1)

    def laws_of(self, case: AnyStated, level: int, like: AnyStated | None = None) -> list[Law]:
        """For each row, the outcomes of some paths on that level: as many as `like` would get."""
        tails = [min(row.level, 1 - row.level) for row in self.rows if row.level]
        # A user's sample may take minutes, and only a quantile needs to see the shape of the law.
        fewest = _FOR_A_SPREAD if case.ladder.is_opaque and not tails else _FEWEST_OUTCOMES
        usual = fewest if case.ladder.is_opaque else _FIRST_OUTCOMES
        wanted = max(usual, _IN_A_TAIL / min(tails, default=math.inf), self._fewest)
        affordable = self._most_work / self.source.of(like or case).effort(level)
        count = max(min(wanted, affordable, _MOST_OUTCOMES / len(case.outputs)), fewest)
        outcomes, work = case.outcomes(level, int(count), self.source.backend)
        self.work += work
        outcomes = outcomes[:, np.isfinite(outcomes).all(axis=0)]
        if not outcomes.size:
            raise NumericalError(f"No path gave a finite number. {case.advice.on_failure()}")
        laws = {output: Law(outcomes[output]) for output in {row.outputs[-1] for row in self.rows}}
        return [laws[row.outputs[-1]] for row in self.rows]

    def prepare(self, run: SpecRun) -> None:
        """The error of the steps may move an atom, so its place is taken from the finest level."""
        case, finest = run.hierarchy, run.assessment.finest
        fewest = max(trial.fewest for trial in case.trials)
        is_finer = any(trial.edge for trial in case.trials) and case.h(finest) < self._h
        if is_finer or fewest > self._fewest:
            self._h, self._fewest = case.h(finest), max(fewest, self._fewest)
            self.laws = self.laws_of(case.afresh, finest)

    def read(
        self, row: int, trial: Trial, step: Measured, sides: Mapping[str, Measured], aim: Precision
    ) -> Outcome:
        return outcome_of(trial, step, sides, self.laws[row], aim)

    def without_likely_blur(self, trials: Sequence[Trial], tolerances: Array) -> Sequence[Trial]:
        return list(map(without_likely_blur, trials, tolerances.tolist()))

    def spreads(self, times: int) -> Array:
        """For each row, the largest standard deviation of its output over the times."""
        return np.reshape([law.spread for law in self.laws], (-1, times)).max(axis=1).repeat(times)

    def eps_of_rows(self, tolerance: Tolerance, times: int) -> Array:
        if tolerance.by_row:
            return np.array(tolerance.by_row)
        if not tolerance.by_output:
            return np.full(len(self.rows), tolerance.goal.eps)
        eps = np.repeat(tolerance.by_output, len(self.rows) // len(tolerance.by_output))
        # A variance moves by twice the spread times as much as the spread does.
        spreads = 2 * self.spreads(times)
        factors = 10 ** np.floor(np.log10(np.where(spreads > 0, spreads, 1)))
        return np.where([row.kind == "variance" for row in self.rows], eps * factors, eps)

    def stages(self, targets: Targets, purpose: str) -> Stages[H]:
        trials = [
            first_trial(row, law, eps, targets.rtol)
            for row, law, eps in zip(self.rows, self.laws, targets.eps, strict=True)
        ]
        values = np.array(
            [
                {"variance": law.spread**2, "sd": law.spread}.get(trial.kind, trial.centre)
                for trial, law in zip(trials, self.laws, strict=True)
            ]
        )
        return Stages(self.source, trials, values, targets, self, purpose)


def solved(source: SpecSource, tolerance: Tolerance, purpose: str) -> SpecRun:
    """A run whose outputs are the statistics themselves, with all errors in their own units."""
    settling_work, failure, goal = 0.0, "", tolerance.goal
    if source.hierarchy.is_long_run:
        source, settling_work, failure = settled(of_equation(source, "A long run"))
    if source.hierarchy.known_value is not None:
        return known(source, purpose)
    scouted(source)  # which shows a sampler's outputs
    times = times_in_a_curve(source.hierarchy)
    reader = Values(source, rows_of(source.hierarchy), goal.budget)
    stages = reader.stages(Targets(reader.eps_of_rows(tolerance, times), goal.rtol, times), purpose)
    stages.audit_work = settling_work
    return stages.rough().doubted(failure) if failure else stages.solved(goal.budget)


def known(source: Source[H], purpose: str) -> Run[H]:
    """Every path pays the same, so each statistic is that number or 0."""
    run, rows = drive(source, Goal(1.0), purpose), rows_of(source.hierarchy)
    values = [0.0 if row.kind in ("variance", "sd") else float(run.values[0]) for row in rows]
    named = source.of(source.hierarchy.with_trials(rows))
    outcomes = [Outcome(value, 1.0, 0.0, row) for value, row in zip(values, rows, strict=True)]
    run = in_own_units(replace(run, source=named), outcomes)
    return replace(run, tolerances=np.zeros(len(rows)), passed=run.passed.repeat(len(rows)))
