"""Walks for payoffs that watch the path, some of which have more dates than a level has steps."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import groupby

import numpy as np
import sympy

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.symbolic import TIME, ZERO, Argument, Expr, Maximum
from mlmc_cli.methods.observers.base import Move, Observer, StepDraws
from mlmc_cli.methods.observers.watching import GridWatcher, Rule, StandInWatcher, Watcher
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP, Increments
from mlmc_cli.methods.walks.base import CoupledPath, numbered
from mlmc_cli.methods.walks.grid import Fork, GridSimulation, GridSpan, GridWalk
from mlmc_cli.problems.shapes import ELAPSED, Segment

_END = Argument("end")  # of a coarse step


def watched_simulation(
    setup: Setup, level: int, bridge: bool, forks: Sequence[Fork] = ()
) -> GridSimulation:
    """A level of a payoff that watches the path: within each step if `bridge`, else on the grid."""
    assert setup.functional.watching
    substeps = setup.substeps(level)
    if 0 < level == setup.base:
        return GridSimulation(_FromStandIn.of(setup, 1, Watcher), level)
    if level < setup.base:
        return GridSimulation(GridWalk.of(setup, substeps, StandInWatcher), level, forks)
    if setup.functional.watching.averaged_dates:
        averager = _Averager if bridge else _GridAverager
        return GridSimulation(_AveragingWalk.of(setup, substeps, averager), level)
    walk = GridWalk.of(setup, substeps, Watcher if bridge else GridWatcher)
    return GridSimulation(walk, level, forks)


def _weights_of_step(number: int) -> list[Argument]:
    return [Argument(f"{name}{number:04}") for name in ("left", "right", "spread")]


class _Averager(Watcher):
    """A step with dates in it adds weights times its two ends, and one normal for all between."""

    def __init__(self, setup: Setup, name: str) -> None:
        super().__init__(setup, name)
        self.rules = [self.rules[0]._replace(filled_in=True)]

    def draws(self, stage: Stage, steps: int) -> StepDraws:
        is_drawn = self.rules[0].bridged
        return [[stage.normal("statistic 0") if is_drawn else ZERO] for _ in range(steps)]

    def updated(self, rule: Rule, so_far: Expr, segment: Segment, number: int) -> Expr:
        left, right, spread = _weights_of_step(number)
        between = spread * sympy.sqrt(segment.variance * segment.h) * segment.draw
        return so_far + left * segment.start + right * segment.end + between


class _GridAverager(_Averager):
    bridges = False


class _AveragingWalk(GridWalk):
    """Takes an average over dates that need not lie on the grid. Other steps go unobserved."""

    def move(self, stage: Stage, increments: Increments | None = None) -> Stage:
        self.stepper.advance(stage, increments)
        return stage

    @cached_property
    def _observed_steps(self) -> tuple[Stage, Stage]:
        """For dates on the grid, which need no draw, and for dates off it."""
        on_grid, off_grid = Stage("step_to_dates"), Stage("step_over_dates")
        self.advance(on_grid, draws=[[ZERO]] * self.substeps)
        self.advance(off_grid)
        return on_grid, off_grid

    def between(
        self, spans: Sequence[GridSpan], at: int | Fraction, end: int | Fraction
    ) -> list[Leg]:
        assert self.setup.functional.watching
        dates = self.setup.functional.watching.averaged_dates
        (span,), substeps = spans, self.substeps
        shares: dict[int, list[list[float]]] = defaultdict(lambda: [[] for _ in range(substeps)])
        for date in dates:
            position = date / span.h
            position = round(position) if abs(position - round(position)) < 1e-7 else position
            step = min(max(math.ceil(position) - 1, 0), span.last - 1)
            shares[step - step % substeps][step % substeps].append(min(position - step, 1))
        names = [name for number in range(substeps) for name in _weights_of_step(number)]
        legs: list[Leg] = []
        for first, by_step in shares.items():
            weights = np.array([_date_weights(np.array(each)) for each in by_step]) / len(dates)
            extra = dict(zip(names, weights.ravel().tolist(), strict=True))
            stage = self._observed_steps[bool(weights[:, 2].any())]
            legs += [*super().between(spans, at, first), self.leg(stage, span, first, 1, extra)]
            at = first + substeps
        return legs + super().between(spans, at, end)


def _date_weights(shares: Array) -> tuple[float, float, float]:
    """For sorted shares of a step. A standard bridge has covariance s(1 − u) for s ≤ u."""
    variance = np.sum((2 * np.cumsum(shares) - shares) * (1 - shares))
    return float(np.sum(1 - shares)), float(np.sum(shares)), math.sqrt(variance)


class _FromStandIn(GridWalk):
    """The level that leads from a payoff's stand-in to the payoff on all its dates.

    The coarse path pays the stand-in, and takes a whole step first. The Brownian motion is then
    bridged through the dates within it: the fine path steps along, and the stand-in's statistic is
    filled in at the same times.
    """

    def __init__(self, setup: Setup, substeps: int, observer: type[Observer]) -> None:
        super().__init__(setup, substeps, observer)
        self._stand_in = StandInWatcher(setup, "stand_in")
        self.coarse = [CoupledPath(self.stepper.variables("coarse"), self._stand_in)]
        (self._rule,) = self._stand_in.rules
        self._remaining = numbered("remaining", self.stepper.motions)
        self._here, self._goal, self._variance = sympy.symbols("here goal variance")
        motions = self.sde.loadings(self._rule.watch.underlying)
        self._loadings = {k: sympy.Symbol(f"loading{k}") for k in motions}

    def start(self) -> Stage:
        stage = self.stepper.start()
        stage.update(self.coarse[0].state, stage.latest(self.fine[0].state))
        return self.begin(stage)

    @cached_property
    def _opening(self) -> Stage:
        stage, state = Stage("coarse_step"), self.coarse[0].state
        course = self.stepper.walk(stage, state, TIME, STEP, self.stepper.noise(stage, 1))
        move = Move(course.points[0], course.reached(0), STEP)
        whole = self._stand_in.segment(stage, self._rule, move, ZERO)
        stage.update(state, (move.after[x] for x in self.sde.state))
        stage.update(self._remaining, (sympy.sqrt(STEP) * unit for unit in course.increments[0]))
        stage.update([self._here, self._goal], [whole.start, whole.end])
        stage.update([self._variance], [whole.variance])
        loadings = self._stand_in.loadings(stage, self._rule, move.before)
        stage.update(self._loadings.values(), loadings.values())
        return stage

    @cached_property
    def _closing(self) -> Stage:
        stage = Stage("coarse_end")
        point = self.point(stage, self.coarse[0], TIME) | {
            ELAPSED: (1 - self._stand_in.share) * STEP
        }
        self._stand_in.remember(stage, self._stand_in.watching.each_step, point)
        return stage

    def move(self, stage: Stage, increments: Increments | None = None) -> Stage:
        share = stage.let(STEP / (_END - TIME))
        spread = stage.let(sympy.sqrt(STEP * Maximum(1 - share, ZERO)))
        wanders = [stage.let(spread * unit) for unit in self.stepper.noise(stage, 1, "between")[0]]
        moves = [stage.let(share * a + b) for a, b in zip(self._remaining, wanders, strict=True)]
        stage.update(self._remaining, (a - b for a, b in zip(self._remaining, moves, strict=True)))
        self.stepper.advance(stage, [[move / sympy.sqrt(STEP) for move in moves]])
        line = self._here + share * (self._goal - self._here)
        reached = stage.let(sympy.Add(line, *(g * wanders[k] for k, g in self._loadings.items())))
        draw = getattr(stage, self._rule.draw)("statistic") if self._rule.draw else ZERO
        segment = Segment(self._here, reached, STEP, self._variance, draw)
        self._stand_in.extend(stage, self._rule, [segment], Move({}, {}, STEP))
        stage.update([self._here], [reached])
        return stage

    def between(
        self, spans: Sequence[GridSpan], at: int | Fraction, end: int | Fraction
    ) -> list[Leg]:
        legs: list[Leg] = []
        h = self.setup.h(self.setup.base - 1)
        for number, group in groupby(spans, lambda span: int((span.start + span.end) / 2 / h)):
            within = list(group)
            legs.append(Leg(self._opening, {STEP: h}, time=number * h))
            for leg in super().between(within, within[0].first, within[-1].last):
                legs.append(replace(leg, arguments={**leg.arguments, _END: within[-1].end}))
            if self._closing.updates:
                legs.append(Leg(self._closing, {STEP: h}, time=(number + 1) * h))
        return legs
