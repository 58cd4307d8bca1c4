"""Applies a hierarchy's requirements, and reports one that the limits forbid."""

import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from mlmc_cli.driver.hierarchy import Pilot, Requirement
from mlmc_cli.driver.source import AnySource

_MOST_UNASKED = 1e10  # work for the levels that a requirement adds, unless max_work is raised


def first_counts(pilot: Pilot, finest: int) -> list[int]:
    """The samples with which the levels up to `finest` begin."""
    return [max(pilot.first >> level, pilot.least) for level in range(finest + 1)]


def work_of(source: AnySource, counts: Sequence[float]) -> float:
    return sum(count * source.effort(level) for level, count in enumerate(counts))


def with_requirements(
    source: AnySource, counts: Sequence[float], requirements: Iterable[Requirement]
) -> list[int]:
    """The counts, raised to meet every requirement that the limits allow."""
    for each in requirements:
        if not _forbidding_limit(source, each):
            counts = _larger(counts, _least_counts(source, each, len(counts)))
    return [math.ceil(count) for count in counts]


def unmet(source: AnySource, counts: Sequence[float], requirements: Iterable[Requirement]) -> str:
    """Why a run with these counts has not converged, or nothing if it met all requirements."""
    for each in requirements:
        short = any(have < wanted for have, wanted in zip(counts, each.samples, strict=False))
        if short or len(counts) <= each.level:
            limit = _forbidding_limit(source, each) or "estimate.budget"
            if each.level:
                return (
                    f"{each.reason}. That takes level {each.level}, which {limit} forbids. "
                    f"Raise {limit}, or lower levels.h0."
                )
            return (
                f"{each.reason}. It would take about {each.samples[0]:.0e} samples to see them, "
                f"which {limit} does not allow, so the error bar leaves them out."
            )
    return ""


def out_of_reach(source: AnySource, requirements: Iterable[Requirement]) -> bool:
    """Whether so many samples are required that there is no point in drawing any more."""
    firm = (each for each in requirements if not each.level and not each.precaution)
    return any(_forbidding_limit(source, each) for each in firm)


def _least_counts(source: AnySource, requirement: Requirement, begun: int = 0) -> list[float]:
    """Levels below `begun` have had their first samples."""
    first = [
        0 if n < begun else c
        for n, c in enumerate(first_counts(source.hierarchy.pilot, requirement.level))
    ]
    return _larger(first, requirement.samples)


def _larger(left: Sequence[float], right: Sequence[float]) -> list[float]:
    return [max(pair) for pair in zip_longest(left, right, fillvalue=0)]


def _forbidding_limit(source: AnySource, requirement: Requirement) -> str:
    limits = source.hierarchy.limits
    if requirement.level > limits.max_level:
        return "levels.max"
    most = limits.max_work
    if requirement.level or requirement.precaution:  # half is left for the run itself
        most = min(most / 2, max(_MOST_UNASKED, most / 1000))
    return "max_work" if work_of(source, _least_counts(source, requirement)) > most else ""
