"""The adaptive algorithm: Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

Work is counted, never timed, so a run can be replayed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic

import numpy as np

from mlmc_cli.choice.case import Case, S, S_co
from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.driver.doubts import doubt_about, samples_for_tail, tail_out_of_reach
from mlmc_cli.driver.limits import refuse_if_too_costly, require
from mlmc_cli.driver.restarts import CoarseLevelsWasted, may_refine, wasted_levels, with_restarts
from mlmc_cli.driver.stages import next_tolerance, wanted_counts
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally
from mlmc_cli.sampling.chunks import Chunk
from mlmc_cli.sampling.source import AnySource, Source


@dataclass(frozen=True)
class Run(Generic[S_co]):
    case: Case[S_co]  # with the grids that the run ended on
    tallies: Sequence[Tally]
    assessment: Assessment
    doubt: str  # why the error is not known to be within eps, if it is not
    abandoned: float = 0.0  # the work on grids that were given up


def drive(source: Source[S], eps: float, purpose: str, later_work: float = 0.0) -> Run[S]:
    run, abandoned = with_restarts(
        source, partial(_adapt, eps=eps, purpose=purpose, later_work=later_work), purpose
    )
    return replace(run, abandoned=abandoned)


def _adapt(
    source: Source[S], tallies: list[Tally], eps: float, purpose: str, later_work: float
) -> Run[S]:
    case = source.case
    if (for_tail := samples_for_tail(source, eps)) > tallies[0].count:
        tallies = _topped_up(source, tallies, np.array([for_tail]), purpose, eps)
    state, tolerance = _assessed(source, tallies, eps), math.inf
    while tolerance > eps and not tail_out_of_reach(source, eps):
        refuse_if_too_costly(source, state, eps)
        source.progress.expect(allocate(source, state, eps).work - state.spent + later_work)
        tolerance = next_tolerance(state, tolerance, eps)
        while (wanted := wanted_counts(source, state, tolerance, tolerance == eps)) is not None:
            tallies = _topped_up(source, tallies, wanted, purpose, eps)
            state = _assessed(source, tallies, eps)
    return Run(case, tallies, state, doubt_about(source, state, eps))


def _assessed(source: AnySource, tallies: list[Tally], eps: float) -> Assessment:
    state = assess(source.case, tallies)
    if may_refine(source.case) and (levels := wasted_levels(tallies, state, eps)):
        raise CoarseLevelsWasted(levels)
    return state


def _topped_up(
    source: AnySource, tallies: list[Tally], wanted: Array, purpose: str, eps: float
) -> list[Tally]:
    have = [tally.count for tally in tallies] + [0] * (len(wanted) - len(tallies))
    efforts = [tally.cost_per_sample.effort for tally in tallies]
    efforts += [source.effort(level) for level in range(len(tallies), len(wanted))]
    require(source, float(wanted @ efforts[: len(wanted)]), eps, len(wanted) - 1)
    ranges = [Chunk(purpose, n, have[n], int(end)) for n, end in enumerate(wanted) if end > have[n]]
    result = dict(enumerate(tallies))
    for chunk, tally in zip(ranges, source.draw(ranges), strict=True):
        result[chunk.level] = Tally.pooled([result[chunk.level], tally]) if chunk.start else tally
    return list(result.values())
