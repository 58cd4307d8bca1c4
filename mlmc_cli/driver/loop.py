"""The adaptive algorithm: Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

Work is counted, never timed, so a run can be replayed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.assessment import Assessment, assess
from mlmc_cli.driver.limits import refuse_if_too_costly, require
from mlmc_cli.driver.pilot import pilot
from mlmc_cli.driver.stages import next_tolerance, wanted_counts
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.moments import Tally
from mlmc_cli.sampling.chunks import Chunk
from mlmc_cli.sampling.source import AnySource


@dataclass(frozen=True)
class Run:
    tallies: Sequence[Tally]
    assessment: Assessment
    stopped: Literal["converged", "level cap"]


def drive(source: AnySource, eps: float, purpose: str, later_work: float = 0.0) -> Run:
    tallies = pilot(source, purpose)
    state, tolerance = assess(source.case, tallies), math.inf
    while tolerance > eps:
        refuse_if_too_costly(source, state, eps)
        source.progress.expect(allocate(source, state, eps).work - state.spent + later_work)
        tolerance = next_tolerance(state, tolerance, eps)
        while (wanted := wanted_counts(source, state, tolerance, tolerance == eps)) is not None:
            tallies = _topped_up(source, tallies, wanted, purpose, eps)
            state = assess(source.case, tallies)
    return Run(tallies, state, "converged" if state.squared_error.max() <= eps**2 else "level cap")


def _topped_up(
    source: AnySource, tallies: list[Tally], wanted: Array, purpose: str, eps: float
) -> list[Tally]:
    have = [tally.count for tally in tallies] + [0] * (len(wanted) - len(tallies))
    efforts = [tally.cost_per_sample.effort for tally in tallies]
    efforts += [source.effort(level) for level in range(len(tallies), len(wanted))]
    require(source, float(wanted @ efforts), eps, len(wanted) - 1)
    ranges = [Chunk(purpose, n, have[n], int(end)) for n, end in enumerate(wanted) if end > have[n]]
    result = dict(enumerate(tallies))
    for chunk, tally in zip(ranges, source.draw(ranges), strict=True):
        result[chunk.level] = Tally.pooled([result[chunk.level], tally]) if chunk.start else tally
    return list(result.values())
