"""The strong error of each level, from some further paths that pay nothing."""

import math
from collections.abc import Sequence
from contextlib import suppress

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.errors import MlmcError
from mlmc_cli.hierarchies.sde.case import AnyCase, Case
from mlmc_cli.methods.estimators.events import Events
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import SpecSource
from mlmc_cli.transforms.distances import Distances

_SHARE = 1 / 8  # of a level's own samples, unless more of them are a trifle
_TRIFLE, _FEWEST, _MOST = 1e7, 256, 1 << 15  # of work; and of samples
_ROUNDING = 1e-12  # of the state's size


def strong_errors(source: SpecSource, counts: Sequence[int]) -> list[Row]:
    """For each level with so many samples, the columns `strong_error` and `strong_error_se`."""
    case = source.hierarchy
    rows: list[Row] = [{"strong_error": math.nan, "strong_error_se": math.nan} for _ in counts]
    if not isinstance(case, Case) or not _has_a_final_state(case):
        return rows
    measured = source.of(case.with_method(derivative=None, sobol=False).adding(Distances()))
    chunks = [
        Chunk("distances", level, 0, _samples(count, source.effort(level)))
        for level, count in enumerate(counts)
        if level > case.ladder.base
    ]
    with suppress(MlmcError):  # a state may overflow where the payoff does not
        for chunk, tally in zip(chunks, measured.draw(chunks), strict=True):
            rows[chunk.level] = _root_mean_square(tally)
    return rows


def _samples(count: int, effort: float) -> int:
    return int(min(max(_SHARE * count, _TRIFLE / effort, _FEWEST), count, _MOST))


def _has_a_final_state(case: AnyCase) -> bool:
    """Paths that stop end at different times, and leaps are no steps of the scheme."""
    problem = case.method.setup.problem
    leaps = problem.sde.jumps and not isinstance(case.method.estimator, Events)
    return not (problem.functional.stopping or leaps or problem.known_value is not None)


def _root_mean_square(tally: Tally) -> Row:
    squares, sizes = tally.moments["correction"], tally.moments["fine"]
    if squares.mean[0] <= _ROUNDING**2 * sizes.mean[0]:
        return {"strong_error": 0.0, "strong_error_se": 0.0}
    error = math.sqrt(squares.mean[0])
    return {"strong_error": error, "strong_error_se": squares.mean_se[0] / (2 * error)}
