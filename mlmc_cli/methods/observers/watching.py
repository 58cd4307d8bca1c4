"""The observer of a payoff with statistics of the path, or with a memory.

The coarse path is filled in at the fine times with the fine path's Brownian motion, and then
takes the fine path's further random numbers. After Giles, Debrabant and Rößler.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import ClassVar, NamedTuple

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Expr, Stepwise, Symbol, parts
from mlmc_cli.methods.laws import are_separate
from mlmc_cli.methods.observers.base import Move, Observer, StepDraws
from mlmc_cli.methods.observers.staying import filled_in, turning_value
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.shapes import ELAPSED, Functional, Segment, Watch


class Rule(NamedTuple):
    """How one statistic is carried over a step."""

    watch: Watch
    bridged: bool  # whether it sees inside a step, or only the step's ends
    filled_in: bool  # whether a coarse step is cut at the fine times

    @property
    def draw(self) -> str | None:
        return self.watch.statistic.draw if self.bridged else None


def rules_of(functional: Functional, bridge: bool) -> list[Rule]:
    """A rule for each of the payoff's statistics.

    Filling in ties a coarse path's statistics together, which the level below does not. So where
    their joint law matters, one alone is filled in, and further integrals stay on the grid.
    """
    assert functional.watching
    watches = functional.watching.watches
    separate = are_separate(functional)
    leading = min(watches, key=lambda watch: watch.statistic.kind == "average", default=None)
    rules = []
    for watch in watches:
        filled_in = bridge and (separate or watch is leading) and _keeps_its_law(watch, functional)
        bridged = filled_in or (bridge and watch.statistic.kind != "average")
        if functional.whole and watch.statistic.kind == "crossing" and not watch.statistic.draw:
            bridged = filled_in = False  # a statistic needs a crossing, and not its chance
        rules.append(Rule(watch, bridged, filled_in))
    return rules


def _keeps_its_law(watch: Watch, functional: Functional) -> bool:
    """Whether a step gives the payoff the same mean, filled in or not.

    A statistic that draws nothing is a mean over the bridge, which serves a linear payoff alone.
    """
    if watch.statistic.exact or watch.statistic.draw:
        return True
    nodes = (n for payout in functional.payouts for n in parts(payout, sympy.Function, sympy.Pow))
    return not functional.whole and not any(node.has(watch.summary) for node in nodes)


class Watcher(Observer):
    """Keeps the payoff's statistics and its memory, with a Brownian bridge within each step."""

    bridges: ClassVar[bool] = True
    stands_in: ClassVar[bool] = False

    def __init__(self, setup: Setup, name: str) -> None:
        super().__init__(setup, name)
        if self.stands_in and setup.stand_in:
            self.functional = setup.stand_in
        assert self.functional.watching
        self.watching = self.functional.watching
        self.rules = rules_of(self.functional, self.bridges and not self.sde.deterministic)
        kept = [*(watch.summary for watch in self.watching.watches), *self.watching.memory]
        self._own = {symbol: sympy.Symbol(f"{name}_{symbol}") for symbol in kept}

    @property
    def rows(self) -> list[Symbol]:
        return list(self._own.values())

    def variable_of(self, kept: Symbol) -> Symbol:
        """This path's own, for one of the payoff's summaries or memories."""
        return self._own[kept]

    def start(self, stage: Stage, point: Point) -> None:
        for summary, underlying, statistic in self.watching.watches:
            stage.update([self._own[summary]], [statistic.initial(underlying.xreplace(point))])
        for memory, value in self.watching.memory.items():
            stage.update([self._own[memory]], [value.xreplace(point)])

    def draws(self, stage: Stage, steps: int) -> StepDraws:
        def draw(rule: Rule, role: str) -> Expr:
            if rule.draw == "uniform":
                return self.uniform(stage, rule.watch.statistic.kind, role)
            return stage.normal(role) if rule.draw else ZERO

        by_rule = [
            [draw(rule, f"statistic {number}") for _ in range(steps)]
            for number, rule in enumerate(self.rules)
        ]
        return [[each[step] for each in by_rule] for step in range(steps)]

    def step(self, stage: Stage, move: Move) -> None:
        for number, rule in enumerate(self.rules):
            draws = [each[number] for each in move.draws]
            segments = [self.segment(stage, rule, move, draws[0])]
            if self._turns(rule):
                segments = self._through_turn(stage, rule, segments[0], move)
            elif move.pieces and rule.filled_in:
                segments = self._filled(stage, rule, segments[0], move, draws)
            self.extend(stage, rule, segments, move)
        point = move.after | {ELAPSED: (1 - self.share) * move.h}
        self.remember(stage, self.watching.each_step, point, move.active)

    def land(self, stage: Stage, before: Point, after: Point, active: Expr) -> None:
        for summary, underlying, statistic in self.watching.watches:
            own = self._own[summary]
            (so_far,) = stage.latest([own])
            value = statistic.on_grid(
                so_far, underlying.xreplace(before), underlying.xreplace(after), ZERO
            )
            stage.update_where(active, [own], [value])
        self.remember(stage, self.watching.each_step, after | {ELAPSED: ZERO}, active)

    def date(self, stage: Stage, point: Point) -> None:
        if self.watching.named:
            point = point | dict(zip(self._own, stage.latest(self.rows), strict=True))
            for name, value in self.watching.named.items():
                point[name] = stage.let(value.xreplace(point))
        self.remember(stage, self.watching.on_dates, point)

    def pay(self, stage: Stage, point: Point) -> list[Expr]:
        return super().pay(stage, point | self._own)

    def remember(
        self, stage: Stage, updates: Mapping[Symbol, Expr], point: Point, active: Expr = ONE
    ) -> None:
        """Updates the memory all at once, from the state and from all that was kept so far."""
        if updates:
            known = point | dict(zip(self._own, stage.latest(self.rows), strict=True))
            values = [value.xreplace(known) for value in updates.values()]
            stage.update_where(active, [self._own[memory] for memory in updates], values)

    def extend(self, stage: Stage, rule: Rule, segments: Sequence[Segment], move: Move) -> None:
        """Carries a statistic over the segments of a move."""
        own = self._own[rule.watch.summary]
        (value,) = stage.latest([own])
        for number, segment in enumerate(segments, move.number):
            value = stage.let(self.updated(rule, value, segment, number))
        stage.update_where(move.active, [own], [value])

    def updated(self, rule: Rule, so_far: Expr, segment: Segment, number: int) -> Expr:
        """The statistic after one more segment, which is that fine step of its coarse step."""
        if rule.bridged:
            return rule.watch.statistic.bridged(so_far, segment)
        return rule.watch.statistic.on_grid(so_far, segment.start, segment.end, segment.h)

    def loadings(self, stage: Stage, rule: Rule, point: Point) -> dict[int, Expr]:
        """How each Brownian motion moves the underlying, where a bridge needs that."""
        loadings = self.sde.loadings(rule.watch.underlying) if rule.bridged else {}
        return {k: stage.let(g.xreplace(point)) for k, g in loadings.items()}

    def segment(self, stage: Stage, rule: Rule, move: Move, draw: Expr) -> Segment:
        start = stage.let(rule.watch.underlying.xreplace(move.before))
        end = stage.let(rule.watch.underlying.xreplace(move.after))
        variance = self.sde.noise.variance(self.loadings(stage, rule, move.before))
        return Segment(start, end, move.h, stage.let(variance), draw)

    def _turns(self, rule: Rule) -> bool:
        """Whether an extreme within a step comes from a cubic, because no noise acts on it."""
        _, underlying, statistic = rule.watch
        wanted = rule.bridged and statistic.kind != "average" and self.setup.scheme.shortcut
        smooth = not underlying.has(Stepwise) and not self.sde.walls and not self.sde.jumps
        return wanted and smooth and not self.sde.loadings(underlying)

    def _through_turn(self, stage: Stage, rule: Rule, whole: Segment, move: Move) -> list[Segment]:
        velocity = self.sde.velocity(rule.watch.underlying)
        first = stage.let(velocity.xreplace(move.before))
        last = stage.let(velocity.xreplace(move.after))
        turn = stage.let(turning_value(whole.start, whole.end, first, last, whole.h))
        return [whole._replace(end=turn), whole._replace(start=turn)]

    def _filled(
        self, stage: Stage, rule: Rule, whole: Segment, move: Move, draws: list[Expr]
    ) -> list[Segment]:
        loadings = self.loadings(stage, rule, move.before)
        values = filled_in(stage, whole.start, whole.end, loadings, move.pieces)
        return [
            Segment(start, end, STEP, whole.variance, draw)
            for (start, end), draw in zip(pairwise(values), draws, strict=True)
        ]


class GridWatcher(Watcher):
    """Sees the path at the ends of its steps alone."""

    bridges = False


class StandInWatcher(Watcher):
    """Follows the payoff's stand-in, which has none of its many dates."""

    stands_in = True
