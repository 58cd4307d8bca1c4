"""The walk in a loop, in which each sample takes as many steps as it needs.

Here the steps have one length, and go on while a path is in its domain. `events.py` has the loop
whose steps end at jumps, and `splitting.py` the one that parts its fine and its coarse path.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import takewhile
from typing import Any, Self

import numpy as np
import sympy

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Route, Stage
from mlmc_cli.engine.lowering import lower
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.stacking import stacked
from mlmc_cli.engine.symbolic import ZERO, Argument, Expr, Less, Maximum, OrZero, Symbol
from mlmc_cli.errors import LimitError
from mlmc_cli.methods.simulation import Block, Blocks, Samples, Simulation, twin_streams
from mlmc_cli.methods.stepper import PHASE, STEP, Course
from mlmc_cli.methods.walks.base import CoupledPath, Walk

# The first two variables of every loop: the steps so far, and whether a sample takes another.
STEPS_TAKEN, RUNNING = sympy.symbols("steps_taken running")
STEPS_ROW, RUNNING_ROW = 0, 1
_LAST = Argument("last")
_PATIENCE = 0.25  # of a chunk's work: the steps on level 0 after which one path is given up
MOST_DRAWN = 200_000  # steps in a drawing

Ends = tuple[Array, list[Array]]  # a program's variables at its end, and the rows that it kept


class Looped(Simulation):
    """Runs a *program*: a list of plans, some of which are loops.

    The first plan gives all the variables, and each further plan takes the first few of those. A
    plan may give other rows after them, which are kept for `paid`.
    """

    cost = None

    @abstractmethod
    def program(self, backend: Backend) -> Sequence[Plan]: ...

    @abstractmethod
    def paid(self, backend: Backend) -> Callable[[Any, Ends], Samples]:
        """Gives the samples, from the random stream and what the program has left."""

    def samples(self, backend: Backend) -> Block:
        run = self.together([self], backend)
        return lambda stream, count: run(stream, count)[0]

    @classmethod
    def together(cls, parts: Sequence[Self], backend: Backend) -> Blocks:
        return _together(tuple(parts), backend)


# A run with many dates has hundreds of routes, which each stage of a statistic would make again.
@lru_cache(maxsize=64)
def _together(parts: tuple[Looped, ...], backend: Backend) -> Blocks:
    run = run_programs([part.program(backend) for part in parts], backend)
    payments = [part.paid(backend) for part in parts]
    return lambda stream, count: [
        pay(stream, ends) for pay, ends in zip(payments, run(stream, count), strict=True)
    ]


def run_programs(
    programs: Sequence[Sequence[Plan]], backend: Backend
) -> Callable[[Any, int], list[Ends]]:
    """The loops of several programs are stacked, so that their paths share random numbers."""
    carried = set(programs[0][0].outputs)
    columns = list(zip(*programs, strict=True))
    # Until something is drawn all paths are alike, and one stands for all, with no kernel.
    alike = len(list(takewhile(lambda own: not own[0].running and not own[0].cost()[0], columns)))
    routes: list[list[Route]] = [list(map(NumpyRoute, plans)) for plans in columns[:alike]]
    for plans in columns[alike:]:
        is_stacked = len(plans) > 1 and plans[0].running
        routes.append([backend.route(each) for each in ([stacked(plans)] if is_stacked else plans)])

    def run(stream: Any, count: int) -> list[Ends]:
        variables: list[Any] = [None] * len(programs)
        kept: list[list[Array]] = [[] for _ in programs]
        for number, ((plan, *_), own) in enumerate(zip(columns, routes, strict=True)):
            if len(own) < len(programs):
                variables = np.split(own[0].run(stream, count, np.vstack(variables)), len(programs))
                continue
            if plan.running:
                variables = [run_loop(own[0], stream, count, variables[0], len(plan.outputs))]
                continue
            width = 1 if number < alike else count
            rows = sum(x in carried for x in plan.outputs)
            for n, twin in enumerate(twin_streams(stream, len(own))):
                source = variables[n][: len(plan.inputs)] if plan.inputs else None
                variables[n], further = np.split(own[n].run(twin, width, source), [rows])
                if len(further):
                    kept[n].append(np.broadcast_to(further, (len(further), count)))
        return list(zip(variables, kept, strict=True))

    return run


def run_loop(route: Route, stream: Any, count: int, source: Array, outputs: int) -> Array:
    """A loop always takes one step, so the samples that are not running are kept out of it."""
    if source[RUNNING_ROW].min() > 0:
        return route.run(stream, count, source)
    source = np.broadcast_to(source, (len(source), count))
    ends = source[:outputs].copy()
    if len(running := np.flatnonzero(source[RUNNING_ROW] > 0)):
        ends[:, running] = route.run(stream, len(running), source[:, running])
    return ends


def never_left(time: float, steps: float) -> LimitError:
    return LimitError(
        f"Some paths are still in the domain at t = {time:.3g}, after {steps:.3g} steps. They may "
        "never come out, or their mean exit time is infinite or very long. Give a shorter, finite "
        "horizon, or close the domain."
    )


class LoopWalk(Walk):
    """Repeats one coarse step until all of its paths have ended, or have reached the horizon."""

    def going(self, flags: Sequence[Expr]) -> Expr:
        """Whether the loop goes on, from whether each path is alive."""
        return Maximum(*map(OrZero, flags)) if len(flags) > 1 else flags[0]

    def rows_of(self, paths: Sequence[CoupledPath]) -> list[Symbol]:
        """The states come last, because a payment may not need them."""
        kept = [row for path in paths for row in path.observer.rows]
        phase = [PHASE] if self.setup.problem.needs_phase else []
        return [STEPS_TAKEN, RUNNING, *kept, *phase, *(x for path in paths for x in path.state)]

    @cached_property
    def rows(self) -> list[Symbol]:
        return self.rows_of(self.paths)

    def _still_going(self, stage: Stage) -> Expr:
        return self.going(stage.latest(path.observer.alive for path in self.paths))

    @cached_property
    def first(self) -> Plan:
        stage = self.start()
        stage.update([STEPS_TAKEN, RUNNING], [ZERO, self._still_going(stage)])
        return Plan([self.start_leg(stage)], self.rows)

    def stepping(self, stage: Stage) -> Course:
        """Ends a stage with one turn of the loop."""
        course = self.advance(stage, time=STEPS_TAKEN * STEP)
        taken = stage.let(STEPS_TAKEN + self.substeps)
        stage.update([STEPS_TAKEN, RUNNING], [taken, self._still_going(stage) * Less(taken, _LAST)])
        return course

    @cached_property
    def step(self) -> Stage:
        self.stepping(stage := Stage("loop_step"))
        return stage

    def leg(self, stage: Stage, level: int, last_step: float) -> Leg:
        return Leg(stage, {STEP: self.setup.h(level), _LAST: last_step - 0.5})

    @cached_property
    def payment(self) -> tuple[Stage, list[Symbol], list[Symbol]]:
        """The stage that pays the paths, the variables that it reads, and its results."""
        stage = Stage("payment")
        results = self.pay(stage, self.horizon)
        read = {RUNNING, *lower(stage).inputs}
        needed = max(number for number, row in enumerate(self.rows) if row in read)
        return stage, self.rows[: needed + 1], results


@dataclass(frozen=True)
class LoopSimulation(Looped):
    """One level of a walk in a loop, whose paths are paid once all of them have ended."""

    walk: LoopWalk
    level: int

    def steps_to_horizon(self) -> float:
        setup = self.walk.setup
        return math.inf if setup.problem.horizon == math.inf else setup.steps(self.level)

    def last_step(self, backend: Backend) -> float:
        patience = _PATIENCE * backend.chunk_work * self.walk.setup.refinement**self.level
        return min(self.steps_to_horizon(), patience)

    def program(self, backend: Backend) -> Sequence[Plan]:
        walk = self.walk
        payment, read, results = walk.payment
        loop = walk.leg(walk.step, self.level, self.last_step(backend))
        return [
            walk.first,
            Plan([loop], read, walk.rows, running=RUNNING),
            Plan([replace(loop, stage=payment)], [STEPS_TAKEN, *results], read),
        ]

    def counted(self, steps: Array, backend: Backend) -> float:
        """The sum of the samples' steps. Raises a LimitError if one of them was given up."""
        last = self.last_step(backend)
        if last < self.steps_to_horizon() and steps.max() >= last:
            raise never_left(last * self.walk.setup.h(self.level), last)
        return float(steps.sum())

    def work(self, steps: float, count: int) -> float:
        """The random numbers of `count` samples with so many fine steps in all."""
        per_step = len(self.walk.step.draws) // self.walk.substeps
        return steps * per_step + count * self.walk.first.cost()[0]

    def paid(self, backend: Backend) -> Callable[[Any, Ends], Samples]:
        def samples(stream: Any, ends: Ends) -> Samples:
            (taken,), (results,) = ends
            steps = self.counted(taken, backend)
            work = self.work(steps, len(taken))
            return self.walk.sample_rows(results), Cost(work, steps, work, steps)

        return samples

    @property
    def width(self) -> int:
        """It is low on purpose, for wide blocks: lanes fall idle at the end of each."""
        outputs = len(self.walk.setup.functional.output_names)
        return max((len(self.walk.sde.state) + 2 + outputs) // 4, 2)
