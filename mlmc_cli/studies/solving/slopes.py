"""The derivatives of a spec's statistics. `transforms/statistics/slopes.py` has the formulas.

Those need each statistic's own value first. A rough one is found, and is found again more closely
if the derivative turns out to be sensitive to it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mlmc_cli.driver.loop import Run
from mlmc_cli.driver.moments import Array
from mlmc_cli.hierarchies.sde.bumps import ODD_BUMP, PATHWISE_BUMPS, widest_stencil
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.studies.base import SdeSource
from mlmc_cli.studies.solving.settling import lengthened, settled
from mlmc_cli.studies.solving.stages import Reader, Stages, sides_of
from mlmc_cli.studies.solving.statistics import Values, known, rows_of, times_in_a_curve
from mlmc_cli.studies.solving.tolerances import Targets, Tolerance
from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import MOST_BIAS, Measured, Outcome, Precision
from mlmc_cli.transforms.statistics.slopes import (
    AtomSlope,
    Break,
    break_near,
    doubt_beside,
    doubt_near,
    slope_of,
    slope_of_atom,
)
from mlmc_cli.transforms.statistics.trials import first_trial

SdeRun = Run[Case[Statement]]

NEAR_ZERO = 0.05  # of the payoff's spread over a number's scale: a smaller row gets this one's eps
_FIRST_SHARE = 0.02  # of the spread, for the first error of a quantile or a standard deviation
_OF_THE_WINDOW = 0.1  # the same for a quantile, as a share of its smoothing's width
_AIM = 0.2  # of a derivative's tolerance, for what the error of its statistic adds
_MOST_REFINEMENTS = 3
_CLOSER = 6.0  # times as closely, where a quantile may lie on an atom or beside it
_SHRUNK = 0.65  # of their chance: a quarter of the step leaves a quarter to the grid's atoms
_MOST_FOR_A_PATH = 1 << 16  # of work, where a few hundred paths must take very short steps
_ALIKE = 0.005  # as a share: such paths give a slope to about this
_AT_AN_EDGE = "lies just where its slope jumps, as at an atom's edge. Move its level a little."


class _Slopes(Reader):
    """Reads the derivatives. It solves for the statistics too, as closely as those need."""

    def __init__(
        self, plain: SdeSource, derivative: Case[Statement], purpose: str, budget: float
    ) -> None:
        self._rows, self._purpose, self._budget = rows_of(derivative), f"{purpose}, value", budget
        # A mean needs no value, a variance only a rough centre, and a shortfall its quantile.
        self._needed = [n for n, row in enumerate(self._rows) if row.level or row.kind == "sd"]
        self.values = Values(plain, self._rows, budget)
        self._derivative = derivative
        assert derivative.method.derivative
        self._unit = derivative.method.derivative.unit
        self.spreads = self.values.spreads(times_in_a_curve(derivative))
        self._errors = np.zeros(len(self._rows))  # of the statistics
        self._atom_errors = np.zeros(len(self._rows))  # of the slopes of atoms
        self._doubts = np.zeros(len(self._rows))  # the same, where a quantile may lie beside one
        self._wanted = np.array(list(map(_first_error, self._rows, self.values.laws)))
        self._wanted = np.where(self._wanted > 0, self._wanted, 1e-6 * (self.spreads.max() or 1))
        self._problems = [""] * len(self._rows)
        self._solved: dict[int, Trial] = {}
        self._refinements, self._stale, self.audit_work = 0, False, 0.0
        self.work = self.values.work
        self._solve()

    def first_trials(self) -> list[Trial]:
        pairs = enumerate(zip(self._rows, self.values.laws, strict=True))
        return [
            self._solved.get(n) or row._replace(centre=law.mean, width=law.spread)
            for n, (row, law) in pairs
        ]

    def _solve(self) -> None:
        if not self._needed:
            return
        rows = [self._rows[n] for n in self._needed]
        rows = [row._replace(kind="quantile") if row.level else row for row in rows]
        values = Values(self.values.source, rows, self._budget)
        stages = values.stages(Targets(self._wanted[self._needed], 0.0, 1), self._purpose)
        run = stages.solved(self._budget / 4)
        self.work += run.assessment.spent + run.abandoned
        self.audit_work += run.audit_work
        self._errors[self._needed] = np.sqrt(run.assessment.squared_error)
        for n, trial, value, passed in zip(
            self._needed, run.hierarchy.trials, run.values, run.passed, strict=True
        ):
            found = {"centre": value} if trial.level else {"width": value or trial.width}
            self._solved[n] = trial._replace(kind=self._rows[n].kind, scale=1.0, **found)
            self._problems[n] = "" if passed else f"needs the value itself, but {run.failure}"
        self._bumped_laws: dict[tuple[int, float], list[list[Law]]] = {}
        self._look_around(run)

    def _look_around(self, run: SdeRun) -> None:
        """Finds the atoms and the jumps of the slope that lie near each quantile.

        A window must be clear of both, wherever the quantile truly lies.
        """
        self._atom_errors[:] = self._doubts[:] = 0
        for n, trial in self._solved.items():
            if not trial.level:
                continue
            reach = 2 * trial.width + 3 * self._errors[n]
            is_on_atoms = trial.edge or _is_among_atoms(trial, self.values.laws[n])
            if is_on_atoms and self._are_made_by_the_grid(run, n):
                # A window over them has the true slope, but a single one has none of its own.
                self._doubts[n] = self.spreads[n] / self._unit if trial.edge else 0.0
            elif is_on_atoms:
                self._take_the_atom(run, n)
            elif self.values.laws[n].has_atom(trial.centre, reach):
                atom = slope_of_atom(trial.centre, reach, *self._bumped(run, n))
                self._doubts[n] = doubt_near(trial, atom)
            elif trial.kind == "quantile" and self._derivative.method.pathwise:
                self._keep_clear(n, break_near(trial.centre, reach, *self._bumped(run, n)))

    def _are_made_by_the_grid(self, run: SdeRun, row: int) -> bool:
        """Whether the atoms near a quantile shrink with the steps, as a time on a grid's do."""
        if run.hierarchy.ladder.exact:
            return False
        trial, finest = self._solved[row], run.assessment.finest
        before = self.values.work
        laws = [self.values.laws_of(run.hierarchy.afresh, finest + finer)[row] for finer in (0, 2)]
        self.work += self.values.work - before
        reach = 2 * trial.width + 3 * self._errors[row]
        rough, fine = (law.chance_of_a_tie(trial.centre, reach) for law in laws)
        return fine < _SHRUNK * rough

    def _keep_clear(self, row: int, found: Break | None) -> None:
        trial = self._solved[row]
        if found and found.distance < 6 * self._errors[row]:
            self._doubts[row] = found.size
        elif found:
            self._solved[row] = trial._replace(width=min(trial.width, found.distance / 4))

    def _take_the_atom(self, run: SdeRun, row: int) -> None:
        """The slope of an atom is measured on two levels, whose difference shows its bias."""
        trial, sides, place = self._solved[row], sides_of(run), self._needed.index(row)
        reach = trial.width if trial.edge else 2 * self._errors[row] + trial.grain
        rough, fine = (
            slope_of_atom(trial.centre, reach, *self._bumped(run, row, finer))
            for finer in (0, int(not run.hierarchy.ladder.exact))
        )
        error = abs(fine.slope - rough.slope)
        if (wide := self._slope_over_many_steps(run, row, reach)) and not math.isclose(
            wide.slope, fine.slope, rel_tol=_ALIKE, abs_tol=wide.spread
        ):
            fine, error = (
                fine._replace(slope=wide.slope, spread=wide.spread),
                _ALIKE * abs(wide.slope),
            )
        margins = (sides["lower"][0][place], -sides["upper"][0][place]) if trial.edge else (0, 0)
        self._doubts[row] = doubt_beside(trial, fine, margins)
        self._atom_errors[row] = fine.spread + error
        self._solved[row] = trial._replace(slope=fine.slope, edge="neither", grain=0.0)

    def _slope_over_many_steps(self, run: SdeRun, row: int, reach: float) -> AtomSlope | None:
        """A time of exit that is read off the grid stands still under a tiny bump.

        So if an atom may be such a time, it is also moved by a bump that spans many fine steps.
        """
        case, finest = run.hierarchy.afresh, run.assessment.finest
        if not case.problem.needs_phase or case.ladder.exact:
            return None
        source, finer = self.values.source.of(case), 0
        while source.effort(finest + finer + 1) <= _MOST_FOR_A_PATH:
            finer += 1
        below, above, distance = self._bumped(run, row, finer, ODD_BUMP)
        centre, reach = self._solved[row].centre, 4 * reach + _ALIKE * below.spread
        if not Law((below.outcomes + above.outcomes) / 2).heaviest_atom(centre, reach):
            return None
        return slope_of_atom(centre, reach, below, above, distance)

    def _bumped(
        self, run: SdeRun, row: int, finer: int = 0, bump: float = PATHWISE_BUMPS[1]
    ) -> tuple[Law, Law, float]:
        """A row's outcomes with the number a little lower and a little higher, and the distance."""
        method = self._derivative.method
        assert method.derivative
        stencil = widest_stencil(method.derivative, method.setup, method.estimator, bump, False)
        if (finer, bump) not in self._bumped_laws:
            case, before = run.hierarchy.afresh, self.values.work
            setups = (replace(case.method.setup, problem=each) for each in stencil.problems)
            level = run.assessment.finest + finer
            self._bumped_laws[finer, bump] = [
                self.values.laws_of(case.with_method(setup=setup), level, like=case)
                for setup in setups
            ]
            self.work += self.values.work - before
        below, above = self._bumped_laws[finer, bump]
        return below[row], above[row], stencil.problems[1].moved_by - stencil.problems[0].moved_by

    def read(
        self, row: int, trial: Trial, step: Measured, sides: Mapping[str, Measured], aim: Precision
    ) -> Outcome:
        outcome, sensitivity = slope_of(trial, step, sides, aim)
        inherited = sensitivity * self._errors[row] + self._atom_errors[row] + self._doubts[row]
        outcome = outcome._replace(bias=float(np.hypot(outcome.bias, inherited)))
        if self._problems[row]:
            return outcome._replace(problem=self._problems[row], hopeless=True)
        if self._doubts[row] > MOST_BIAS * aim.tolerance > 0:
            hopeless = bool(self._budget) or self._refinements >= _MOST_REFINEMENTS
            self._wanted[row] /= 1 if hopeless else _CLOSER
            self._stale |= not hopeless
            return outcome._replace(problem=_AT_AN_EDGE, hopeless=hopeless)
        if self._atom_errors[row] > aim.tolerance > 0:
            problem = "lies on an atom whose paths move apart, so it has no derivative."
            return outcome._replace(problem=problem, hopeless=True)
        if sensitivity * self._errors[row] > MOST_BIAS * aim.tolerance > 0 and not self._budget:
            # A rough run may overstate the sensitivity, so it asks for no more than it has shown.
            wanted = max(_AIM * aim.tolerance / sensitivity, self._errors[row] / 30)
            if aim.looseness <= 4:
                self._wanted[row], self._stale = min(wanted, self._wanted[row]), True
        return outcome

    def improved(self, trials: Sequence[Trial]) -> Sequence[Trial]:
        if not self._stale or self._refinements >= _MOST_REFINEMENTS:
            return trials
        self._stale, self._refinements = False, self._refinements + 1
        self._solve()
        return [_with_value(trial, self._solved.get(n)) for n, trial in enumerate(trials)]


def _is_among_atoms(trial: Trial, law: Law) -> bool:
    """Whether a quantile was found by smoothing over atoms, and so moves as one of them does."""
    return trial.kind == "quantile" and law.has_atom(trial.centre, trial.grain)


def _first_error(row: Trial, law: Law) -> float:
    """How closely a statistic is found at first. In a thin tail, little changes over a spread."""
    error = _FIRST_SHARE * law.spread
    if row.level:
        trial = first_trial(row._replace(kind="quantile"), law, error, 0.0)
        error = error if trial.edge or trial.grain else max(error, _OF_THE_WINDOW * trial.width)
    return error


def _with_value(trial: Trial, solved: Trial | None) -> Trial:
    """The trial of a derivative, with a better value of its statistic."""
    if not solved:
        return trial
    if solved.edge or trial.edge:
        return solved
    if trial.level:
        return solved._replace(slope=trial.slope, width=min(trial.width, solved.width))
    return trial._replace(width=solved.width)


def slopes(source: SdeSource, tolerance: Tolerance, purpose: str) -> SdeRun:
    """A run whose outputs are the derivatives of the statistics, each in its own units."""
    case, goal = source.hierarchy, tolerance.goal
    assert case.method.derivative
    rows, unit = rows_of(case), case.method.derivative.unit
    if case.problem.known_value is not None:
        return known(source, purpose)
    plain, settling_work, failure = source.of(case.by([])), 0.0, ""
    if case.spec.payoff.finds_its_horizon:
        plain, settling_work, failure = settled(plain)
        source = lengthened(source, like=plain)  # a slope forgets the start more slowly
    reader = _Slopes(plain, source.hierarchy, purpose, goal.budget or 1e7 * bool(failure))
    times = times_in_a_curve(case)
    usual = _usual_slopes(rows, reader.spreads, unit)
    eps = reader.values.eps_of_rows(tolerance, times)
    targets = Targets(eps, goal.rtol, times, NEAR_ZERO * goal.rtol * usual * (len(rows) > times))
    stages = Stages(source, reader.first_trials(), usual, targets, reader, purpose)
    run = stages.rough().doubted(failure) if failure else stages.solved(goal.budget)
    return replace(run, audit_work=run.audit_work + reader.audit_work + settling_work)


def _usual_slopes(rows: Sequence[Trial], spreads: Array, unit: float) -> Array:
    """The size that each derivative would have if its number moved the paths by their spread."""
    return np.where([row.kind == "variance" for row in rows], spreads**2, spreads) / unit
