"""The stages of paths with jumps, on a grid that holds the jumps' times.

One step leads to the next point of the fine grid, or to the next candidate jump if that comes
first. Candidates of each kind come at the larger of the fine and the coarse path's rates, and each
path accepts one in proportion to its own. So both jump together as often as they can: Anderson and
Higham, Multiscale Modeling and Simulation 10 (2012). A path moves only at its own grid points and
its own jumps, with all the noise since its last move, which keeps a scheme's order: Xia and Giles,
Monte Carlo and Quasi-Monte Carlo Methods 2010 (2012). Without drift and diffusion, this is
Gillespie's exact method.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Clipped,
    Expr,
    Floor,
    Less,
    LessEqual,
    Log,
    Maximum,
    Minimum,
    OrZero,
    Select,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import complement
from mlmc_cli.observers.edge import on_edge
from mlmc_cli.observers.event_stages import (
    DONE,
    END,
    EVENTS,
    NEGATIVE,
    NOW,
    PILING_UP,
    RUNNING,
    START,
    STEPS,
    EventStages,
    Walker,
)
from mlmc_cli.observers.staying import staying_chance
from mlmc_cli.paths.stepper import PHASE, STEP
from mlmc_cli.problems.sde import Point

_SHORTEST = parameter("shortest", 1e-100)  # a step of length 0 would divide by zero in a bridge
_MANY, _MOST_TO_COME, _MOST_EVENTS = 1e5, 1e9, 1e8


class EventStep(EventStages):
    """The stages that all levels with the same number of substeps share."""

    def _frozen(self, walker: Walker, h: Expr) -> Point:
        """The walker's last point, as the coefficients and rates of its next move see it."""
        point = self._sde.point(walker.state, walker.last)
        within = point | {TIME: walker.last + PHASE * h}
        return point | {switch: switch.xreplace(within) for switch in self._switches}

    def _predicted(self, point: Point, ahead: Expr) -> Point:
        """Where the drift leads.

        A rate is read in the middle of its step, which is more accurate.
        """
        state = [point[x] + ahead * drift.xreplace(point) for x, drift in self._sde.drifts.items()]
        return point | self._sde.point(state, point[TIME] + ahead)

    @cached_property
    def step(self) -> Stage:
        stage, substeps = Stage("event_step"), self.paths.substeps
        last_step = stage.let(Less(STEPS, DONE + 1.5))
        grid = stage.let(Select(last_step, END, START + (DONE + 1) * STEP))
        turns = (DONE + 1) / substeps
        coarse_ends = stage.let(Less(turns - Floor(turns + 0.25 / substeps), 0.5 / substeps))
        grids = [grid, Select(coarse_ends, grid, START + Floor(turns + 1) * substeps * STEP)]
        points = [
            self._frozen(w, end - w.last) for w, end in zip(self.walkers, grids, strict=False)
        ]

        halves = [(end - w.last) / 2 for w, end in zip(self.walkers, grids, strict=False)]
        wait, fires, total = self._candidate(stage, list(map(self._predicted, points, halves)))
        jumps = stage.let(OrZero(Less(wait, grid - NOW)))
        on_grid, now = stage.let(1 - jumps), stage.let(Select(jumps, NOW + wait, grid))
        root = stage.let(sympy.sqrt(Maximum(now - NOW, ZERO)))
        (units,) = self.paths.noise(stage, 1)
        draws = self.ledgers[0].draws(stage)
        crossings = {
            n: (stage.uniform() if self._sde.normals_per_step else ONE, self._drawn(stage, j))
            for n, j in enumerate(self._sde.jumps)
            if j.when is not None
        }
        updates = {n: self._drawn(stage, self._sde.jumps[n]) for n in fires[0]}

        moved = []
        for walker, before, own, due in zip(
            self.walkers, points, fires, (on_grid, on_grid * coarse_ends), strict=False
        ):
            own = {n: stage.let(RUNNING * jumps * flag) for n, flag in own.items()}
            moves = stage.let(
                RUNNING * OrZero(walker.ledger.alive) * due + sympy.Add(*own.values())
            )
            noise = [
                stage.let(w + root * unit) for w, unit in zip(walker.noise, units, strict=True)
            ]
            after = self._move(stage, walker, before, now, noise, moves)
            h = stage.let(Maximum(now - walker.last, _SHORTEST))
            hits = {
                n: self._crossed(stage, n, (before, after), h, u, moves)
                for n, (u, _) in crossings.items()
            }
            for n, hit in hits.items():
                after = self._at_threshold(stage, walker, n, before, after, hit)
            walker.ledger.step(stage, (before, after), h, draws, moves)
            for n, hit in hits.items():
                (alive,) = stage.latest([walker.ledger.alive])
                self._fire(
                    stage,
                    walker,
                    n,
                    stage.let(OrZero(hit * alive)),
                    crossings[n][1],
                    self.point(stage, walker, now),
                )
            if own:
                self._apply(
                    stage,
                    walker,
                    [(flag, updates[n]) for n, flag in own.items()],
                    self.point(stage, walker, now),
                )
            stage.update(
                [walker.last, *walker.noise],
                [Select(moves, now, walker.last), *(Select(moves, ZERO, w) for w in noise)],
            )
            moved.append(moves)
        if updates or len(crossings) > 1:
            self._fire_conditions(stage, now, moved)

        to_come = total * Minimum(END - now, now)
        piling = Less(_MANY, EVENTS) * Less(_MOST_TO_COME, to_come) * jumps
        self._flag(stage, RUNNING * (piling + Less(_MOST_EVENTS + DONE, EVENTS)), PILING_UP)
        stage.update([NOW, DONE, EVENTS], [now, DONE + on_grid * RUNNING, EVENTS + RUNNING])
        stage.update([RUNNING], [RUNNING * (1 - on_grid * last_step) * self._goes_on(stage)])
        return stage

    def _candidate(
        self, stage: Stage, points: Sequence[Point]
    ) -> tuple[Expr, list[dict[int, Expr]], Expr]:
        """The wait for the next candidate jump, whether each path would accept it as one of each
        kind, and the total rate."""
        rates: list[dict[int, Expr]] = [{} for _ in points]
        for number, jump in enumerate(self._sde.jumps):
            for own, point, ledger in zip(rates, points, self.ledgers, strict=True):
                if jump.rate is not None:
                    own[number] = self._rate(stage, number, point, ledger.alive)
        if not rates[0]:
            return parameter("never", 1e305), rates, ZERO
        firsts, total = {}, ZERO
        for number in rates[0]:
            firsts[number], total = (
                total,
                stage.let(total + Maximum(*(own[number] for own in rates))),
            )
        place = ONE if len(rates) == len(firsts) == 1 else stage.let(stage.uniform() * total)
        fires = [
            {
                n: ONE
                if place == 1
                else Less(firsts[n], place) * LessEqual(place, firsts[n] + rate)
                for n, rate in own.items()
            }
            for own in rates
        ]
        # A rate such as n·(n − 1) can be −0, which must give an endless wait and no negative one.
        return stage.let(-Log(stage.uniform()) / Absolute(total)), fires, total

    def _rate(self, stage: Stage, number: int, point: Point, alive: Expr) -> Expr:
        """A step's own error may take a rate below 0, which is then no fault of the model."""
        rate = self._sde.jumps[number].rate
        assert rate is not None
        value = rate.xreplace(point)
        value = Clipped(value) if self._sde.moves(rate.xreplace({TIME: ZERO})) else value
        value = stage.let(value if alive == 1 else Select(alive, value, ZERO))
        if variables(rate):
            self._flag(stage, RUNNING * (1 - OrZero(LessEqual(ZERO, value))), NEGATIVE + number)
        return value

    def _move(
        self,
        stage: Stage,
        walker: Walker,
        before: Point,
        now: Expr,
        noise: Sequence[Expr],
        moves: Expr,
    ) -> Point:
        """Takes the walker to `now` where it `moves`, and gives the point that it would reach."""
        free = self._setup.scheme.staged_step(
            stage, self._sde, before, stage.let(now - walker.last), noise
        )
        state = [
            stage.let(self.paths.kept_in_range(x, value))
            for x, value in zip(self._sde.state, free, strict=True)
        ]
        stage.update_where(moves, walker.state, state)
        return before | self._sde.point(state, now)

    def _crossed(
        self,
        stage: Stage,
        number: int,
        ends: tuple[Point, Point],
        h: Expr,
        uniform: Expr,
        moves: Expr,
    ) -> Expr:
        """Whether a condition came to hold within a step: at its end, or on the bridge before."""
        when = self._sde.jumps[number].when
        assert when is not None
        staying = staying_chance(stage, self._sde, complement(when), ends, h, only_noisy=True)
        at_end = when.xreplace({x: value for x, value in ends[1].items() if x.is_Symbol})
        return stage.let(OrZero(moves * Maximum(at_end, Less(staying, uniform))))

    def _at_threshold(
        self, stage: Stage, walker: Walker, number: int, before: Point, after: Point, hit: Expr
    ) -> Point:
        """A path that has crossed is put on the threshold, so that its overshoot counts nowhere."""
        when = self._sde.jumps[number].when
        assert when is not None
        if not self._sde.moves(when.xreplace({TIME: ZERO})):
            return after
        edge = on_edge(
            stage,
            self._sde,
            complement(when),
            {x: v for x, v in after.items() if x.is_Symbol},
            None,
        )
        state = [
            stage.let(Select(hit, edge[x], after[x])) if edge[x] != after[x] else after[x]
            for x in self._sde.state
        ]
        stage.update_where(hit, walker.state, state)
        return after | self._sde.point(state, after[TIME])


event_step = lru_cache(maxsize=32)(EventStep)
