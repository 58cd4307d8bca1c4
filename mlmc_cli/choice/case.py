"""A stochastic differential equation with its payoff and its method, as a hierarchy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.analysis.faithful_step import MOST_STEPS
from mlmc_cli.analysis.requirements import faithful_steps, resolved_time, seen_tail
from mlmc_cli.choice.choosing import choose, recast_for
from mlmc_cli.choice.levels import SdeLevels
from mlmc_cli.choice.method import Method
from mlmc_cli.choice.probe import Probe, RareOutcome, Unmet, outcomes_in, ruled_out, seen_outcomes
from mlmc_cli.choice.rare import with_shifts
from mlmc_cli.choice.trust import inside_theory
from mlmc_cli.derivatives.stencil import (
    FIRST_BUMP,
    ODD_BUMP,
    ODD_SHRINKING,
    PATHWISE_BUMPS,
    SLIGHT_SHRINKING,
    Derivative,
    narrower_bump,
)
from mlmc_cli.driver.hierarchy import Chunk, Requirement, Search
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.symbolic import variables
from mlmc_cli.errors import JumpError, JumpRateError, NumericalError
from mlmc_cli.importance.shifts import Shifts
from mlmc_cli.problems.problem import Problem
from mlmc_cli.sampling.hierarchy import S, S_co
from mlmc_cli.statement.schema import Statement
from mlmc_cli.statistics.linearised import Trial

_MOST_FIRST_STEPS = 1 << 14  # on level 0: paths that still overflow show an explosion
_MUCH_LESS = 8.0  # times the bias of a bump, which takes a quarter of the bump
_STEPS_OF_CHAOS = 512  # with fewer, paths that part may only have met an unresolved feature
_MOST_WITNESSES = 16  # components
_FEWEST_WEIGHTS, _WANTED_WEIGHTS = 4, 32  # samples that a weighted variance rests on


@dataclass(frozen=True, eq=False)
class Case(SdeLevels[S_co]):
    """The levels, with what a run must see of them and where it may start again. See `Case.of`."""

    builder = "mlmc_cli.choice.case:Case.described"
    rare_outcomes: tuple[RareOutcome, ...] = ()  # that the audit's probe has found
    unmet: Unmet | None = None  # a large outcome that it could not rule out

    @staticmethod
    def of(spec: S, analysis: Analysis | None = None) -> "Case[S]":
        case = Case(spec, *_chosen(spec, analysis or Analysis(spec.problem()), shortcuts=False))
        case.method.analysis.check()
        _ = case.method.stencil  # so that a number which cannot move is refused at once
        return case

    @staticmethod
    def described(description: Mapping[str, Any], seed: int) -> "Case[Statement]":
        """The case that has this description."""
        entries: dict[str, Any] = {**description, "seed": seed}
        sharing, shifts = entries.pop("sharing", ()), entries.pop("shifts", None)
        trials = tuple(Trial(*each) for each in entries.pop("trials", ()))
        changes = {key: entries.pop(key) for key in ("endings", "alone") if key in entries}
        less_pathwise = entries.pop("less_pathwise", False)
        case = Case.of(Statement.model_validate(entries)).shared_by(sharing)
        shifts = Shifts(*shifts) if shifts else None
        case = case.with_method(trials=trials, shifts=shifts, less_pathwise=less_pathwise)
        return replace(case, **changes)

    @property
    def _analysis(self) -> Analysis:
        recast = self.method.setup.problem is not self.problem
        return Analysis(self.problem) if recast else self.method.analysis

    def by(self, keys: list[str]) -> "Case[S_co]":
        """The case of the derivative by these numbers, or with none the value's."""
        return Case.of(self.spec.by(keys), self._analysis)

    def restated(self, spec: Any) -> Self:
        return cast(Self, Case.of(spec))

    def shared_by(self, keys: Sequence[str]) -> Self:
        """The case whose outputs are the first derivatives by these keys, by this one's method."""
        own = self.method.derivative
        sharing = tuple(replace(own, spec=self.spec.by([key])) for key in keys) if own else ()
        return self.with_method(sharing=sharing)

    def with_method(self, **changes: Any) -> Self:
        return replace(self, method=replace(self.method, **changes))

    @property
    def afresh(self) -> Self:
        """The case on the same grids, without its trials and what was found for those."""
        return replace(self.with_method(trials=(), shifts=None), rare_outcomes=(), unmet=None)

    @cached_property
    def fastest(self) -> Self:
        case = replace(self, method=_chosen(self.spec, self._analysis, shortcuts=True)[1])
        return self if case.description == self.description else case

    # What a run must see, and where it may start again.

    @property
    def pilot_level(self) -> int:
        level = super().pilot_level
        if self.deterministic and not self.exact:  # one sample settles such a level
            while self.method.setup.steps(level) < MOST_STEPS:
                level += 1
        return level

    @cached_property
    def _required_levels(self) -> list[Requirement]:
        if self.alone:  # it was chosen to meet them
            return []
        analysis, setup = self.method.analysis, self.method.setup
        in_time = None if self.exact else resolved_time(analysis, setup)
        return [each for each in (in_time, faithful_steps(analysis, setup)) if each]

    @cached_property
    def _filled_windows(self) -> Requirement | None:
        """Shifted paths go to the windows of their own accord."""
        method = self.method
        least = [trial.least_samples(bool(method.derivative)) for trial in method.trials]
        if method.shifts or not any(least):
            return None
        return Requirement("few paths lie near the quantile", samples=[max(least)], precaution=True)

    def requirements(self, eps: float) -> Sequence[Requirement]:
        unit = self.method.derivative.unit if self.method.derivative else 1
        tail = (
            None
            if self.method.shifts or self.method.trials
            else seen_tail(self.method.analysis, eps * unit)
        )
        probed = seen_outcomes(self.rare_outcomes, eps, 1 if self.exact else 2)
        # The pilot comes before the search for a shift.
        windows = self._filled_windows if eps < math.inf else None
        found = tail, probed, ruled_out(self.unmet, eps), windows, *self._required_levels
        return [each for each in found if each]

    def unseen_size(self, few_events: bool) -> float | Array:
        if self.method.shifts:
            return self.method.shifts.size
        return self.method.unseen_sizes(with_spikes=few_events and not self.method.derivative)

    def refined(self, level: int) -> Self | None:
        stable = self.method.analysis.plainly_stable and not self.method.shifts
        return None if stable and not self._required_levels else self._from_level(level)

    def _from_level(self, level: int) -> Self | None:
        free = self.spec.levels.h0 is None and not self.exact
        return replace(self, method=self.method.from_level(level)) if free else None

    def after_failure(self, error: Exception, first: Self, in_pilot: bool) -> Self | None:
        stencil = self.method.stencil
        wide = stencil and not stencil.pathwise and stencil.bump > ODD_BUMP
        if wide and isinstance(error, JumpError | JumpRateError):
            # A bump may have moved a reset past its threshold, or a rate below zero.
            return self.with_less_residual(_MUCH_LESS)
        if not isinstance(error, NumericalError):
            return None
        if self.alone:
            return self.with_less_residual(2)
        setup, at_first = self.method.setup, first.method.setup.first_steps
        # A step of second order takes about eight evaluations of the drift.
        most = _MOST_FIRST_STEPS // (8 if setup.scheme.keeps_energy else 1)
        if setup.span or self.method.analysis.plainly_stable:
            most = 0
        # Only steps that follow the fastest mode can show that the equation itself explodes.
        is_resolved = not setup.span or setup.h0 * self.method.analysis.rate_at_start < 1
        if is_resolved and setup.first_steps >= max(most, 64 * at_first):
            return None
        return self._from_level(2 if in_pilot and setup.refinement == 2 else 1)

    def with_less_residual(self, factor: float, tallies: Sequence[Tally] = ()) -> Self | None:
        if self.alone:
            return replace(self, method=self.method.from_level(1), alone=False)
        stencil = self.method.stencil
        return self._with_bump(narrower_bump(stencil.bump, factor), tallies) if stencil else None

    def _with_bump(self, bump: float, tallies: Sequence[Tally]) -> Self:
        """The paths that a smaller bump sends elsewhere are fewer, but add as much to the mean."""
        assert self.method.stencil
        share = bump / self.method.stencil.bump
        met = outcomes_in(tallies[0]) if tallies else []
        rarer = (each._replace(chance=share * each.chance) for each in (*self.rare_outcomes, *met))
        return replace(self.with_method(bump=bump), rare_outcomes=tuple(rarer))

    def uncoupled(self, level: int) -> Self | None:
        setup, method = self.method.setup, self.method
        required = max((each.level for each in self._required_levels), default=0)
        plain = not (
            method.derivative or method.shifts or method.trials or self.exact or self.spec.levels.h0
        )
        if not plain or setup.base or level < required or setup.steps(level) < _STEPS_OF_CHAOS:
            return None
        if method.analysis.plainly_stable:  # such paths never part, so the steps are too long
            return None
        return replace(self, method=replace(method.from_level(level - 1), sobol=False), alone=True)

    # What an audit may ask.

    @cached_property
    def _trusted(self) -> bool:
        return inside_theory(self.spec, self.problem) or self.problem.known_value is not None

    @property
    def audits_levels(self) -> bool:
        return not self.exact and not self._trusted and not self.deterministic

    def witnesses(self, chunk: Chunk, backend: Backend) -> Array | None:
        seen = set().union(
            *map(variables, [self.problem.functional.payout, *self.problem.watched_on_the_way])
        )
        numbers = [n for n, x in enumerate(self.problem.sde.state) if x in seen][:_MOST_WITNESSES]
        run = self._kernels.simulation(chunk.level).witnesses(backend, numbers)
        return run(backend.stream(chunk.seed(self.spec.seed), False), chunk.count) if run else None

    @property
    def has_second_opinion(self) -> bool:
        method = self.method
        known = self.problem.known_value is not None
        return bool(method.derivative) and not known and not (method.pathwise and self._trusted)

    def second_opinion(self, cheap: bool = False) -> Self | None:
        """A pathwise derivative is set against a wide bump, and a wide bump against a smaller."""
        stencil, shifts = self.method.stencil, self.method.shifts
        assert stencil
        if not stencil.pathwise:
            order = len(self.spec.derivative or ())
            bump = stencil.bump * (SLIGHT_SHRINKING if cheap else ODD_SHRINKING) ** (1 / order)
            too_near = self.is_a_gap and bump < 4 * PATHWISE_BUMPS[order]
            return None if too_near else self.with_method(bump=bump)
        if shifts:  # the usual gap is 0
            shifts = shifts._replace(centre=[0.0] * len(shifts.centre))
        return self.with_method(bump=ODD_BUMP, less_pathwise=True, shifts=shifts)

    @property
    def is_a_gap(self) -> bool:
        return self.method.less_pathwise

    def overruled(self, opinion: Self, tallies: Sequence[Tally]) -> Self:
        """A pathwise derivative gives way to the usual wide bump, which needs fewer samples."""
        method = self.method
        if not method.pathwise:
            assert opinion.method.bump
            return self._with_bump(opinion.method.bump, tallies)
        # An estimator that was picked to smooth the path's own derivative is not needed now.
        spec = self.spec.model_copy(update={"bump": FIRST_BUMP})
        suited = choose(method.analysis, spec, method.derivative, shortcuts=True)
        alike = suited.setup.scheme.name == method.setup.scheme.name and not method.shifts
        estimator = suited.estimator if alike else method.estimator
        return self.with_method(bump=FIRST_BUMP, estimator=estimator)

    def for_rare_events(self, search: Search) -> tuple[Self | None, float]:
        fixed = self.problem.known_value is not None or self.alone
        if self.method.shifts or fixed:
            return None, 0.0
        method, work = None, 0.0
        if self.spec.importance != "off":
            method, work = with_shifts(self.method, search, self.spec.seed, self._trusted)
        if not search.thorough:
            return replace(self, method=method) if method else None, work
        probe = Probe(self.problem, self.method, search, self.spec.seed)
        # A shift has met the rare outcomes already, and a known theory has none in hiding.
        outcomes = probe.missed_outcomes(plain=not method and not self._trusted)
        unmet = None if work else probe.unmet  # a search of the noise has looked much further
        better = replace(self, method=method or self.method, rare_outcomes=outcomes, unmet=unmet)
        return better if method or outcomes or unmet else None, work + probe.work

    def objection(self, tallies: Sequence[Tally]) -> str:
        if not (shifts := self.method.shifts):
            return ""
        if not shifts.complete:
            return (
                "the search for rare paths was still finding more of them when it ended, so the "
                "value may lack a part. Shorten the horizon, or ask for one event at a time."
            )
        if _level_with_few_weights(tallies, _FEWEST_WEIGHTS) is not None:
            return "a few weighted paths carry the whole error bar. Choose a smaller eps."
        return ""

    def undersampled_level(self, tallies: Sequence[Tally]) -> int | None:
        return _level_with_few_weights(tallies, _WANTED_WEIGHTS) if self.method.shifts else None


def _level_with_few_weights(tallies: Sequence[Tally], least: int) -> int | None:
    """The level with most of the error, if its variance rests on fewer samples than that."""
    moments = [tally.moments["correction"] for tally in tallies]
    level = int(np.argmax([each.variance.max() / each.count for each in moments]))
    kurtosis = moments[level].kurtosis[moments[level].variance.argmax()]
    return level if moments[level].count < least * kurtosis else None


def _chosen(spec: Statement, analysis: Analysis, shortcuts: bool) -> tuple[Problem, Method]:
    """The problem as it was stated, and the method, whose own problem may be recast."""
    stated, recast = analysis.problem, recast_for(spec, analysis, shortcuts)
    analysis = Analysis(recast(stated) or stated) if recast else analysis
    derivative = Derivative(spec, analysis.problem, recast) if spec.derivative else None
    return stated, choose(analysis, spec, derivative, shortcuts)


AnyCase = Case[Statement]
