"""The adaptive algorithm: Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

A pilot gives each level a few samples. Then, until the error is within the tolerance:

1. `assess` estimates each level's variance, and the bias beyond the finest level.
2. `wanted_counts` says how many levels and samples reach the tolerance with the least work.
3. `topped_up` draws the samples that are missing.

An `Audit` may then find that the run must go on. docs/algorithm.md has the equations. Work is
counted and never timed, so a run can be replayed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.driver.audit import SHARE_OF_BUDGET, Audit
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Hierarchy, Requirement
from mlmc_cli.driver.limits import refuse_if_too_costly, require
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.requirements import out_of_reach, unmet, with_requirements
from mlmc_cli.driver.residual import left_by_residual, residual_bias
from mlmc_cli.driver.restarts import restart_if_better, with_restarts
from mlmc_cli.driver.source import AnySource, H_co, Source
from mlmc_cli.driver.stages import next_tolerance, wanted_counts
from mlmc_cli.driver.verdict import why_missed

H = TypeVar("H", bound=Hierarchy)
_MOST_QUADRUPLINGS = 6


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


class _Task(NamedTuple):
    """What stays the same while samples are added."""

    goal: Goal
    found: Sequence[Requirement]  # by the audit
    purpose: str  # which names the random streams
    later_work: float


def drive(
    source: Source[H],
    goal: Goal,
    purpose: str,
    later_work: float = 0.0,
    audited: bool = False,
    rough: bool = False,
) -> Run[H]:
    """Runs to the goal. `later_work` is what the caller will do next, for the progress bar.

    A `rough` run only prepares another. Its audit looks for rare outcomes and checks no more, and
    looks for them thoroughly only if the value's size is what is wanted.
    """
    audit = Audit(goal) if audited else None

    def attempt(own: Source[H], tallies: list[Tally], spent: float) -> Run[H]:
        kept_back = SHARE_OF_BUDGET * goal.budget if audit and _needs_audit(own.hierarchy) else 0
        if audit:
            audit.search(own, tallies, thorough=not rough or not goal.eps)
        spent_in_all = spent + max(kept_back, audit.work if audit else 0)
        left = goal._replace(budget=goal.budget and max(goal.budget - spent_in_all, 1))
        while True:
            found = audit.requirements(own.hierarchy) if audit else []
            tallies = _settled(own, tallies, _Task(left, found, purpose, later_work))
            run = replace(concluded(own, tallies, left, found), abandoned=spent)
            if not audit:
                return run
            checked = run.passed.any() and not rough
            if not checked or not audit.finds_more(own, tallies, run.assessment, run.eps):
                return replace(run.doubted(audit.objection), audit_work=audit.work)

    return with_restarts(source, attempt, purpose)


def _needs_audit(hierarchy: Hierarchy) -> bool:
    return hierarchy.audits_levels or hierarchy.has_second_opinion


def _settled(source: AnySource, tallies: list[Tally], task: _Task) -> list[Tally]:
    """The tallies at the goal, with more samples wherever a few weights carry a variance."""
    goal, purpose = task.goal, task.purpose
    tallies = _adapted(source, tallies, task)
    for _ in range(0 if goal.budget else _MOST_QUADRUPLINGS):
        if (level := source.hierarchy.undersampled_level(tallies)) is None:
            break
        state, eps = _assessed(source, tallies, goal)
        wanted = state.counts * np.where(np.arange(len(tallies)) == level, 4, 1)
        if wanted @ state.efforts > source.hierarchy.limits.max_work / 2:
            break
        tallies = topped_up(source, tallies, wanted, purpose, goal, eps)
        tallies = _adapted(source, tallies, task)
    return tallies


def _adapted(source: AnySource, tallies: list[Tally], task: _Task) -> list[Tally]:
    """The tallies, once they have reached the goal or can get no nearer to it."""
    hierarchy, (goal, found, purpose, later_work) = source.hierarchy, task
    state, eps = _assessed(source, tallies, goal)
    requirements = [*hierarchy.requirements(eps), *found]
    required = np.array(with_requirements(source, list(state.counts), requirements))
    if required.sum() > state.counts.sum():
        tallies = topped_up(source, tallies, required, purpose, goal, eps)
        state, eps = _assessed(source, tallies, goal)

    tolerance = math.inf
    while tolerance > eps and not goal.ends_early(state):
        if out_of_reach(source, hierarchy.requirements(eps)) or hierarchy.fault(tallies):
            break
        refuse_if_too_costly(source, state, eps)
        source.progress.expect(allocate(source, state, eps).work - state.spent + later_work)
        tolerance = next_tolerance(state, tolerance, eps)
        final, before = tolerance == eps, state.spent
        while (wanted := wanted_counts(source, state, tolerance, final)) is not None:
            tallies, spent = topped_up(source, tallies, wanted, purpose, goal, eps), state.spent
            state, eps = _assessed(source, tallies, goal)
            used_up = goal.budget and goal.ends_early(state)
            if state.spent == spent or used_up or hierarchy.fault(tallies):
                break
        if final and state.spent == before:
            break
    return tallies


def _assessed(source: AnySource, tallies: list[Tally], goal: Goal) -> tuple[Assessment, float]:
    """What the samples show, and the error that sampling and the finest level may leave."""
    state = assess(source.hierarchy, tallies)
    eps = goal.tolerance(source, state)
    if not goal.budget or state.spent < goal.budget / 4:
        restart_if_better(source.hierarchy, tallies, state, eps)
    return state, left_by_residual(tallies, state, eps)


def concluded(
    source: Source[H], tallies: Sequence[Tally], goal: Goal, found: Sequence[Requirement] = ()
) -> Run[H]:
    """The run that ends with these tallies."""
    state = assess(source.hierarchy, tallies)
    state = replace(state, bias=np.hypot(state.bias, residual_bias(tallies, state)))
    eps, hierarchy = goal.achieved(state), source.hierarchy
    passed = (np.sqrt(state.squared_error) <= eps) & (eps < math.inf)
    run = Run(source, tallies, state, eps, "" if passed.all() else why_missed(state, goal), passed)
    lacking = unmet(source, list(state.counts), [*hierarchy.requirements(eps), *found])
    doubt = hierarchy.objection(tallies) if passed.any() else ""
    return run.doubted(hierarchy.fault(tallies) or lacking or doubt)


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
