"""The search for a rule whose gap is small enough, on dates that are close enough."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import concluded, drive
from mlmc_cli.errors import NumericalError
from mlmc_cli.hierarchies.exercise.dual import Gap, RuleValue
from mlmc_cli.hierarchies.exercise.pilot import Trained, fitted_rule
from mlmc_cli.hierarchies.sde.case import AnyCase
from mlmc_cli.problems.payoffs.exercisable import FIRST_COUNT
from mlmc_cli.studies.base import SdeSource
from mlmc_cli.studies.exercise.spacing import (
    PROBING_COUNT,
    Spacing,
    extrapolated,
    fewest_dates,
    may_pass_a_peak,
    most_dates,
)
from mlmc_cli.transforms.exercise.features import RICHEST
from mlmc_cli.transforms.exercise.rule import Rule
from mlmc_cli.transforms.statistics.outcomes import Measured

# As shares of eps: the gap that is aimed at, and its error; the same for the spacing of the dates.
_GAP, _GAP_ERRORS, _SPACING, _SPACING_ERROR = 0.8, (0.6, 0.25), 0.45, 0.1
_GAP_RTOL = 0.2  # a wide gap need only be seen to be wide
# The outer paths must meet a mistake that costs the payoff's spread on a share eps/spread of them.
_OUTER_PER_SPREAD = 1.25
_MOST_OUTER, _MOST_OUTER_WORK = 32_768, 1e8  # beyond both, eps is out of reach
_PROBE_ERROR = 0.4  # of eps
_MOST_FOR_OVERFLOW = 4
_CLOSER = 2.5  # times as closely, where noise hides the rate at which the dates gain


class Bound(NamedTuple):
    """A gap with its standard error. A loss below `unseen` may have escaped all outer paths."""

    mean: float
    error: float
    unseen: float


class Found(NamedTuple):
    trained: Trained
    gap: Bound
    spacing: Spacing

    @property
    def rule(self) -> Rule:
        return self.trained.rule

    @property
    def width(self) -> float:
        """From the lower bound to the upper."""
        return max(self.gap.mean, 0.0) * self.spacing.factor

    @property
    def error(self) -> float:
        """What their midpoint may be off by, beside the errors of the lower bound.

        A gap that came out small by chance has also ended the search, so more than half of its
        error counts.
        """
        return self.width / 2 + 0.75 * self.gap.error * self.spacing.factor + self.spacing.doubt


def _tightest(state: Assessment) -> tuple[float, float]:
    """The gap and its error, up to the level that bounds it best. Each one's mean is a bound."""
    means = np.cumsum(state.means[:, 0])
    errors = np.sqrt(np.cumsum(state.variances[:, 0] / state.counts))
    best = np.argmin(np.maximum(means, 0) + 2 * errors)
    return float(means[best]), float(errors[best])


class Search:
    """Rules for the case of one source. Each is fitted once, and `work` is what all have cost.

    The pilot has the grid of `level`, and the gap the next finer one, which shows a misfit.
    """

    def __init__(self, source: SdeSource, level: int = 1) -> None:
        self._source, self._case, self.work = source, source.hierarchy, 0.0
        self._pilots: dict[tuple[int, int, int], Trained] = {}
        self._values: dict[tuple[Rule, int], Measured] = {}
        self._gaps: dict[tuple[Rule, int, float], Bound] = {}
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

    def pilot(self, richness: int, count: int) -> Trained:
        if (key := (richness, count, self.level)) not in self._pilots:
            case = self._on_grid(self.level)
            self._pilots[key] = fitted_rule(case, richness, count, self._source.backend)
            self.work += self._pilots[key].work
        return self._pilots[key]

    def found(self, eps: float, extrapolates: bool = True, least: int = 0) -> Found:
        """The first rule that is good enough for eps, or else the best, from the richness `least`.

        Unless the caller `extrapolates`, all of the spacing's gain counts as its doubt.
        """
        count, spacing = self._spaced(least, FIRST_COUNT, eps, extrapolates)
        eps = max(eps, spacing.doubt)  # a narrower gap would not narrow the interval
        tried: list[Found] = []
        for richness in range(least, RICHEST + 1):
            if richness == 2 > least:  # the first rules were poor, and so was their spacing
                count, spacing = self._spaced(1, count, eps, extrapolates)
            trained = self.pilot(richness, count)
            tried.append(Found(trained, self._gap(trained.rule, eps / spacing.factor), spacing))
            if tried[-1].width + tried[-1].gap.error <= _GAP * eps:
                return tried[-1]
        return min(tried, key=lambda found: found.error)

    def _gap(self, rule: Rule, eps: float) -> Bound:
        if (key := (rule, self.level, eps)) in self._gaps:
            return self._gaps[key]
        self._source.progress.begin("the dual bound")
        source = self._source.of(Gap.under_rule_of(self._on_grid(self.level + 1, rule)))
        size = _OUTER_PER_SPREAD * max(self.first.spread, np.max(self._case.unseen_size(False)))
        for share in _GAP_ERRORS:  # a gap that is plainly small need not be known well
            run = drive(source, goal := Goal(share * eps, _GAP_RTOL), "gap")
            if run.values[0] <= 2 * eps:
                most = max(_MOST_OUTER, _MOST_OUTER_WORK / run.assessment.efforts[0])
                fewest = np.ceil([size / eps if size / eps <= most else _MOST_OUTER])
                run = concluded(source, source.topped_up(run.tallies, fewest, "gap"), goal)
            self.work += run.assessment.spent
            gap = self._gaps[key] = Bound(*_tightest(run.assessment), size / run.tallies[0].count)
            if abs(gap.mean) + 2 * gap.error <= _GAP * eps or gap.mean - 2 * gap.error > _GAP * eps:
                break
        return gap

    def _spaced(
        self, richness: int, count: int, eps: float, extrapolates: bool
    ) -> tuple[int, Spacing]:
        """The dates are doubled until Richardson's extrapolation can be trusted with the rest."""
        exercise = self._case.problem.functional.exercise
        if not exercise or not exercise.is_american:
            return count, Spacing()
        count = max(count, fewest_dates(self._case, max(eps, self.first.spread / 20)))
        error, probe, missed = _SPACING_ERROR * eps, -math.inf, 0.0
        if may_pass_a_peak(self._case):
            dense = self._value(0, min(PROBING_COUNT, most_dates(exercise)), 0, _PROBE_ERROR * eps)
            probe = dense.mean - 3 * dense.error
        while True:
            self._source.progress.begin(f"the spacing of {count} dates")
            values = [self._value(richness, count // n, count, error) for n in (4, 2, 1)]
            closer = [each._replace(error=each.error / _CLOSER) for each in values]
            spacing, with_less_noise = (
                extrapolated(own, exercise.is_plain) for own in (values, closer)
            )
            if not extrapolates:
                spacing = with_less_noise = Spacing(0.0, spacing.gain + spacing.doubt / 2)
            # What the dates have once been seen to miss is taken to fall no faster than 1/count.
            missed = max(missed, count * (probe - values[-1].mean - spacing.gain - spacing.doubt))
            if missed / count > spacing.doubt:
                spacing = with_less_noise = spacing._replace(doubt=missed / count)
            if spacing.doubt <= _SPACING * eps:
                return count, spacing
            is_last = 2 * count > most_dates(exercise)
            if error == _SPACING_ERROR * eps and (
                is_last or with_less_noise.doubt < spacing.doubt / 1.5
            ):
                error /= _CLOSER
            elif is_last:
                return count, spacing
            else:
                count *= 2

    def _value(self, richness: int, count: int, finest: int, error: float) -> Measured:
        """On the grid of the `finest` count, so that the steps' bias cancels between counts."""
        case = self._on_grid(self.level, self.pilot(richness, count).rule, finest)
        assert case.method.rule
        key = case.method.rule, case.method.setup.first_steps
        known = self._values.get(key)
        if not known or known.error > error:
            source = self._source.of(RuleValue.under_rule_of(case))
            run = drive(source, Goal(error), "spacing")
            self.work += run.assessment.spent
            reached = math.sqrt(run.assessment.sampling_variance[0])
            known = self._values[key] = Measured(float(run.values[0]), reached)
        return known
