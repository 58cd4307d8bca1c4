"""A few hundred rough paths, which show where a problem's paths go.

They have a seed of their own, so what is read from them is the same in every run. They take each
kind of jump at most once in a step. So they visit only states that the equation can reach, but fall
behind where jumps are more frequent than the steps.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice

import numpy as np

from mlmc_cli.engine.functions import Array, axis, knots_of
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Argument,
    Cell,
    Expr,
    Less,
    StepItem,
    TableData,
    evaluate,
    parts,
)
from mlmc_cli.hierarchies.sde.planning.vectors import ForeignPart, split
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.methods.schemes.implicit import Implicit
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP, Stepper, stepper_of
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.shapes import Terminal

_PATHS, _SNAPSHOTS, _MOST_NUMBERS = 256, 256, 1 << 21
_FEWEST_STEPS, _MOST_STEPS = 256, 2048
_LARGE = 256  # components, beyond which trial steps would take longer than the run itself
_MOST_KINDS = 32  # of jump; with more, the trial paths take none
_SELDOM = 0.1  # jumps of one kind in a step
_ENDLESS = 64  # times the span of level 0, where there is no horizon


@dataclass(frozen=True)
class Survey:
    """A few hundred trial paths, from which the analyses see where the state goes."""

    problem: Problem
    h: float
    times: Array
    states: Array  # by component, time and path; NaN once a path has stopped or overflowed

    def values(self, expression: Expr) -> Array:
        """By time and path."""
        point = self.problem.sde.point(list(self.states), self.times[:, None])
        return np.where(np.isfinite(self.states).all(axis=0), evaluate(expression, point), np.nan)

    def seen(self, expression: Expr) -> Array:
        values = self.values(expression)
        return values[np.isfinite(values)]

    def follows(self, expression: Expr) -> bool:
        """Whether the paths have taken nearly all of the jumps on which the expression depends."""
        sde = self.problem.sde
        upstream = sde.upstream(expression)
        jumps = [jump for jump in sde.jumps if upstream & jump.updates.keys()]
        rates = (self.seen(jump.rate) for jump in jumps if jump.rate is not None)
        seldom = all(each.max(initial=0) * self.h < _SELDOM for each in rates)
        return not jumps or (seldom and len(sde.jumps) <= _MOST_KINDS)

    def finer(self) -> "Survey":
        return walked(self.problem, self.h / 4, 4 * round(self.times[-1] / self.h))


def survey_of(problem: Problem, h0: float) -> Survey:
    """`h0` is a step that is stable at the start. A long horizon is followed for a part only."""
    duration = problem.horizon if problem.horizon < math.inf else _ENDLESS * 10 * h0
    fewest = _FEWEST_STEPS if len(problem.sde.state) <= _LARGE else _FEWEST_STEPS // 4
    h = min(duration / fewest, h0 / 2)
    survey = walked(problem, h, min(round(duration / h), _MOST_STEPS))
    overflowed = not problem.functional.stopping and np.isnan(survey.states[0, -1]).mean() > 0.5
    return survey.finer() if overflowed and duration / h < _MOST_STEPS else survey


def _take_jumps(stage: Stage, paths: Stepper, time: Expr, h: Expr) -> None:
    """Ends a stage with the jumps of a step of length `h` that ends at `time`."""
    sde = paths.sde
    own = dict(zip(sde.state, paths.fine[0], strict=True))
    for jump in sorted(sde.jumps, key=lambda jump: jump.when is not None):
        point = sde.point(stage.latest(own.values()), time)
        if jump.when is not None:
            fires = jump.when.xreplace(point)
        elif jump.rate is not None:
            fires = Less(stage.uniform(), jump.rate.xreplace(point) * h)
        else:
            dates = TableData(f"dates {jump.key}", axis(np.unique([-1.0, *jump.times])))
            fires = Cell(dates, time) - (Cell(dates, time - h) if h != 0 else ZERO)
        point |= stage.draws_for(jump.normals, jump.uniforms)
        new = [sde.within_walls(x, value.xreplace(point)) for x, value in jump.updates.items()]
        stage.update_where(fires, [own[x] for x in jump.updates], new)


@dataclass(frozen=True)
class _Trip:
    """Equal for problems whose trial paths are the same, such as those of a sweep over strikes."""

    key: Hashable
    problem: Problem = field(compare=False)


def walked(problem: Problem, h: float, steps: int) -> Survey:
    bare = problem
    if not problem.functional.stopping:
        bare = Problem(problem.sde, problem.horizon, Terminal(), 1.0, {})
    try:
        structure, vector = split(bare)
        trip = _Trip((structure, *vector), bare)
    except ForeignPart:
        trip = _Trip(bare, bare)
    return replace(_walked(trip, h, steps), problem=problem)


@lru_cache(maxsize=4)  # each takes megabytes
def _walked(trip: _Trip, h: float, steps: int) -> Survey:
    problem = trip.problem
    sde, stride = problem.sde, math.ceil(steps / _SNAPSHOTS)
    scheme = Implicit() if sde.damped else Euler()
    paths = stepper_of(Setup(problem, scheme, steps, 2, span=steps * h), 1)
    start, step = paths.start(), Stage("step")
    paths.advance(step)
    if len(sde.jumps) <= _MOST_KINDS:
        _take_jumps(start, paths, ZERO, ZERO)
        _take_jumps(step, paths, TIME + STEP, STEP)
    origin = dict(zip(paths.origin, sde.start.values(), strict=True))
    legs = [Leg(start, origin), Leg(step, {STEP: paths.setup.h(0)}, steps, 0.0, paths.setup.h(0))]
    count = int(np.clip(_MOST_NUMBERS // (_SNAPSHOTS * len(sde.state)), 8, _PATHS))
    trace = NumpyRoute(Plan(legs, paths.fine[0])).trace(np.random.default_rng(0), count)
    states = np.stack([each for _, _, each in islice(trace, 1, None, stride)], axis=1)
    survey = Survey(problem, h, np.arange(1.0, steps + 1, stride) * h, states)
    with np.errstate(all="ignore"):
        going = np.abs(states).sum(axis=0) < 1e100
    if rule := problem.functional.stopping:
        going &= survey.values(rule.domain) > 0
    states[:, ~np.logical_and.accumulate(going, axis=0)] = np.nan
    states.flags.writeable = False
    return survey


_OFTEN = 0.1  # of the paths
_BEYOND = 0.01  # of the table's range


def range_warnings(survey: Survey) -> list[str]:
    expressions = [written.expression for written in survey.problem.formulas.values()]
    on_the_way = {cell for each in survey.problem.along_the_path for cell in parts(each, Cell)}
    stepped = {
        cell for each in expressions for item in parts(each, StepItem) for cell in parts(item, Cell)
    }
    warnings, state = {}, {*survey.problem.sde.state, TIME}
    for cell in sorted({cell for each in expressions for cell in parts(each, Cell)}, key=str):
        axis, argument = cell.args
        if not argument.free_symbols <= state | parts(argument, Argument):
            continue  # it reads a memory or a draw, which the survey does not have
        low, high = knots_of(axis.numbers)[[0, -1]]
        margin, values = _BEYOND * (high - low), survey.values(argument)
        values = values if cell in on_the_way else values[-1:]
        # The last value of a table of steps is meant to hold from its knot on.
        outside = (values < low - margin) | ((values > high + margin) & (cell not in stepped))
        if (share := float(np.mean(outside.any(axis=0)))) >= _OFTEN:
            name = axis.name.split()[1]
            warnings[name] = (
                f"tables.{name}: About {share:.0%} of the paths leave its range, "
                f"{low:g} to {high:g}, and get the value of the nearest end. Extend the "
                "table, or check its units."
            )
    return list(warnings.values())
