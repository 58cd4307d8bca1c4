"""Stages that keep a payoff's statistics and memory along coupled paths.

The coarse path is filled in at the fine times with the fine path's Brownian motion, and then
takes the fine path's further random numbers. After Giles, Debrabant and Rößler.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import ZERO, Expr, Stepwise, Symbol
from mlmc_cli.observers.turning import turning_value
from mlmc_cli.paths.laws import are_separate
from mlmc_cli.paths.planned import finish
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import STEP, Course, Increments, Stepper, stepper_of, summed
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.shapes.base import Functional
from mlmc_cli.problems.shapes.needs import ELAPSED, Segment, Watch

Update = Callable[[Expr, Segment, int], Expr]  # summary, segment and its number -> new summary


class Rule(NamedTuple):
    """How one statistic is carried over a step."""

    watch: Watch
    update: Update
    draw: str | None
    bridged: bool
    filled_in: bool


class Track:
    """One path's own copy of the summaries and the memory."""

    def __init__(self, name: str, functional: Functional) -> None:
        assert functional.watching
        self._watching, self._payouts = functional.watching, functional.payouts
        kept = [*(watch.summary for watch in self._watching.watches), *self._watching.memory]
        self.own = {symbol: sympy.Symbol(f"{name}_{symbol}") for symbol in kept}

    def start(self, stage: Stage, point: Point) -> None:
        first = {
            w.summary: w.statistic.initial(w.underlying.xreplace(point))
            for w in self._watching.watches
        }
        first |= {symbol: value.xreplace(point) for symbol, value in self._watching.memory.items()}
        stage.update(self.own.values(), (first[symbol] for symbol in self.own))

    def latest(self, stage: Stage) -> Point:
        return {symbol: stage.let(stage.updates.get(own, own)) for symbol, own in self.own.items()}

    def remember(self, stage: Stage, updates: Mapping[Symbol, Expr], point: Point) -> None:
        known = point | self.latest(stage) if updates else {}
        stage.update(
            (self.own[symbol] for symbol in updates),
            [value.xreplace(known) for value in updates.values()],
        )

    def payouts(self, point: Point) -> list[Expr]:
        return [payout.xreplace(point | self.own) for payout in self._payouts]


def rules_of(functional: Functional, bridge: bool) -> list[Rule]:
    """Filling in ties a coarse path's statistics together, which the level below does not. So where
    their joint law matters, one alone is filled in, and further integrals stay on the grid."""
    assert functional.watching
    watches, separate = functional.watching.watches, are_separate(functional)
    leading = min(watches, key=lambda watch: watch.statistic.kind == "average", default=None)

    def rule(watch: Watch) -> Rule:
        statistic, filled_in = watch.statistic, bridge and (separate or watch is leading)
        if filled_in or (bridge and statistic.kind != "average"):
            return Rule(
                watch,
                lambda so_far, s, _: statistic.bridged(so_far, s),
                statistic.draw,
                True,
                filled_in,
            )
        return Rule(
            watch, lambda so_far, s, _: statistic.on_grid(so_far, *s[:3]), None, False, False
        )

    return list(map(rule, watches))


class Watcher:
    """A track for each fine path, and one for the coarse path as that fine path fills it in."""

    def __init__(self, setup: Setup, functional: Functional, substeps: int) -> None:
        assert functional.watching
        self.watching, self.paths = functional.watching, stepper_of(setup, substeps)
        twins = range(len(self.paths.fine))
        self.fine = [Track(f"fine{twin}", functional) for twin in twins]
        self.coarse = [Track(f"coarse{twin}", functional) for twin in twins if substeps > 1]

    def _at(self, states: list[list[Expr]], time: Expr) -> list[tuple[Track, Point]]:
        states = [*states, *states[-1:] * len(self.coarse)]  # twins share the coarse path
        return [
            (track, self.paths.sde.point(state, time))
            for track, state in zip(self.fine + self.coarse, states, strict=False)
        ]

    def start(self) -> Stage:
        stage = self.paths.start()
        for track, point in self._at(Stepper.states_after(self.paths, stage), ZERO):
            track.start(stage, point)
        return stage

    def step(self, rules: Sequence[Rule]) -> Stage:
        stage, substeps = Stage("watched_step"), self.paths.substeps
        fine, coarse = self.paths.advance(stage)
        draws = [
            [
                getattr(stage, rule.draw)(f"statistic {n}") if rule.draw else ZERO
                for _ in range(substeps)
            ]
            for n, rule in enumerate(rules)
        ]
        for twin, course in enumerate(fine):
            own_draws = [each[::-1] if twin else each for each in draws]
            for track, followed in zip(
                [self.fine[twin], *self.coarse[twin : twin + 1]], [course, *coarse], strict=True
            ):
                for number in range(len(followed.points) - 1):
                    for rule, own in zip(rules, own_draws, strict=True):
                        segments = [self.segment(stage, rule, followed, number, own[number])]
                        if self._turns(rule):
                            segments = self._through_turn(
                                stage, rule, segments[0], followed, number
                            )
                        elif followed is not course and rule.filled_in:
                            segments = self._filled(
                                stage, rule, segments[0], followed, course.increments, own
                            )
                        extend(stage, track, rule, segments, number)
                    point = reached(followed, number) | {ELAPSED: followed.h}
                    track.remember(stage, self.watching.each_step, point)
        return stage

    def _turns(self, rule: Rule) -> bool:
        """Whether an extreme within a step comes from a cubic, because no noise acts on it."""
        _, underlying, statistic = rule.watch
        wanted = rule.bridged and statistic.kind != "average" and self.paths.setup.scheme.shortcut
        smooth = not underlying.has(Stepwise) and not self.paths.sde.walls
        return wanted and smooth and not self.paths.sde.loadings(underlying)

    def _through_turn(
        self, stage: Stage, rule: Rule, whole: Segment, course: Course, number: int
    ) -> list[Segment]:
        velocity = self.paths.sde.velocity(rule.watch.underlying)
        first, last = (
            stage.let(velocity.xreplace(at))
            for at in (course.points[number], reached(course, number))
        )
        turn = stage.let(turning_value(whole.start, whole.end, first, last, whole.h))
        return [whole._replace(end=turn), whole._replace(start=turn)]

    def on_date(self, stage: Stage, date: Expr) -> Stage:
        """End a stage with the updates of a date."""
        for track, point in self._at(self.paths.states_after(stage), date):
            track.remember(stage, self.watching.on_dates, point)
        return stage

    def loaded(self, stage: Stage, rule: Rule, point: Point) -> dict[int, Expr]:
        loadings = self.paths.sde.loadings(rule.watch.underlying) if rule.bridged else {}
        return {k: stage.let(g.xreplace(point)) for k, g in loadings.items()}

    def segment(self, stage: Stage, rule: Rule, course: Course, number: int, draw: Expr) -> Segment:
        before = course.points[number]
        start, end = (
            stage.let(rule.watch.underlying.xreplace(at))
            for at in (before, reached(course, number))
        )
        variance = self.paths.sde.noise.variance(self.loaded(stage, rule, before))
        return Segment(start, end, course.h, stage.let(variance), draw)

    def _filled(
        self,
        stage: Stage,
        rule: Rule,
        whole: Segment,
        course: Course,
        fine: Increments,
        draws: list[Expr],
    ) -> list[Segment]:
        loadings, (total,) = self.loaded(stage, rule, course.points[0]), course.increments
        values = [whole.start]
        for number in range(1, len(fine)):
            share, so_far = sympy.Rational(number, len(fine)), summed(stage, fine[:number])
            wander = sympy.Add(*(g * (so_far[k] - share * total[k]) for k, g in loadings.items()))
            line = (1 - share) * whole.start + share * whole.end
            values.append(stage.let(line + sympy.sqrt(STEP) * wander))
        values.append(whole.end)
        return [
            Segment(values[j], values[j + 1], STEP, whole.variance, d) for j, d in enumerate(draws)
        ]

    def end(self) -> tuple[Stage, list[Symbol]]:
        stage = Stage("payoff")
        payouts = [
            track.payouts(at)
            for track, at in self._at(self.paths.states_after(stage), self.paths.horizon)
        ]
        return stage, finish(
            self.paths, stage, payouts[: len(self.fine)], payouts[len(self.fine) :]
        )


def extend(
    stage: Stage, track: Track, rule: Rule, segments: Sequence[Segment], first: int = 0
) -> None:
    own = track.own[rule.watch.summary]
    for number, segment in enumerate(segments, first):
        stage.update([own], [stage.let(rule.update(stage.updates.get(own, own), segment, number))])


def reached(course: Course, number: int) -> Point:
    """The end of a step, with what jumps in time still as that step saw it."""
    return course.points[number] | {
        x: v for x, v in course.points[number + 1].items() if x.is_Symbol
    }
