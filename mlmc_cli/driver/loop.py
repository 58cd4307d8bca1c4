"""The adaptive algorithm: Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

Work is counted, never timed, so a run can be replayed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from mlmc_cli.choice.case import Case, S, S_co
from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.driver.bumps import LEFT_FOR_THE_REST, bump_bias, smaller_bump
from mlmc_cli.driver.doubts import doubt_about, samples_for_tail, tail_out_of_reach
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.limits import refuse_if_too_costly, require
from mlmc_cli.driver.restarts import (
    StartAgain,
    may_refine,
    wasted_levels,
    with_restarts,
)
from mlmc_cli.driver.stages import next_tolerance, wanted_counts
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally
from mlmc_cli.sampling.chunks import Chunk
from mlmc_cli.sampling.source import AnySource, Source


@dataclass(frozen=True)
class Run(Generic[S_co]):
    source: Source[S_co]  # of the method that the run ended on
    tallies: Sequence[Tally]
    assessment: Assessment
    eps: float
    doubt: str  # why the error is not known to be within eps, if it is not
    abandoned: float = 0.0  # the work on methods that were given up

    @property
    def case(self) -> Case[S_co]:
        return self.source.case


def drive(source: Source[S], goal: Goal, purpose: str, later_work: float = 0.0) -> Run[S]:
    def attempt(own: Source[S], tallies: list[Tally], spent: float) -> Run[S]:
        left = goal._replace(budget=goal.budget and max(goal.budget - spent, 1))
        return replace(_adapt(own, tallies, left, purpose, later_work), abandoned=spent)

    return with_restarts(source, attempt, purpose)


def _adapt(
    source: Source[S], tallies: list[Tally], goal: Goal, purpose: str, later_work: float
) -> Run[S]:
    state, eps = _assessed(source, tallies, goal)
    if (for_tail := samples_for_tail(source, eps)) > tallies[0].count:
        tallies = topped_up(
            source, tallies, np.array([for_tail, *state.counts[1:]]), purpose, goal, eps
        )
        state, eps = _assessed(source, tallies, goal)
    tolerance = math.inf
    while tolerance > eps and not goal.ends_early(state) and not tail_out_of_reach(source, eps):
        refuse_if_too_costly(source, state, eps)
        source.progress.expect(allocate(source, state, eps).work - state.spent + later_work)
        tolerance = next_tolerance(state, tolerance, eps)
        final, before = tolerance == eps, state.spent
        while (wanted := wanted_counts(source, state, tolerance, final)) is not None:
            tallies, spent = topped_up(source, tallies, wanted, purpose, goal, eps), state.spent
            state, eps = _assessed(source, tallies, goal)
            if state.spent == spent or (goal.budget and goal.ends_early(state)):
                break
        if final and state.spent == before:
            break
    return concluded(source, tallies, goal)


def _assessed(source: AnySource, tallies: list[Tally], goal: Goal) -> tuple[Assessment, float]:
    """The state, and the error that sampling and the steps may leave."""
    state, method = assess(source.case, tallies), source.case.method
    eps = goal.tolerance(source, state)
    if not goal.budget or state.spent < goal.budget / 4:
        if may_refine(source.case) and (levels := wasted_levels(tallies, state, eps)):
            raise StartAgain(method.from_level(levels))
        if narrower := smaller_bump(method, tallies, state, eps):
            raise StartAgain(narrower)
    return state, eps * (LEFT_FOR_THE_REST if "bump" in tallies[0].moments else 1)


def concluded(source: Source[S], tallies: list[Tally], goal: Goal) -> Run[S]:
    state = assess(source.case, tallies)
    state = replace(state, bias=np.hypot(state.bias, bump_bias(tallies, state)))
    eps = goal.achieved(state)
    return Run(source, tallies, state, eps, doubt_about(source, state, goal, eps))


def topped_up(
    source: AnySource, tallies: Sequence[Tally], wanted: Array, purpose: str, goal: Goal, eps: float
) -> list[Tally]:
    have = [tally.count for tally in tallies] + [0] * (len(wanted) - len(tallies))
    efforts = [tally.cost_per_sample.effort for tally in tallies]
    efforts += [source.effort(level) for level in range(len(tallies), len(wanted))]
    wanted = goal.within_budget(wanted, np.array(have), np.array(efforts))
    require(source, float(wanted @ efforts[: len(wanted)]), eps, len(wanted) - 1)
    ranges = [Chunk(purpose, n, have[n], int(end)) for n, end in enumerate(wanted) if end > have[n]]
    result = dict(enumerate(tallies))
    for chunk, tally in zip(ranges, source.draw(ranges), strict=True):
        result[chunk.level] = Tally.pooled([result[chunk.level], tally]) if chunk.start else tally
    return list(result.values())
