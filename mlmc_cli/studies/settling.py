"""Finds a run that is long enough for a stationary value to have forgotten its start."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mlmc_cli.analysis.pushes import jumped_starts, pushed_starts
from mlmc_cli.choice.case import Case
from mlmc_cli.driver.evidence import same_law
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.restarts import with_restarts
from mlmc_cli.problems.payoffs.stationary import EARLY
from mlmc_cli.spec.schema import Spec
from mlmc_cli.studies.findings import SdeSource

_PATHS = 2048
_MOST_WORK = 5e8  # for the whole search, unless max_work is less
_MOST_DOUBLINGS = 20  # with exact steps, a longer run takes no more work
_DRIFTS = "the value's law has not settled by the time {:.3g}: it may drift, spread or oscillate"
_TRAPPED = "the value still depends on the start at the time {:.3g}: paths may be caught in wells"
_CLEAR = 4.5  # standard errors


def lengthened(source: SdeSource, length: float | None = None) -> SdeSource:
    """The same problem with a longer run. By default it is twice as long."""
    case = source.hierarchy

    def change(entries: dict[str, Any]) -> None:
        entries["payoff"]["length"] = repr(length or 2 * case.problem.horizon)

    return source.of(Case.of(case.spec.rewritten(change)).fastest)


def settled(source: SdeSource) -> tuple[SdeSource, float, str]:
    """The source of a run that is long enough, the work of finding it, and why there is none.

    Two things are asked of the value in the run's second quarter. It must have the law that it has
    at the end. And it must have that law from other starts too, to which strong pushes have taken
    the paths, so that a well which they do not leave by themselves is noticed.
    """
    work, starts = 0.0, pushed_starts(source.hierarchy.problem)
    starts += jumped_starts(source.hierarchy.method.setup, source.backend)
    most = min(_MOST_WORK, source.hierarchy.limits.max_work / 2)
    longest = 2**_MOST_DOUBLINGS * source.hierarchy.problem.horizon
    while True:
        scouted, pilot = with_restarts(source, lambda own, tallies, _: (own, tallies), "settling")
        case, level, before = scouted.hierarchy, min(len(pilot) - 1, 1), work
        own, work = _values(case, level, source, work)
        reason = _DRIFTS
        passed = _alike(own[:, :EARLY], own[:, -EARLY:])
        for start in starts if passed else ():
            other, work = _values(_started_at(case, start), level, source, work)
            if other.shape[-1] > _PATHS / 2 and not _alike(other[:, :EARLY], own[:, -EARLY:]):
                reason = _TRAPPED
                passed = False
                break
        if passed:
            return source.of(case), work, ""
        if work + 2 * (work - before) > most or case.problem.horizon >= longest:
            remedy = ". If a longer run would do, give its length as payoff.length."
            return source.of(case), work, reason.format(case.problem.horizon) + remedy
        source = lengthened(source)


def _started_at(case: Case[Spec], start: Array) -> Case[Spec]:
    problem = case.method.setup.problem
    sde = replace(
        problem.sde,
        start=dict(zip(problem.sde.start, start.tolist(), strict=True)),
        random_start=None,
    )
    return case.with_method(setup=case.method.setup.with_sde(sde))


def _values(case: Case[Spec], level: int, source: SdeSource, work: float) -> tuple[Array, float]:
    """By output, time and path, without the paths that overflowed."""
    values, cost = case.outcomes(level, _PATHS, source.backend)
    values = values[:, np.isfinite(values).all(axis=0)]
    return values.reshape(
        -1, len(case.problem.functional.times), values.shape[1]
    ) if values.size else values[:, None], work + cost


def _alike(early: Array, late: Array) -> bool:
    if not early.size or not late.size:
        return False
    for first, last in zip(early, late, strict=True):
        a, b = first.mean(axis=0), last.mean(axis=0)
        noise = math.sqrt(a.var() / len(a) + b.var() / len(b))
        if abs(a.mean() - b.mean()) > _CLEAR * noise + 1e-6 * np.abs(late).max():
            return False
        size = min(first.shape[1], last.shape[1])
        if not same_law(first[[0, 3, -1], :size], last[[-1, -1, -1], :size]):
            return False
    return True
