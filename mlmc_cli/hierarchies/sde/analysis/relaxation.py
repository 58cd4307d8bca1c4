"""What an equation's algebra says of the time that it takes to forget its start."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array, knots_of
from mlmc_cli.engine.symbolic import (
    TIME,
    Absolute,
    Cell,
    Cos,
    Exp,
    Expr,
    Extremum,
    Less,
    LessEqual,
    Sin,
    Stepwise,
    Symbol,
    Tanh,
    evaluate,
    gradient,
    parameter,
    variables,
)
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point, Sde

_MOST_COMPONENTS = 64
_DRAWS, _STATES = 64, 8
_TIMES = np.geomspace(1e-12, 1e15, 1 << 13)
_FADED = 1e-3  # of a smooth forcing's range; the run itself measures what is left of it
_ROUNDING = 1e-9


class Relaxation(NamedTuple):
    """The rates at which the components that the value depends on react, near the start."""

    components: list[Symbol]
    own_rates: Array  # for each component, that of its pull on itself
    rates: Array  # the real parts of the eigenvalues of the mean drift's Jacobian, without zeros
    linear: bool  # whether those rates hold everywhere


@lru_cache(maxsize=4)
def relaxation_of(problem: Problem) -> Relaxation:
    sde = problem.sde
    components = sorted(sde.upstream(problem.functional.payout), key=str)[:_MOST_COMPONENTS]
    generator, point = np.random.default_rng(0), sde.point(list(sde.start.values()), 0.0)
    for jump in sde.jumps:
        point |= {each: generator.standard_normal(_DRAWS) for each in jump.normals}
        point |= {each: 1 - generator.random(_DRAWS) for each in jump.uniforms}
    drifts = [_mean_drift(sde, x) for x in components]
    slopes = list(map(gradient, drifts))
    jacobian = np.array(
        [
            [np.mean(evaluate(row[y], point)) if y in row else 0 for y in components]
            for row in slopes
        ]
    ).reshape(len(components), len(components))
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    eigenvalues = np.linalg.eigvals(jacobian)
    rates = np.abs(eigenvalues.real)
    rates = rates[rates > _ROUNDING * np.abs(eigenvalues).max(initial=0)]

    curved = [slope for row in slopes for slope in row.values()]
    curved += [step for drift in drifts for step in drift.atoms(Stepwise)]
    reset = any(jump.when is not None for jump in sde.jumps)
    linear = not any(variables(each) & set(sde.state) for each in curved)
    linear = linear and not sde.walls and not reset and len(rates) == len(components)
    return Relaxation(components, np.abs(np.diag(jacobian)), rates, linear)


def _mean_drift(sde: Sde, x: Symbol) -> Expr:
    """The drift, plus each jump's change times its rate."""
    jumps = [jump for jump in sde.jumps if jump.rate is not None and x in jump.updates]
    return sympy.Add(sde.drifts[x], *(jump.rate * (jump.updates[x] - x) for jump in jumps))


def _formulas(problem: Problem) -> list[Expr]:
    """Every formula on which the value depends."""
    sde, payout = problem.sde, problem.functional.payout
    upstream, found = sde.upstream(payout), [payout]
    for x in upstream:
        found += [sde.drifts[x], *sde.rows[x].values()]
    for jump in sde.jumps:
        changes = [update - x for x, update in jump.updates.items() if x in upstream]
        found += [jump.trigger, *changes] if changes else []
    return found


def free_to_wander(problem: Problem) -> set[Symbol]:
    """The components that are read through waves and switches alone.

    An angle may wander. So may a count, if `distances_to_switches` finds its switch behind it.
    """
    bounded = Sin, Cos, Less, LessEqual, Tanh
    hidden = sympy.Symbol("hidden")
    bare = (
        each.xreplace(dict.fromkeys(each.atoms(*bounded), hidden)) for each in _formulas(problem)
    )
    return set(problem.sde.state) - set().union(*map(variables, bare))


def steady_clocks(sde: Sde) -> Point:
    """The mean path of each component that has a constant drift, and that nothing else moves."""
    jumping = {x for jump in sde.jumps for x in jump.updates}
    return {
        x: parameter("start", start) + drift * TIME
        for (x, drift), start in zip(sde.drifts.items(), sde.start.values(), strict=True)
        if drift != 0 and not variables(drift) and x not in jumping and x not in sde.walls
    }


def distances_to_switches(problem: Problem) -> list[Expr]:
    """The distances to the places at which the formulas that matter change their form.

    One that shrinks may yet switch the equation, and one that is reset like a timer keeps it
    periodic. Distances of steady clocks are left to `end_of_forcing`.
    """
    nodes = {node for formula in _formulas(problem) for node in formula.atoms(sympy.Function)}
    distances = [each for node in sorted(nodes, key=str) for each in _distances(node)]
    clocks, state = {TIME, *steady_clocks(problem.sde)}, {TIME, *problem.sde.state}
    moving = (each for each in distances if state >= variables(each) and variables(each) - clocks)
    return list(dict.fromkeys(moving))[:_MOST_COMPONENTS]


def _distances(node: Expr) -> list[Expr]:
    if isinstance(node, Less | LessEqual | Extremum):
        return [node.args[1] - node.args[0]]
    if isinstance(node, Cell):
        knots = knots_of(node.args[0].numbers)
        return [node.args[1] - parameter(f"end{n}", knots[n]) for n in (0, -1)]
    return [node.args[0]] if isinstance(node, Absolute | Tanh | Exp) else []


def end_of_forcing(analysis: Analysis) -> float:
    """The time from which the equation no longer changes. It is infinite if it never stops."""
    problem, sde = analysis.problem, analysis.problem.sde
    upstream = sde.upstream(problem.functional.payout)
    ends = [t for jump in sde.jumps if upstream & jump.updates.keys() for t in jump.times]
    clocks = steady_clocks(sde)
    quiet = {x: time for x, time in clocks.items() if not sde.rows[x]}
    for formula in set(_formulas(problem)):
        if (timed := formula.xreplace(quiet)).has(TIME):
            ends.append(_last_change(analysis.survey, timed))
        # Noise blurs the phase of a periodic change, and only delays a change that comes once.
        if variables(timed) & clocks.keys():
            once = _last_change(analysis.survey, timed.xreplace(clocks))
            ends += [once] if once < math.inf else []
    return max([0.0, *ends])


def _last_change(survey: Survey, formula: Expr) -> float:
    knots = [knots_of(cell.args[0].numbers) for cell in formula.atoms(Cell)]
    times = np.unique(np.concatenate([_TIMES, *knots]).clip(0))
    point = _visited(survey, formula) | {TIME: times}
    point |= dict.fromkeys(variables(formula) - point.keys(), 0.5)  # the draws of a jump
    last = _last_unlike_the_end(np.nan_to_num(evaluate(formula, point)), times, _FADED)
    # A part in t alone counts at any state and however little it changes the whole, unless it goes
    # on for ever under a fading factor.
    parts = [each for each in formula.atoms(sympy.Function) if variables(each) == {TIME}]
    ends = (
        _last_unlike_the_end(
            evaluate(each, point), times, 0.0 if isinstance(each, Stepwise | Cell) else _FADED
        )
        for each in parts
    )
    return max([last, *filter(math.isfinite, ends)])


def _visited(survey: Survey, formula: Expr) -> Point:
    """A column of states: some near the start, some from the paths, and the paths' extremes."""
    sde = survey.problem.sde
    states = survey.states.reshape(len(sde.state), -1)
    states = states[:, np.isfinite(states).all(axis=0)]
    places = list(np.linspace(0, states.shape[1] - 1, _STATES * bool(states.size)).astype(int))
    for row in (
        states[[x in variables(formula) for x in sde.state]][:_STATES] if states.size else ()
    ):
        places += [row.argmin(), row.argmax()]
    return {
        x: np.append(sde.scattered[x][:_STATES], row[places])[:, None]
        for x, row in zip(sde.state, states, strict=True)
    }


def _last_unlike_the_end(values: Array, times: Array, share: float) -> float:
    values = np.atleast_2d(values)
    with np.errstate(all="ignore"):
        gaps = np.abs(values - values[:, -1:])
        unlike = np.flatnonzero((gaps > share * gaps.max(axis=1, keepdims=True)).any(axis=0))
    if not len(unlike):
        return 0.0
    return float(times[unlike[-1] + 1]) if times[unlike[-1]] < _TIMES[-1] / 1e3 else math.inf
