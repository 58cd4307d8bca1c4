"""Meets a run's findings with more samples, and reports the first one that stays unmet."""

import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from mlmc_cli.driver.hierarchy import Finding, Force, Pilot
from mlmc_cli.driver.source import AnySource

_MOST_UNASKED = 1e10  # work for the levels that a finding adds, unless max_work is raised


def first_counts(pilot: Pilot, finest: int) -> list[int]:
    """The samples with which the levels up to `finest` begin."""
    return [max(pilot.first >> level, pilot.least) for level in range(finest + 1)]


def work_of(source: AnySource, counts: Sequence[float]) -> float:
    return sum(count * source.effort(level) for level, count in enumerate(counts))


def counts_to_meet(
    source: AnySource, counts: Iterable[float], findings: Iterable[Finding]
) -> list[int]:
    """The counts, raised to meet every finding that the limits allow."""
    raised = list(counts)
    for finding in findings:
        if finding.asks_for_work and not _forbidding_limit(source, finding):
            raised = _larger(raised, _least_counts(source, finding, len(raised)))
    return [math.ceil(count) for count in raised]


def is_hopeless(source: AnySource, findings: Iterable[Finding]) -> bool:
    """Whether a finding is fatal, or asks for so many samples that no more are worth drawing."""
    return any(
        finding.force is Force.FATAL
        or (
            finding.force is Force.FIRM and not finding.level and _forbidding_limit(source, finding)
        )
        for finding in findings
    )


def first_unmet(source: AnySource, counts: Sequence[float], findings: Iterable[Finding]) -> str:
    """Why a run with these counts has not converged, with the remedy. Empty if all is met."""
    gravest_first = sorted(
        findings, key=lambda f: (f.force is not Force.FATAL, not f.asks_for_work)
    )
    for finding in gravest_first:
        if not finding.asks_for_work:
            return f"{finding.reason}. {finding.remedy}".strip()
        short = any(have < wanted for have, wanted in zip(counts, finding.samples, strict=False))
        if finding.force is Force.ADVICE or not (short or len(counts) <= finding.level):
            continue
        limit = _forbidding_limit(source, finding) or "estimate.budget"
        if finding.level:
            return (
                f"{finding.reason}. That takes level {finding.level}, which {limit} forbids. "
                f"Raise {limit}, or lower levels.h0."
            )
        return (
            f"{finding.reason}. It would take about {finding.samples[0]:.0e} samples to see them, "
            f"which {limit} does not allow, so the error bar leaves them out."
        )
    return ""


def _least_counts(source: AnySource, finding: Finding, begun: int = 0) -> list[float]:
    """Levels below `begun` have had their first samples."""
    first = first_counts(source.hierarchy.ladder.pilot, finding.level)
    return _larger([count * (level >= begun) for level, count in enumerate(first)], finding.samples)


def _larger(left: Sequence[float], right: Sequence[float]) -> list[float]:
    return [max(pair) for pair in zip_longest(left, right, fillvalue=0)]


def _forbidding_limit(source: AnySource, finding: Finding) -> str:
    if not finding.asks_for_work:
        return ""
    limits = source.hierarchy.ladder.limits
    if finding.level > limits.max_level:
        return "levels.max"
    most = limits.max_work
    if finding.level or finding.force is Force.PRECAUTION:
        most = min(most / 2, max(_MOST_UNASKED, most / 1000))  # half is left for the run itself
    elif finding.force is Force.ADVICE:
        most /= 4
    return "max_work" if work_of(source, _least_counts(source, finding)) > most else ""
