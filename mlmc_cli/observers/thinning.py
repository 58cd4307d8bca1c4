"""The level that leads from a payoff's stand-in to the payoff on all its dates.

The coarse path takes a whole step first. The Brownian motion is then bridged through the dates
within it: the fine path steps along, and the stand-in's statistic is filled in at the same times.
"""

from collections.abc import Sequence
from itertools import groupby

import sympy

from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.symbolic import TIME, ZERO, Argument, Maximum
from mlmc_cli.observers.base import Ending, Observer
from mlmc_cli.observers.dated_legs import DATE, DatedLegs, date_in
from mlmc_cli.observers.watcher import Track, Watcher, extend, rules_of
from mlmc_cli.paths.planned import finish
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import STEP
from mlmc_cli.paths.tree import Fork
from mlmc_cli.problems.shapes.needs import ELAPSED, Segment

_END = Argument("end")  # of the coarse step


class Thinned(Observer):
    """Its fine path steps to every date, and its coarse path pays the stand-in."""

    def __init__(self, setup: Setup) -> None:
        assert setup.stand_in and setup.stand_in.watching
        self._setup, self._each_step = setup, setup.stand_in.watching.each_step
        self._watcher = watcher = Watcher(setup, setup.functional, 1)
        self.paths = paths = watcher.paths
        self._track, (self._rule,) = (
            Track("stand_in", setup.stand_in),
            rules_of(setup.stand_in, bridge=True),
        )
        self._state = paths.variables("coarse")
        self._remaining = sympy.symbols(f"remaining:{paths.motions}", seq=True)
        self._here, self._goal, self._variance = sympy.symbols("here goal variance")
        self._loadings = {
            k: sympy.Symbol(f"loading{k}") for k in paths.sde.loadings(self._rule.watch.underlying)
        }

    def start(self) -> Stage:
        stage = self._watcher.start()
        (first,) = self.paths.states_after(stage)
        stage.update(self._state, first)
        self._track.start(stage, self.paths.sde.point(first, ZERO))
        return stage

    def _coarse_step(self) -> Stage:
        stage, paths = Stage("coarse_step"), self.paths
        course = paths.walk(stage, self._state, TIME, STEP, paths.noise(stage, 1))
        whole = self._watcher.segment(stage, self._rule, course, 0, ZERO)
        stage.update(self._state, paths.state_at(course.points[-1]))
        stage.update(self._remaining, (sympy.sqrt(STEP) * unit for unit in course.increments[0]))
        stage.update(
            [self._here, self._goal, self._variance], [whole.start, whole.end, whole.variance]
        )
        stage.update(
            self._loadings.values(),
            self._watcher.loaded(stage, self._rule, course.points[0]).values(),
        )
        return stage

    def _fine_step(self) -> Stage:
        stage, rule = Stage("bridged_step"), self._rule
        share = stage.let(STEP / (_END - TIME))
        spread = stage.let(sympy.sqrt(STEP * Maximum(1 - share, ZERO)))
        wanders = [stage.let(spread * unit) for unit in self.paths.noise(stage, 1, "between")[0]]
        moves = [
            stage.let(share * left + wander)
            for left, wander in zip(self._remaining, wanders, strict=True)
        ]
        stage.update(
            self._remaining,
            (left - move for left, move in zip(self._remaining, moves, strict=True)),
        )
        self.paths.advance(stage, [[move / sympy.sqrt(STEP) for move in moves]])
        line = self._here + share * (self._goal - self._here)
        reached = stage.let(sympy.Add(line, *(g * wanders[k] for k, g in self._loadings.items())))
        draw = getattr(stage, rule.draw)("statistic") if rule.draw else ZERO
        extend(stage, self._track, rule, [Segment(self._here, reached, STEP, self._variance, draw)])
        stage.update([self._here], [reached])
        return stage

    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        setup, paths, watcher = self._setup, self.paths, self._watcher
        dated_step = watcher.on_date(self._fine_step(), date_in(watcher.watching, TIME + STEP))
        dated = DatedLegs(
            paths, self._fine_step(), dated_step, watcher.on_date(Stage("date"), DATE)
        )
        opening, closing = self._coarse_step(), Stage("coarse_end")
        self._track.remember(
            closing, self._each_step, paths.sde.point(self._state, TIME) | {ELAPSED: STEP}
        )
        legs, h = dated.at_start(), setup.h(level - 1)
        for number, spans in groupby(
            setup.spans, lambda span: int((span.start + span.end) / 2 / h)
        ):
            within = list(spans)
            legs.append(Leg(opening, {STEP: h}, time=number * h))
            legs += dated.over(within, level, {_END: within[-1].end})
            if self._each_step:
                legs.append(Leg(closing, {STEP: h}, time=(number + 1) * h))
        return legs

    def ending(self) -> Ending:
        paths, watcher, last = self.paths, self._watcher, Stage("payoff")
        fine, coarse = (
            track.payouts(paths.sde.point(state, paths.horizon))
            for track, state in ((watcher.fine[0], paths.fine[0]), (self._track, self._state))
        )
        return Ending(last, finish(paths, last, [fine], [coarse]))
