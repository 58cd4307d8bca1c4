"""The first samples of a run, on all the levels that it must have seen before it may stop."""

import math

from mlmc_cli.choice.case import AnyCase
from mlmc_cli.choice.faithful_step import MOST_STEPS
from mlmc_cli.engine.moments import Tally
from mlmc_cli.paths.setup import Setup
from mlmc_cli.sampling.chunks import Chunk
from mlmc_cli.sampling.source import AnySource

PILOT = 1024  # on level 0, and half as many on each further level
FEWEST = 8  # on a new level: fewer give no variance to speak of
_HITS = 32  # samples that should meet a pulse which is shorter than their level's step
_MOST_UNASKED = 1e10  # work for the pilot, unless max_work is raised


def _level_with_step(setup: Setup, step: float) -> int:
    finer = math.ceil(math.log(setup.h(setup.base) / step, setup.refinement) - 1e-9)
    return setup.base + max(finer, 0)


def resolving_level(case: AnyCase) -> int:
    """The first level whose coarse path, too, follows all that varies in time."""
    scale = case.method.reading.time_scale
    return (
        _level_with_step(case.method.setup, scale.step) + 1
        if scale and not case.method.exact
        else 0
    )


def faithful_level(case: AnyCase) -> int:
    """The first level whose coarse path, too, errs by less than the noise."""
    method = case.method
    scheme, step = method.setup.scheme, method.reading.crossing_step
    if not (scheme.own_law or scheme.is_exact(case.problem.sde)):
        step = min(step, method.reading.faithful_step)
    return _level_with_step(method.setup, step) + 1 if step < method.setup.h0 else 0


def _counts(source: AnySource, finest: int, resolving: int) -> list[int]:
    refinement, chance = source.case.method.setup.refinement, bool(source.case.problem.time_jumps)
    return [
        max(
            PILOT >> level, 4 * FEWEST, chance * _HITS * refinement ** max(resolving - 2 - level, 0)
        )
        for level in range(finest + 1)
    ]


def _work(source: AnySource, counts: list[int]) -> float:
    return sum(count * source.effort(level) for level, count in enumerate(counts))


def pilot_counts(source: AnySource) -> list[int]:
    case, levels = source.case, source.case.spec.levels
    base = case.method.setup.base
    finest = base if case.method.exact else base + 2
    if case.problem.sde.deterministic and not case.method.exact:
        while case.method.setup.steps(finest) < MOST_STEPS:
            finest += 1
    finest = finest if levels.min is None else max(levels.min, min(finest, base + 1))
    finest = min(max(finest, faithful_level(case)), levels.max)
    resolving, most = resolving_level(case), case.spec.max_work
    counts = _counts(source, max(finest, resolving), resolving) if resolving <= levels.max else []
    if not counts or (
        resolving and _work(source, counts) > min(most / 2, max(_MOST_UNASKED, most / 1000))
    ):
        counts = _counts(source, finest, 0)
    remedy = "Raise levels.h0." if levels.h0 else "Shorten the horizon."
    remedy = "Lower levels.min." if levels.min else remedy
    source.require(
        _work(source, counts),
        f"The pilot on levels 0 to {len(counts) - 1}",
        remedy,
        len(counts) - 1,
    )
    return counts


def pilot(source: AnySource, purpose: str) -> list[Tally]:
    counts = pilot_counts(source)
    source.progress.expect(_work(source, counts))
    return source.draw([Chunk(purpose, level, 0, count) for level, count in enumerate(counts)])
