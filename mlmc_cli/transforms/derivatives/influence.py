"""What a number moves in a problem, read from the formulas.

A derivative may follow each path only if no discontinuity moves with the number. Such are the times
of jumps, the edge of a domain or a barrier, and a comparison in any formula. A formula is *moved*
if it changes with the number, or reads something that does.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy

from mlmc_cli.engine.symbolic import (
    ZERO,
    Absolute,
    Clipped,
    Expr,
    Extremum,
    StepItem,
    Stepwise,
    Symbol,
    parts,
    variables,
)
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.shapes import Smoothness

Pair = tuple[Expr, Expr]  # a formula as it stands, and with the number moved


class Influence(NamedTuple):
    """How a sample depends on a number."""

    smoothness: Smoothness  # as far as the formulas show
    moves_paths: bool
    moves_times: bool  # whether a path may then take other steps, or end at another time
    unmoved_payouts: frozenset[int] = frozenset()  # the places of those that stay the same


def influence_on(problem: Problem, beside: Problem) -> Influence:
    """`beside` is the same problem, with the number moved by a little."""
    ours, theirs = _formulas_by_variable(problem), _formulas_by_variable(beside)
    if ours.keys() != theirs.keys() or _fixed_times(problem) != _fixed_times(beside):
        return Influence(Smoothness.JUMPS, moves_paths=True, moves_times=True)
    pairs = {x: list(zip(ours[x], theirs[x], strict=True)) for x in ours}
    moved = _with_other_numbers(problem, beside)
    while new := {x for x in pairs.keys() - moved if _any_moved(pairs[x], moved)}:
        moved |= new
    moves_paths = bool(moved & set(problem.sde.state))

    if _any_moved(zip(_deciding(problem), _deciding(beside), strict=True), moved):
        return Influence(Smoothness.JUMPS, moves_paths, moves_times=True)
    paid = list(zip(_paid(problem), _paid(beside), strict=True))
    found = [_smoothness(pair, moved) for x in moved for pair in pairs[x]]
    found += [_smoothness(pair, moved) for pair in paid]
    found += _of_statistics(problem, moved)
    if moved & problem.sde.walls.keys():
        found.append(Smoothness.KINKED)
    thresholds = problem.functional.thresholds
    if thresholds != beside.functional.thresholds or (thresholds and _any_moved(paid, moved)):
        found.append(Smoothness.JUMPS)
    # With no horizon, a path ends once what it could still earn has faded.
    fades = problem.horizon == float("inf") and _any_moved(paid, moved)
    unmoved: frozenset[int] = frozenset()
    if problem.functional.outputs and problem.discount == beside.discount:
        unmoved = frozenset(n for n, pair in enumerate(paid) if not _any_moved([pair], moved))
    return Influence(min(found), moves_paths, fades, unmoved)


def _formulas_by_variable(problem: Problem) -> dict[Symbol, list[Expr]]:
    """For each component, summary and memory, all the formulas that give it its values."""
    sde, watching = problem.sde, (problem.functional.by_dates or problem.functional).watching
    drawn = sde.random_start.values if sde.random_start else {}
    found = {
        x: [
            sde.drifts[x],
            sympy.Tuple(*sde.rows[x].values()),
            sympy.Tuple(*(jump.updates[x] for jump in sde.jumps if x in jump.updates)),
            drawn.get(x, ZERO),
        ]
        for x in sde.state
    }
    if watching:
        found |= {watch.summary: [watch.underlying] for watch in watching.watches}
        for memory, first in watching.memory.items():
            updates = watching.on_dates.get(memory, ZERO), watching.each_step.get(memory, ZERO)
            found[memory] = [first, *updates]
    return found


def _with_other_numbers(problem: Problem, beside: Problem) -> set[Symbol]:
    """The variables that the number moves through something other than a formula."""
    sde, other = problem.sde, beside.sde
    starts = zip(sde.state, sde.start.values(), other.start.values(), strict=True)
    moved = {x for x, ours, theirs in starts if ours != theirs}
    moved |= {x for x in sde.state if sde.walls.get(x) != other.walls.get(x)}
    if sde.noise.matrix.tolist() != other.noise.matrix.tolist():
        moved |= {x for x in sde.state if other.rows[x]}
    watching = [
        (each.functional.by_dates or each.functional).watching for each in (problem, beside)
    ]
    if watching[0] and watching[1]:
        watches = zip(watching[0].watches, watching[1].watches, strict=True)
        moved |= {ours.summary for ours, theirs in watches if ours.statistic != theirs.statistic}
    return moved


def _fixed_times(problem: Problem) -> list[object]:
    watching = (problem.functional.by_dates or problem.functional).watching
    dates = watching.dates if watching else ()
    return [problem.horizon, dates, *(jump.times for jump in problem.sde.jumps)]


def _deciding(problem: Problem) -> list[Expr]:
    """The formulas that decide when a path jumps or ends."""
    rule = problem.functional.stopping
    return [*(jump.trigger for jump in problem.sde.jumps), *([rule.domain] if rule else [])]


def _paid(problem: Problem) -> list[Expr]:
    functional = problem.functional.by_dates or problem.functional
    rule = functional.stopping
    return [*functional.payouts, *([rule.source, rule.potential, rule.terminal] if rule else [])]


def _any_moved(pairs: Iterable[Pair], moved: set[Symbol]) -> bool:
    return any(ours != theirs or variables(theirs) & moved for ours, theirs in pairs)


def _smoothness(pair: Pair, moved: set[Symbol]) -> Smoothness:
    ours, theirs = pair

    def any_moved(*kinds: type) -> bool:
        # A table of steps is linear in its values, and jumps only as its place moves.
        before, after = (
            {node.args[1] if isinstance(node, StepItem) else node for node in parts(each, *kinds)}
            for each in (ours, theirs)
        )
        return any(node not in before or variables(node) & moved for node in after)

    if any_moved(Stepwise):
        return Smoothness.JUMPS
    return Smoothness.KINKED if any_moved(Extremum, Absolute, Clipped) else Smoothness.SMOOTH


def _of_statistics(problem: Problem, moved: set[Symbol]) -> Iterator[Smoothness]:
    """A jump can land on either side of a barrier, and a bridge's variance jumps at a kink."""
    watching = (problem.functional.by_dates or problem.functional).watching
    for summary, underlying, statistic in watching.watches if watching else ():
        if summary in moved:
            kinked = underlying.has(Extremum, Absolute)
            if statistic.kind == "crossing" or not statistic.exact or kinked:
                yield Smoothness.JUMPS
            elif statistic.kind == "extremum":
                yield Smoothness.KINKED
