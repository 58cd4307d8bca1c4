"""The adaptive algorithm: Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

A pilot gives each level a few samples. Then, until the error is within the tolerance:

1. `assess` estimates each level's variance, and the bias beyond the finest level.
2. `wanted_counts` says how many levels and samples reach the tolerance with the least work.
3. `topped_up` draws the samples that are missing.

Findings, of the hierarchy or of an `Audit`, may make the run go on or start again.
docs/algorithm.md has the equations. Work is counted and never timed, so a run can be replayed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.allocation import least_allocation, next_tolerance, wanted_counts
from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.driver.audit.audit import Audit
from mlmc_cli.driver.findings import counts_to_meet, first_unmet, is_hopeless
from mlmc_cli.driver.goals import Goal, refuse_if_too_costly, require, why_missed
from mlmc_cli.driver.hierarchy import Finding, Force, Hierarchy
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.restarts.attempts import StartAgain, better_hierarchy, with_restarts
from mlmc_cli.driver.restarts.residual import left_by_residual, residual_bias
from mlmc_cli.driver.source import AnySource, H_co, Source

H = TypeVar("H", bound=Hierarchy)
_MOST_ROUNDS = 7  # of findings that the samples themselves bring up


@dataclass(frozen=True)
class Run(Generic[H_co]):
    """A finished run. Its value is the sum of the levels' means."""

    source: Source[H_co]  # of the hierarchy that the run ended on
    tallies: Sequence[Tally]
    assessment: Assessment
    eps: float
    failure: str  # why some error is not known to be within eps; empty if the run converged
    passed: NDArray[np.bool_]  # for each output, whether it converged
    abandoned: float = 0.0  # the work on hierarchies that were given up
    audit_work: float = 0.0
    tolerances: Array | None = None  # for each output, where they differ
    possible: tuple[Any, Any] | None = None  # the bounds of each output, where they differ
    columns: Sequence[Mapping[str, Any]] = ()  # for each output, any further results

    @property
    def hierarchy(self) -> H_co:
        return self.source.hierarchy

    @property
    def values(self) -> Array:
        return self.assessment.means.sum(axis=0)

    def doubted(self, reason: str) -> Self:
        """The run with none of its outputs converged, if there is a reason for that."""
        if not reason:
            return self
        return replace(self, failure=reason, passed=np.zeros_like(self.passed))


def drive(
    source: Source[H],
    goal: Goal,
    purpose: str,
    audited: bool = False,
    rough: bool = False,
) -> Run[H]:
    """Runs to the goal.

    A `rough` run only prepares another. Its audit looks for rare outcomes and checks no more, and
    looks for them thoroughly only if the value's size is what is wanted.
    """
    audit = Audit(goal) if audited else None

    def attempt(own: Source[H], pilot: list[Tally], abandoned: float) -> Run[H]:
        spent = abandoned
        if audit:
            audit.search(own, pilot, thorough=not rough or not goal.eps)
            spent += audit.kept_back(own.hierarchy)
        left = goal._replace(budget=goal.budget and max(goal.budget - spent, 1))
        sampling = _Sampling(own, pilot, left, purpose)
        while True:
            found = audit.findings(own.hierarchy) if audit else []
            sampling.meet(found)
            run = replace(concluded(own, sampling.tallies, left, found), abandoned=abandoned)
            if not audit:
                return run
            is_checked = run.passed.any() and not rough
            if not is_checked or not audit.finds_more(own, run.tallies, run.assessment, run.eps):
                doubt = first_unmet(own, [], audit.doubts)
                return replace(run.doubted(doubt), audit_work=audit.work)

    return with_restarts(source, attempt, purpose)


class _Sampling:
    """The samples of one attempt, what they show, and the error `eps` that they may leave."""

    def __init__(self, source: AnySource, pilot: list[Tally], goal: Goal, purpose: str) -> None:
        self._source = source
        self._goal = goal
        self._purpose = purpose
        self._assess_or_start_again(pilot)

    def meet(self, found: Sequence[Finding]) -> None:
        """Samples until the goal and all findings are met, or nothing more can be done."""
        seen: Sequence[Tally] = ()  # a pilot is too small to judge by
        for _ in range(1 if self._goal.budget else _MOST_ROUNDS):
            findings = [*self._source.hierarchy.findings(self.eps, seen), *found]
            wanted = np.array(counts_to_meet(self._source, self.state.counts, findings))
            if wanted.sum() > self.state.counts.sum():
                self._top_up(wanted)
            elif seen:
                return
            self._reach_the_goal()
            seen = self.tallies

    def _reach_the_goal(self) -> None:
        source, goal, tolerance = self._source, self._goal, math.inf
        while tolerance > self.eps and not goal.ends_early(self.state) and not self._is_hopeless():
            before, needed = self.state.spent, least_allocation(source, self.state, self.eps)
            refuse_if_too_costly(source, self.state, needed, self.eps)
            source.progress.expect(needed.work - before, is_certain=False)
            tolerance = next_tolerance(self.state, tolerance, self.eps)
            is_final = tolerance == self.eps
            self._reach(tolerance, is_final)
            if is_final and self.state.spent == before:
                return

    def _reach(self, tolerance: float, is_final: bool) -> None:
        while (wanted := wanted_counts(self._source, self.state, tolerance, is_final)) is not None:
            before = self.state.spent
            self._top_up(wanted)
            used_up = self._goal.budget and self._goal.ends_early(self.state)
            if self.state.spent == before or used_up or self._is_hopeless():
                return

    def _is_hopeless(self) -> bool:
        return is_hopeless(self._source, self._source.hierarchy.findings(self.eps, self.tallies))

    def _top_up(self, wanted: Array) -> None:
        tallies = topped_up(self._source, self.tallies, wanted, self._purpose, self._goal, self.eps)
        self._assess_or_start_again(tallies)

    def _assess_or_start_again(self, tallies: list[Tally]) -> None:
        hierarchy, goal = self._source.hierarchy, self._goal
        self.tallies = tallies
        self.state = assess(hierarchy, tallies)
        eps = goal.tolerance(self._source, self.state)
        may_restart = not goal.budget or self.state.spent < goal.budget / 4
        if may_restart and (better := better_hierarchy(hierarchy, tallies, self.state, eps)):
            raise StartAgain(better)
        self.eps = left_by_residual(tallies, self.state, eps)


def concluded(
    source: Source[H], tallies: Sequence[Tally], goal: Goal, found: Sequence[Finding] = ()
) -> Run[H]:
    """The run that ends with these tallies."""
    state = assess(source.hierarchy, tallies)
    state = replace(state, bias=np.hypot(state.bias, residual_bias(tallies, state)))
    eps = goal.achieved(state)
    passed = (np.sqrt(state.squared_error) <= eps) & (eps < math.inf)
    run = Run(source, tallies, state, eps, "" if passed.all() else why_missed(state, goal), passed)
    findings = [*source.hierarchy.findings(eps, tallies), *found]
    if not passed.any():  # a missed tolerance says more than a doubt about the error bar
        findings = [each for each in findings if each.asks_for_work or each.force is Force.FATAL]
    return run.doubted(first_unmet(source, list(state.counts), findings))


def topped_up(
    source: AnySource, tallies: Sequence[Tally], wanted: Array, purpose: str, goal: Goal, eps: float
) -> list[Tally]:
    """The tallies with `wanted` samples on each level, as far as a budget allows."""
    have = [tally.count for tally in tallies] + [0] * (len(wanted) - len(tallies))
    efforts = [tally.cost_per_sample.effort for tally in tallies]
    efforts += [source.effort(level) for level in range(len(tallies), len(wanted))]
    wanted = goal.within_budget(wanted, np.array(have), np.array(efforts))
    require(source, float(wanted @ efforts[: len(wanted)]), eps, len(wanted) - 1)
    return source.topped_up(tallies, wanted, purpose)
