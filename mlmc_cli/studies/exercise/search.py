"""The search for a rule whose gap is small enough, on dates that are close enough."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import concluded, drive
from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.symbolic import TIME, evaluate
from mlmc_cli.errors import NumericalError
from mlmc_cli.hierarchies.exercise.dual import Gap, RuleValue
from mlmc_cli.hierarchies.exercise.pilot import Pilot, fitted_rule
from mlmc_cli.hierarchies.sde.case import AnyCase
from mlmc_cli.problems.exercise import MOST_DATES, Schedule
from mlmc_cli.problems.payoffs.exercisable import FIRST_COUNT
from mlmc_cli.studies.base import SdeSource
from mlmc_cli.transforms.exercise.features import RICHEST
from mlmc_cli.transforms.exercise.rule import Rule
from mlmc_cli.transforms.statistics.outcomes import Measured

# As shares of eps: the gap that is aimed at, and its error; the same for the spacing of the dates.
_GAP, _GAP_ERRORS, _SPACING, _SPACING_ERROR = 0.8, (0.7, 0.3), 0.45, 0.1
_GAP_RTOL = 0.2  # a wide gap need only be seen to be wide
# A mistake as large as the payoff's spread, on a share eps/spread of the paths, must be met.
_OUTER_PER_SPREAD, _MOST_OUTER = 2.0, 32_768
_MOST_COUNT, _MOST_FOR_OVERFLOW = 1024, 4
_USUAL_RATIO, _UNSEEN_RATIO, _MOST_RATIO = (
    0.5,
    0.71,
    0.8,
)  # of each halving's gain to the last one's
_DOUBT = 0.25  # of an extrapolation


class Spacing(NamedTuple):
    """What all times add to the value on the rule's dates, and how far that may be off."""

    gain: float = 0.0
    doubt: float = 0.0
    factor: float = 1.0  # on the gap, since the rule's loss is extrapolated with its value


class Found(NamedTuple):
    rule: Rule
    gap: Measured
    spacing: Spacing

    @property
    def width(self) -> float:
        """From the lower bound to the upper."""
        return max(self.gap.mean, 0.0) * self.spacing.factor

    @property
    def error(self) -> float:
        """What their midpoint may be off by, beside the errors of the lower bound."""
        return (self.width + self.gap.error * self.spacing.factor) / 2 + self.spacing.doubt


class Search:
    """Rules for the case of one source. Each is fitted once, and `work` is what all have cost.

    The pilot has the grid of `level`, and the gap the next finer one, which shows a misfit.
    """

    def __init__(self, source: SdeSource, level: int = 1) -> None:
        self._source, self._case, self.work = source, source.hierarchy, 0.0
        self._pilots: dict[tuple[int, int, int], Pilot] = {}
        self._values: dict[tuple[Rule, int], Measured] = {}
        self._gaps: dict[tuple[Rule, int, float], Measured] = {}
        self.level = max([level, *(each.level for each in self._case.needed_levels)])
        for attempt in range(_MOST_FOR_OVERFLOW + 1):
            try:
                self.first = self.pilot(0, FIRST_COUNT)
                break
            except NumericalError:  # the steps may only be too long
                if self._case.method.exact or attempt == _MOST_FOR_OVERFLOW:
                    raise
                self.level += 2

    @property
    def gap_step(self) -> float:
        return self._case.h(self.level + 1)

    def _on_grid(self, level: int, rule: Rule | None = None, count: int = 0) -> AnyCase:
        """With a `count`, the grid has a power of two of steps, and at least that many."""
        method = self._case.method
        if not method.exact:
            method = method.from_level(level)
            steps = method.setup.first_steps
            steps = max(1 << (steps - 1).bit_length(), count) if count else steps
            method = replace(method, setup=replace(method.setup, first_steps=steps))
        return replace(self._case, method=replace(method, rule=rule))

    def pilot(self, richness: int, count: int) -> Pilot:
        if (key := (richness, count, self.level)) not in self._pilots:
            case = self._on_grid(self.level)
            self._pilots[key] = fitted_rule(case, richness, count, self._source.backend)
            self.work += self._pilots[key].work
        return self._pilots[key]

    def found(self, eps: float, extrapolates: bool = True, least: int = 0) -> Found:
        """The first rule that is good enough for eps, or else the best.

        Its richness is at `least` that. Unless the caller
        `extrapolates`, all of the spacing's gain counts as its doubt.
        """
        best: Found | None = None
        count = self._fewest_dates(eps)
        for richness in range(least, RICHEST + 1):
            if not best or richness == RICHEST - 1:
                count, spacing = self._spaced(min(richness, 1), count, eps, extrapolates)
            rule = self.pilot(richness, count).rule
            own = Found(rule, self._gap(rule, eps / spacing.factor), spacing)
            best = own if not best or own.error < best.error else best
            if own.width + own.gap.error <= _GAP * eps:
                break
        assert best
        return best

    def _gap(self, rule: Rule, eps: float) -> Measured:
        if (key := (rule, self.level, eps)) not in self._gaps:
            self._source.progress.begin("the dual bound")
            source = self._source.of(Gap.under_rule_of(self._on_grid(self.level + 1, rule)))
            for share in _GAP_ERRORS:  # a gap that is plainly small need not be known well
                run = drive(source, goal := Goal(share * eps, _GAP_RTOL), "gap")
                if (
                    abs(run.values[0]) + 2 * math.sqrt(run.assessment.sampling_variance[0])
                    <= _GAP * eps
                ):
                    break
            fewest = min(_OUTER_PER_SPREAD * self.first.spread / eps, _MOST_OUTER)
            if run.values[0] <= 2 * eps and run.tallies[0].count < fewest:
                run = concluded(
                    source, source.topped_up(run.tallies, np.ceil([fewest]), "gap"), goal
                )
            self.work += run.assessment.spent
            error = math.sqrt(run.assessment.sampling_variance[0])
            self._gaps[key] = Measured(float(run.values[0]), error)
        return self._gaps[key]

    # An American option, as the limit of Bermudan ones.

    def _fewest_dates(self, eps: float) -> int:
        """Dates must follow the equation, the discount and the payoff's own course in time.

        Otherwise all counts might miss the same thing, and agree.
        """
        problem, count = self._case.problem, FIRST_COUNT
        exercise, sde = problem.functional.exercise, problem.sde
        if not exercise or not exercise.is_american:
            return count
        start = sde.point(list(sde.start.values()), 0.0)
        paid = exercise.factor * exercise.gain
        paid = paid.xreplace(dict.fromkeys(paid.free_symbols & set(exercise.own.memory), 1))
        paid = paid.xreplace({watch.summary: watch.underlying for watch in exercise.own.watches})

        def at(times: ArrayLike) -> Array:
            return evaluate(paid, start | {TIME: np.array(times)}) + 0 * np.array(times)

        times = np.linspace(0, problem.horizon, 8 * _MOST_COUNT + 1)
        rate = max(
            self._case.method.analysis.reaction_rate,
            np.nan_to_num(self._case.spec.payoff.constant_rate),
        )
        while 2 * count <= self._most_dates:
            dates = Schedule(exercise, problem.horizon, count).dates
            missed = np.nan_to_num(np.subtract(at(times), np.interp(times, dates, at(dates)))).max()
            if count >= 2 * rate * problem.horizon and missed <= max(eps, self.first.spread / 20):
                break
            count *= 2
        return count

    @property
    def _most_dates(self) -> int:
        assert self._case.problem.functional.exercise
        return min(_MOST_COUNT, MOST_DATES - 2 * len(self._case.problem.functional.exercise.times))

    def _spaced(
        self, richness: int, count: int, eps: float, extrapolates: bool
    ) -> tuple[int, Spacing]:
        """The dates are doubled until Richardson's extrapolation can be trusted with the rest."""
        exercise = self._case.problem.functional.exercise
        if not exercise or not exercise.is_american:
            return count, Spacing()
        while True:
            self._source.progress.begin(f"the spacing of {count} dates")
            values = [self._value(richness, count // n, count, eps) for n in (4, 2, 1)]
            spacing = extrapolated(*values)
            if not extrapolates:
                spacing = Spacing(0.0, spacing.gain + spacing.doubt / 2)
            if spacing.doubt <= _SPACING * eps or 2 * count > self._most_dates:
                return count, spacing
            count *= 2

    def _value(self, richness: int, count: int, finest: int, eps: float) -> Measured:
        """On the grid of the `finest` count, so that the steps' bias cancels between counts."""
        case = self._on_grid(self.level, self.pilot(richness, count).rule, finest)
        assert case.method.rule
        key = case.method.rule, case.method.setup.first_steps
        known = self._values.get(key)
        if not known or known.error > _SPACING_ERROR * eps:
            source = self._source.of(RuleValue.under_rule_of(case))
            run = drive(source, Goal(_SPACING_ERROR * eps), "spacing")
            self.work += run.assessment.spent
            error = math.sqrt(run.assessment.sampling_variance[0])
            known = self._values[key] = Measured(float(run.values[0]), error)
        return known


def extrapolated(coarse: Measured, middle: Measured, fine: Measured) -> Spacing:
    """From the values with n/4, n/2 and n dates.

    What the dates lose falls as 1/n under a smooth payoff, and as slowly as 1/√n under one that
    jumps. Dupuis and Wang, Annals of Applied Probability 15 (2005), have the first case.
    """
    first, last = middle.mean - coarse.mean, fine.mean - middle.mean
    noise = math.hypot(middle.error, fine.error)
    likely, slowest = _USUAL_RATIO, _UNSEEN_RATIO
    if first > 4 * math.hypot(coarse.error, middle.error):
        likely = float(np.clip(last / first, _USUAL_RATIO, _UNSEEN_RATIO))
        slowest = float(np.clip((last + noise) / (first - noise), likely, _MOST_RATIO))
    tail = likely / (1 - likely)
    gain, most = max(last, 0) * tail, abs(last) * slowest / (1 - slowest)
    doubt = math.hypot(max(most - gain, _DOUBT * gain), tail * noise)
    return Spacing(gain, doubt, 1 + tail * (last > noise))
