"""The first samples of a run, on all the levels that it must have seen before it may stop."""

import math

import numpy as np

from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.requirements import first_counts, with_requirements, work_of
from mlmc_cli.driver.source import AnySource

_FEWEST_EVENTS, _CONSTANT_AFTER = 4, 128


def pilot_counts(source: AnySource) -> list[int]:
    """The pilot's samples on each level. Raises a LimitError if they cost too much."""
    hierarchy = source.hierarchy
    least, most, _ = hierarchy.limits
    finest = hierarchy.pilot_level
    if least is not None:
        finest = max(least, min(finest, hierarchy.base + 1))
    counts = first_counts(hierarchy.pilot, min(finest, most))
    counts = with_requirements(source, counts, hierarchy.requirements(math.inf))
    what = f"The pilot on levels 0 to {len(counts) - 1}"
    source.require(work_of(source, counts), what, hierarchy.pilot_advice, len(counts) - 1)
    return counts


def pilot(source: AnySource, purpose: str) -> list[Tally]:
    counts = pilot_counts(source)
    source.progress.expect(work_of(source, counts))
    tallies = source.draw([Chunk(purpose, level, 0, count) for level, count in enumerate(counts)])
    hierarchy = source.hierarchy
    while (count := tallies[0].count) < hierarchy.pilot.until_varied and not hierarchy.fault(
        tallies
    ):
        if _has_shown_its_spread(tallies):
            break
        tallies[0] = Tally.pooled([tallies[0], *source.draw([Chunk(purpose, 0, count, 2 * count)])])
    return tallies


def _has_shown_its_spread(tallies: list[Tally]) -> bool:
    """Whether level 0's variance rests on a few events, or it seems to be a constant by design."""
    first = tallies[0].moments["correction"]
    if first.variance.any():
        return bool(first.count >= _FEWEST_EVENTS * np.nanmax([*first.kurtosis, 1]))
    others = any(tally.moments["correction"].variance.any() for tally in tallies[1:])
    return others and first.count >= _CONSTANT_AFTER
