"""The walk on a fixed grid, on which every sample takes the same steps.

The grid passes through the payoff's dates, and the paths may fork on the way. The corrections of a
tree's leaves are then averaged.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import TIME, ZERO, Argument, Expr, Symbol, jumps_in_time
from mlmc_cli.errors import SpecError
from mlmc_cli.methods.observers.base import Observer
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Simulation, Stretch, Witnesses
from mlmc_cli.methods.stepper import STEP, Increments
from mlmc_cli.methods.walks.base import Walk, numbered

DATE = Argument("date")
_SHARE = Argument("share")  # of a fine step
_WEIGHT = Argument("weight")  # of one leaf


class Fork(NamedTuple):
    """A point of the fine grid at which a path goes on as several independent copies."""

    position: int | Fraction  # in fine steps from the start
    copies: int


class GridSpan(NamedTuple):
    """The fine steps from number `first` up to `last`, which lead from `start` to `end`."""

    first: int
    last: int
    start: float
    end: float

    @property
    def h(self) -> float:
        return (self.end - self.start) / (self.last - self.first)


class GridWalk(Walk):
    """Writes the legs that take coupled paths from time 0 to the horizon.

    A fork inside a coarse step shares the noise up to it. That noise waits in `_pending`, a row for
    each fine step, until the coarse step is complete.
    """

    steps_in_payment = 0  # the coarse steps that the last stage takes itself

    def move(self, stage: Stage, increments: Increments | None = None) -> Stage:
        """Ends a stage with one coarse step."""
        self.advance(stage, increments)
        return stage

    def plan(self, level: int, forks: Sequence[Fork] = ()) -> Plan:
        first, last, outputs, totals = self._summing_ends if forks else self._ends
        spans = self.spans(level)
        legs = [self.start_leg(first), *(self._on_date(0.0) if level >= self.setup.base else [])]
        if times := self.setup.dates and self.setup.functional.times:
            end = next((span.last for span in spans if span.end == max(times)), 0)
            legs += self.between(spans, 0, end)
            return Plan(legs, [self._kept(x, time) for x in outputs for time in times])

        end = spans[-1].last - self.steps_in_payment * self.substeps
        weight = {_WEIGHT: 1 / math.prod(fork.copies for fork in forks)}
        payment = self.leg(last, spans[-1], end, 1, weight, moves=bool(self.steps_in_payment))
        starts = [Fork(0, 1), *forks]
        stops = [*(fork.position for fork in forks), end]
        parts = [self.between(spans, a.position, b) for a, b in zip(starts, stops, strict=True)]
        parts[-1].append(payment)
        copies = 1
        for fork, part in zip(starts, parts, strict=True):
            copies *= fork.copies  # forks at one time become a single wider fork
            if part:
                legs += [replace(part[0], copies=copies), *part[1:]]
                copies = 1
        return Plan(legs, outputs, totals=totals, averages=self._averages)

    def stretches(self, level: int) -> list[tuple[float, list[Plan]]]:
        """The start, and then each span, with its end. Each plan takes and gives all variables."""
        spans = self.spans(level)
        legs = [[self.start_leg(self._ends[0]), *self._on_date(0.0)]]
        legs += [self.between(spans, span.first, span.last) for span in spans]
        rows = Plan([leg for own in legs for leg in own], ()).variables()
        ends = [0.0, *(span.end for span in spans)]
        return [(end, [Plan(own, rows, rows)]) for end, own in zip(ends, legs, strict=True)]

    @property
    def _averages(self) -> bool:
        watching = self.setup.problem.functional.watching
        return {w.statistic.kind for w in (watching.watches if watching else ())} == {"average"}

    @cached_property
    def _ends(self) -> tuple[Stage, Stage, list[Symbol], list[Symbol]]:
        """The first and the last stage, the outputs, and those of them that leaves add up."""
        last = Stage("payoff")
        outputs = self.pay(last, DATE if self.setup.functional.times else self.horizon)
        return self.start(), last, outputs, []

    @cached_property
    def _summing_ends(self) -> tuple[Stage, Stage, list[Symbol], list[Symbol]]:
        first, last = self.start(), Stage("leaf")
        corrections, own = self.results(last, self.horizon)
        totals = numbered("total", len(corrections))
        paid = numbered("paid", len(own))
        first.update(totals, [ZERO] * len(totals))
        last.update(totals, (a + _WEIGHT * b for a, b in zip(totals, corrections, strict=True)))
        last.update(paid, own)
        return first, last, totals + paid, totals

    def spans(self, level: int) -> list[GridSpan]:
        setup = self.setup
        if level < setup.base:
            return [GridSpan(0, setup.steps(level), 0.0, setup.problem.horizon)]
        found, first = [], 0
        for start, end, steps in setup.spans:
            last = first + steps * setup.refinement ** (level - setup.base)
            found.append(GridSpan(first, last, start, end))
            first = last
        return found

    def leg(
        self,
        stage: Stage,
        span: GridSpan,
        at: int | Fraction,
        repeats: int = 1,
        extra: Mapping[Argument, float] | None = None,
        moves: bool = True,
    ) -> Leg:
        """A leg from the coarse step that holds `at`. If it `moves`, a repeat is a coarse step."""
        duration = self.substeps * span.h
        time = span.start + (at - span.first) // self.substeps * duration
        arguments = {STEP: span.h, DATE: span.end, **(extra or {})}
        return Leg(stage, arguments, repeats, time, duration, steps=self.substeps * moves)

    def between(
        self, spans: Sequence[GridSpan], at: int | Fraction, end: int | Fraction
    ) -> list[Leg]:
        """The legs from one position to another, with the dates after the first of them."""
        legs: list[Leg] = []
        for span in spans[bisect_right(spans, at, key=lambda span: span.last) :]:
            if max(at, span.first) >= end:
                break
            for leg in self._within(span, max(at, span.first), min(end, span.last)):
                if legs and self._goes_on(legs[-1], leg):
                    legs[-1] = replace(legs[-1], repeats=legs[-1].repeats + leg.repeats)
                elif leg.repeats:
                    legs.append(leg)
        return legs

    def _within(self, span: GridSpan, at: int | Fraction, end: int | Fraction) -> Iterator[Leg]:
        substeps = self.substeps
        on_date = list(self._on_date(span.end)) if end == span.last else []
        while at < end:
            whole = (end - at) // substeps if at % substeps == 0 else 0
            if whole:
                # A date's updates join its last step, so that even dates make a single leg.
                joins = bool(on_date) and not self.setup.functional.times
                yield self.leg(self._step, span, at, whole - joins)
                at += whole * substeps
                if joins:
                    yield self.leg(self._dated_step, span, at - substeps)
                    on_date[0] = replace(on_date[0], repeats=on_date[0].repeats - 1)
                continue
            stop = min(end, math.floor(at) + 1)
            gather = self._begin_noise if at % 1 == 0 else self._extend_noise
            yield Leg(gather, {_SHARE: float(stop - at)})
            if stop % substeps == 0:
                yield self.leg(self._pending_step, span, at)
            at = stop
        yield from on_date

    def _goes_on(self, before: Leg, leg: Leg) -> bool:
        """Whether the leg only repeats the one before."""
        same = before.stage is leg.stage and math.isclose(
            before.duration, leg.duration, rel_tol=1e-10
        )
        return same and bool(leg.steps) and not self._reads_the_date

    @cached_property
    def _dates(self) -> Counter[float]:
        """How often each date is listed. An observer with no memory has none to update."""
        observer = self.fine[0].observer
        watching = observer.functional.watching
        is_dated = watching and watching.dates and (observer.rows or observer.functional.times)
        return Counter(self.setup.dates if is_dated else ())

    @cached_property
    def _reads_the_date(self) -> bool:
        """A comparison of the time needs the date itself, and not one that steps add up to."""
        watching = self.fine[0].observer.functional.watching
        return bool(watching and jumps_in_time(*watching.on_dates.values()))

    def _on_date(self, date: float) -> Iterator[Leg]:
        if date in self._dates and self.setup.functional.times:
            _, look, outputs, _ = self._ends
            yield Leg(look, {DATE: date}, keeps={self._kept(x, date): x for x in outputs})
        elif date in self._dates:
            yield Leg(self._date, {DATE: date}, self._dates[date])

    def _kept(self, output: Symbol, time: float) -> Symbol:
        return sympy.Symbol(f"kept_{output}_{bisect_right(self.setup.dates, time):05}")

    @cached_property
    def _step(self) -> Stage:
        return self.move(Stage("step"))

    @cached_property
    def _date(self) -> Stage:
        return self.date(Stage("date"), DATE)

    @cached_property
    def _dated_step(self) -> Stage:
        date = DATE if self._reads_the_date else TIME + self.substeps * STEP
        return self.date(self.move(Stage("dated_step")), date)

    @cached_property
    def _pending(self) -> list[list[Symbol]]:
        return [numbered(f"pending{j:04}_", self.stepper.motions) for j in range(self.substeps)]

    @cached_property
    def _pending_step(self) -> Stage:
        return self.move(Stage("pending_step"), self._pending)

    def _fresh_noise(self, stage: Stage) -> list[Expr]:
        return [sympy.sqrt(_SHARE) * unit for unit in self.stepper.noise(stage, 1)[0]]

    @cached_property
    def _begin_noise(self) -> Stage:
        stage = Stage("begin_noise")
        shifted_rows = [*self._pending[1:], self._fresh_noise(stage)]
        for row, values in zip(self._pending, shifted_rows, strict=True):
            stage.update(row, values)
        return stage

    @cached_property
    def _extend_noise(self) -> Stage:
        stage = Stage("extend_noise")
        stage.update(self._pending[-1], map(sympy.Add, self._pending[-1], self._fresh_noise(stage)))
        return stage


@dataclass(frozen=True)
class GridSimulation(Simulation):
    """One level of a walk on a fixed grid, whose paths fork as `forks` say."""

    walk: GridWalk
    level: int
    forks: Sequence[Fork] = ()

    @cached_property
    def fixed_plan(self) -> Plan:
        return self.walk.plan(self.level, self.forks)

    @cached_property
    def cost(self) -> Cost:
        work, steps = self.fixed_plan.cost()
        path_work = self.walk.plan(self.level).cost()[0] if self.forks else work
        return Cost(work, steps, path_work, self.walk.setup.steps(self.level))

    @property
    def width(self) -> int:
        return len(self.fixed_plan.outputs)

    def samples(self, backend: Backend) -> Block:
        run, cost = backend.route(self.fixed_plan).run, self.cost
        return lambda stream, count: (self.walk.sample_rows(run(stream, count)), cost * count)

    def stretches(self) -> list[tuple[float, list[Plan]]]:
        return self.walk.stretches(self.level)

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses | None:
        state, observer = self.walk.fine[0]
        rows = [*(state[number] for number in seen), *observer.witnessed]
        return backend.route(replace(self.fixed_plan, outputs=rows)).run if rows else None

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        setup = replace(self.walk.setup, follows_dates=bool(self.forks))
        if not setup.scheme.has_brownian_path:
            raise SpecError(
                f"{setup.scheme.name} has no Brownian path to show. Use the scheme euler here.",
                "scheme",
            )
        walk = _DrawnTree(setup, setup.substeps(self.level), Observer)
        return walk.draw(self.level, self.forks, stream)


def terminal_simulation(setup: Setup, level: int, forks: Sequence[Fork] = ()) -> GridSimulation:
    """A level of a payoff on the state alone, whose paths fork as `forks` say."""
    return GridSimulation(GridWalk.of(setup, setup.substeps(level)), level, forks)


class _DrawnTree(GridWalk):
    """Keeps the points that one sample passes, and pays nothing."""

    def move(self, stage: Stage, increments: Increments | None = None) -> Stage:
        self._passed = self.record(stage, self.advance(stage, increments))
        return stage

    def payouts(self, stage: Stage, time: Expr) -> list[list[Expr]]:
        return [[ZERO] for _ in self.paths]

    def draw(self, level: int, forks: Sequence[Fork], stream: np.random.Generator) -> list[Stretch]:
        legs = self.plan(level, forks).legs
        outputs = [*self.fine[0].state, *self._passed, *self.paths[-1].state]
        branches: list[list[Stretch]] = []
        branch_of_leg = {0: 0}
        for number, repeat, found in NumpyRoute(Plan(legs, outputs)).trace(stream):
            now, *passed, coarse_end = np.reshape(found, (-1, len(self.sde.state))).tolist()
            if not number:
                names = ["fine", "coarse"][: 1 + len(self.coarse)]
                branches.append([Stretch(name, 0, None, [(0.0, now)]) for name in names])
                continue
            leg = legs[number]
            branch = branch_of_leg[number if repeat else number - 1]
            if leg.copies > 1 and not repeat:
                parents, branch = branches[branch], len(branches)
                branches.append([Stretch(p.path, branch, p.branch, p.points[-1:]) for p in parents])
            branch_of_leg[number] = branch
            if leg.steps:
                first = leg.time / leg.arguments[STEP] + repeat * leg.steps
                times = [round(first + j + 1, 9) * leg.arguments[STEP] for j in range(leg.steps)]
                fine, *coarse = branches[branch]
                fine.points.extend(zip(times, passed, strict=True))
                for stretch in coarse:
                    stretch.points.append((times[-1], coarse_end))
        return [stretch for branch in branches for stretch in branch]
