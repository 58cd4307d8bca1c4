"""Finds a run that is long enough for a stationary value to have forgotten its start.

The algebra gives a first length. That is doubled until three things hold:

1. The value has the same law in the run's second quarter as at its end.
2. It has that law from other starts too, to which strong pushes have taken the paths. So a well
   that they do not leave by themselves is noticed.
3. Every component that the value depends on has come to rest, or else plainly wanders. The noise of
   the value could hide a slow one for a long time. The distance to a switch may only grow,
   and nothing may cycle without noise.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.audit.evidence import same_law
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.restarts.attempts import scouted
from mlmc_cli.engine.symbolic import ZERO, Expr, Symbol
from mlmc_cli.hierarchies.sde.analysis.pushes import jumped_starts, pushed_starts
from mlmc_cli.hierarchies.sde.analysis.relaxation import (
    distances_to_switches,
    end_of_forcing,
    free_to_wander,
    relaxation_of,
    steady_clocks,
)
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.payoffs.stationary import EARLY, REACTIONS
from mlmc_cli.problems.problem import Problem
from mlmc_cli.studies.base import SdeSource

_MOST_PATHS, _FEWEST_PATHS, _WORK_OF_A_LOOK = 2048, 512, 2e7
_MOST_WORK = 1e9  # for the whole search, unless max_work is less
_MOST_DOUBLINGS = 20  # with exact steps, a longer run takes no more work
_RELAXATIONS = 4  # times of the slowest reaction, after which early and late times differ clearly
_WANDERING = 8  # times a run's length, over which a component must move while the value does not
_CLEAR = 4.5  # standard errors
_AT_REST = 0.02  # of the way that a component has come from its start
# The times of a run may all fall on one phase of a cycle. Those of a run this much longer do not.
_OUT_OF_STEP = 1.0717
_NEARLY_ALL = 0.995  # of the paths
_REMEDY = ". If a longer run would do, give its length as payoff.length."
_DRIFTS = "the value's law has not settled by the time {:.3g}: it may drift, spread or oscillate"
_TRAPPED = "the value still depends on the start at the time {:.3g}: paths may be caught in wells"
_SLOW = "a component that the value depends on has not settled by the time {:.3g}"
_TOO_LONG = (
    "the equation's slowest part, or its last change with t, needs a run of the length {:.3g}, "
    "which takes too much work. Start the equation nearer to its long-run form."
)
_PERIODIC = (
    "a part of the equation has no noise and keeps cycling, so there is no single long-run law. "
    "For a mean over time, write type: path with integral(...)/horizon."
)
_FORCED = (
    "the equation keeps changing with t, so it has no single long-run law. For a mean over time, "
    "write type: path with integral(...)/horizon."
)


class Settled(NamedTuple):
    """The source of a run that is long enough, the work of finding it, and why there is none."""

    source: SdeSource
    work: float
    failure: str = ""


def lengthened(source: SdeSource, like: SdeSource | None = None, factor: float = 2) -> SdeSource:
    """The problem with a longer run than its own, or than that of `like`, in about equal steps."""
    before = (like or source).hierarchy
    longer = _with_length(source, factor * before.problem.horizon).hierarchy
    if not longer.ladder.exact and not before.ladder.exact:
        setup = longer.method.setup
        steps = max(setup.first_steps, round(factor) * before.method.setup.first_steps)
        longer = longer.with_method(setup=replace(setup, first_steps=steps))
    return source.of(longer)


def _with_length(source: SdeSource, length: float) -> SdeSource:
    def change(entries: dict[str, Any]) -> None:
        entries["payoff"]["length"] = repr(float(length))

    return source.of(Case.of(source.hierarchy.spec.rewritten(change)).fastest)


def _first_length(case: Case[Statement], forced_until: float) -> float:
    """The early times, which begin after a quarter of the run, must come after all forcing."""
    sde, relaxation, length = case.problem.sde, relaxation_of(case.problem), case.problem.horizon
    if getattr(case.spec.payoff, "length", None) is None and not sde.stiffness:
        total = sum(sde.at_start(jump.rate) for jump in sde.jumps if jump.rate is not None)
        length = REACTIONS / (relaxation.rates.max(initial=0) or total or 1)
    slowest = relaxation.rates.min(initial=math.inf) if relaxation.linear else math.inf
    least = max(_RELAXATIONS / slowest, 4 * forced_until)
    return length * 2 ** max(math.ceil(math.log2(least / length or 1) - 1e-9), 0)


def settled(source: SdeSource) -> Settled:
    if (forced_until := end_of_forcing(source.hierarchy.method.analysis)) == math.inf:
        return Settled(source, 0.0, _FORCED)
    most = min(_MOST_WORK, source.hierarchy.ladder.limits.max_work / 2)
    if (
        length := _first_length(source.hierarchy, forced_until)
    ) != source.hierarchy.problem.horizon:
        longer = _with_length(source, length)
        if _FEWEST_PATHS * (longer.hierarchy.method.setup.steps(1)) > most:
            return Settled(source, 0.0, _TOO_LONG.format(length))
        source = longer
    looks = _Looks(source)
    first_steady: SdeSource | None = None
    while True:
        own, pilot = scouted(source)
        source, before = source.of(own.hierarchy), looks.work
        horizon = source.hierarchy.problem.horizon
        reason, moving = looks.at(source, min(len(pilot) - 1, 1))
        if not reason and not moving:
            return Settled(source, looks.work)
        if reason == _PERIODIC:
            return Settled(source, looks.work, reason)
        first_steady = None if reason else first_steady or source
        if first_steady and _only_wander(source.hierarchy.problem, moving, first_steady):
            return Settled(first_steady, looks.work)
        if looks.work + 2 * (looks.work - before) > most or horizon >= 2**_MOST_DOUBLINGS * length:
            return Settled(source, looks.work, (reason or _SLOW).format(horizon) + _REMEDY)
        source = lengthened(source)


def _only_wander(problem: Problem, moving: list[Symbol], first_steady: SdeSource) -> bool:
    """Whether the components have had the time to settle, and the value has ignored them."""
    relaxation = relaxation_of(problem)
    rates = [relaxation.own_rates[relaxation.components.index(x)] for x in moving]
    had_time = all(rate * problem.horizon >= _RELAXATIONS for rate in rates if rate)
    return had_time and problem.horizon >= _WANDERING * first_steady.hierarchy.problem.horizon


class _Looks:
    """Looks at some paths of runs of any length. `work` counts them."""

    def __init__(self, source: SdeSource) -> None:
        case, self._backend, self.work = source.hierarchy, source.backend, 0.0
        self._starts = pushed_starts(case.problem) + jumped_starts(
            case.method.setup, source.backend
        )
        relaxation, exempt = relaxation_of(case.problem), free_to_wander(case.problem)
        exempt |= set(case.problem.functional.payouts)  # the look at the value has judged these
        exempt |= steady_clocks(case.problem.sde).keys()  # the run's length allows for these
        self._distances = distances_to_switches(case.problem)
        # The eigenvalues of a linear equation have shown all of its slow parts already.
        self._watched = [
            x for x in relaxation.components if x not in exempt and not relaxation.linear
        ]

    def at(self, source: SdeSource, level: int) -> tuple[str, list[Symbol]]:
        """Why the value has not settled, if it has not, and otherwise the components that move."""
        case = source.hierarchy
        count = int(np.clip(_WORK_OF_A_LOOK / source.effort(level), _FEWEST_PATHS, _MOST_PATHS))
        own = self._values(case, level, count)
        if not _alike(own[:, :EARLY], own[:, -EARLY:]):
            return _DRIFTS, []
        for number, start in enumerate(self._starts):
            other = self._values(_started_at(case, start), level, count)
            if other.shape[-1] > count / 2 and not _alike(other[:, -EARLY:], own[:, -EARLY:]):
                # The start that has failed is the likeliest to fail again.
                self._starts.insert(0, self._starts.pop(number))
                return _TRAPPED, []
        if not self._watched and not self._distances:
            return "", []
        return self._at_parts(lengthened(source, factor=_OUT_OF_STEP).hierarchy, level, count)

    def _at_parts(self, case: Case[Statement], level: int, count: int) -> tuple[str, list[Symbol]]:
        parts = [*self._watched, *self._distances]
        paths = self._values(_paying(case, parts), level, count)
        firsts = map(case.problem.sde.at_start, parts)
        if any(map(_cycles, paths)):
            return _PERIODIC, []
        at_rest = list(map(_at_rest, paths, firsts))
        distances = list(zip(paths, at_rest, strict=True))[len(self._watched) :]
        if not all(rests or _recedes(values) for values, rests in distances):
            return _SLOW, []
        return "", [x for x, rests in zip(self._watched, at_rest, strict=False) if not rests]

    def _values(self, case: Case[Statement], level: int, count: int) -> Array:
        """By output, time and path, without the paths that overflowed."""
        values, work = case.outcomes(level, count, self._backend)
        self.work += work
        values = values[:, np.isfinite(values).all(axis=0)]
        times = len(case.problem.functional.times)
        return values.reshape(len(values) // times, times, values.shape[1])


def _started_at(case: Case[Statement], start: Array) -> Case[Statement]:
    """A random component that nothing changes is a part of the model, and stays random."""
    sde, random = case.method.setup.problem.sde, None
    if sde.random_start:
        jumping = {x for jump in sde.jumps for x in jump.updates}
        drawn = sde.random_start.values.items()
        kept = {x: value for x, value in drawn if not sde.moves(x) and x not in jumping}
        random = sde.random_start._replace(values=kept) if kept else None
    sde = replace(sde, start=dict(zip(sde.start, start.tolist(), strict=True)), random_start=random)
    return case.with_method(setup=case.method.setup.with_sde(sde))


def _paying(case: Case[Statement], parts: list[Expr]) -> Case[Statement]:
    """The case whose outputs are these expressions."""
    setup = case.method.setup
    changes: dict[str, Any] = {"value": ZERO, "outputs": {str(n): x for n, x in enumerate(parts)}}
    problem = replace(setup.problem, functional=replace(setup.problem.functional, **changes))
    return case.with_method(setup=replace(setup, problem=problem))


def _recedes(distances: Array) -> bool:
    """Whether the paths are moving away from a switch, and not just spreading out around it."""
    if not distances.size:
        return False
    side = np.sign(distances[-1].mean())
    early, late = side * distances[:EARLY].mean(axis=0), side * distances[-EARLY:].mean(axis=0)
    return bool(np.mean((late > early) & (late > 0)) > _NEARLY_ALL)


def _cycles(values: Array) -> bool:
    """Whether all paths go up and down together, and no less at late times than at early ones."""
    if not values.size:
        return False
    means = values.mean(axis=1)
    early, late = np.ptp(means[:EARLY]), np.ptp(means[-EARLY:])
    moves = np.diff(means[EARLY:])
    both_ways = min(moves.max(), -moves.min()) > 1e-6 * np.abs(means).max() + late / 100
    return bool(both_ways and late > early / 2 and np.ptp(values, axis=1).max() < 1e-6 * late)


def _at_rest(values: Array, start: float) -> bool:
    """Whether a component has the same mean and the same scatter at early and at late times."""
    early, late = values[:EARLY], values[-EARLY:]
    if not late.size:
        return False
    slack = _AT_REST * float(np.abs(late - start).mean())
    before, after = (np.abs(each - each.mean()) for each in (early, late))
    return _same_mean(early, late, slack) and _same_mean(before, after, slack)


def _same_mean(first: Array, last: Array, slack: float) -> bool:
    a, b = first.mean(axis=0), last.mean(axis=0)
    noise = math.sqrt(a.var() / len(a) + b.var() / len(b))
    return bool(abs(a.mean() - b.mean()) <= _CLEAR * noise + slack)


def _alike(early: Array, late: Array) -> bool:
    if not early.size or not late.size:
        return False
    for first, last in zip(early, late, strict=True):
        size = min(first.shape[1], last.shape[1])
        if not _same_mean(first, last, 1e-6 * np.abs(late).max()):
            return False
        if not same_law(first[[0, 3, -1], :size], last[[-1, -1, -1], :size]):
            return False
    return True
