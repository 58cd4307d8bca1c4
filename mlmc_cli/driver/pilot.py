"""The first samples of a run."""

from mlmc_cli.engine.moments import Tally
from mlmc_cli.sampling.chunks import Chunk
from mlmc_cli.sampling.source import AnySource

PILOT = 1024  # on level 0, and half as many on each further level
FEWEST = 8  # on a new level: fewer give no variance to speak of
_DETERMINISTIC_STEPS = 4096  # without noise, a jump in the payoff shows on no single level


def pilot_counts(source: AnySource) -> list[int]:
    """The first samples, on the fewest levels that the spec allows."""
    case, levels = source.case, source.case.spec.levels
    finest = 0 if case.method.exact else 2
    if case.problem.sde.deterministic and not case.method.exact:
        while case.method.setup.steps(finest) < _DETERMINISTIC_STEPS:
            finest += 1
    finest = min(finest if levels.min is None else max(levels.min, min(finest, 1)), levels.max)
    counts = [max(PILOT >> level, 4 * FEWEST) for level in range(finest + 1)]
    work = sum(count * source.effort(level) for level, count in enumerate(counts))
    source.require(work, f"The pilot on levels 0 to {finest}", "Lower levels.min.", finest)
    return counts


def pilot(source: AnySource, purpose: str) -> list[Tally]:
    counts = pilot_counts(source)
    return source.draw([Chunk(purpose, level, 0, count) for level, count in enumerate(counts)])
