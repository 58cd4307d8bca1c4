"""The stages of paths with jumps, on a grid that holds the jumps' times.

One step leads to the next point of the fine grid, or to the next candidate jump if that comes
first. Candidates of each kind come at the larger of the fine and the coarse path's rates, and each
path accepts one in proportion to its own. So both jump together as often as they can: Anderson and
Higham, Multiscale Modeling and Simulation 10 (2012). A path moves only at its own grid points and
its own jumps, with all the noise since its last move, which keeps a scheme's order: Xia and Giles,
Monte Carlo and Quasi-Monte Carlo Methods 2010 (2012). Without drift and diffusion, this is
Gillespie's exact method.

A move that meets the threshold of a `when` ends there, at the time of the hit. The noise after that
time is kept for the path's next move, so none is lost.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import repeat
from typing import NamedTuple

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
from mlmc_cli.observers.event_stages import (
    DONE,
    END,
    EVENTS,
    NEGATIVE,
    NOW,
    PASSES,
    PILING_UP,
    RUNNING,
    START,
    STEPS,
    EventStages,
    Walker,
)
from mlmc_cli.observers.ledgers import REACH
from mlmc_cli.observers.thresholds import Piece, Step, first_stop
from mlmc_cli.paths.stepper import PHASE, STEP
from mlmc_cli.problems.sde import Point

_SHORTEST = parameter("shortest", 1e-100)  # a step of length 0 would divide by zero in a bridge
_MANY, _MOST_TO_COME, _MOST_EVENTS = 1e5, 1e9, 1e8


# A jump that lands next to its own threshold, as a bouncing ball's does in the end, would hold a
# path back for ever. So after a few hits that each took a tiny share of a step, it takes the whole
# step, and its conditions are tested at the end.
_MOST_HITS, _AT_ONCE = 4, parameter("at_once", 1e-4)


class _Draws(NamedTuple):
    """What chance has decided in one step, for the fine and the coarse path alike."""

    increments: Sequence[Expr]
    uniform: Expr  # this and the next are for a threshold's bridge
    normal: Expr
    of_payoff: Sequence[Expr]
    on_grid: Expr  # whether the step ends on the fine grid, and not at a candidate jump


def _first_piece(walker: Walker) -> Piece | None:
    if not walker.piece:
        return None
    h, uniform, normal, *noise = walker.piece
    return Piece(h, noise, uniform, normal)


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
        stage, sde = Stage("event_step"), self._sde
        lags = any(walker.hits for walker in self.walkers)
        # Past the last step, a path that a threshold has held back catches up.
        finished = stage.let(Less(STEPS, DONE + 0.5)) if lags or self.cascades else ZERO
        grids, coarse_ends = self._next_grid_times(stage, finished)
        lengths = [end - walker.last for walker, end in zip(self.walkers, grids, strict=False)]
        points = list(map(self._frozen, self.walkers, lengths))
        middles = [self._predicted(point, h / 2) for point, h in zip(points, lengths, strict=True)]
        wait, accepted, total = self._candidate(stage, middles)

        # The clock stands still while one jump sets off another.
        ticks = stage.let(LessEqual(PASSES, ZERO)) if self.cascades else ONE
        jumps = stage.let(ticks * OrZero(Less(wait, grids[0] - NOW)))
        on_grid = stage.let(ticks - jumps)
        now = stage.let(Select(jumps, NOW + wait, grids[0]))
        now = stage.let(Select(ticks, now, NOW)) if self.cascades else now
        root = stage.let(sympy.sqrt(Maximum(now - NOW, ZERO)))
        (units,) = self.paths.noise(stage, 1)
        bridge = (stage.uniform(), stage.normal()) if sde.has_noisy_threshold else (ONE, ZERO)
        draws = _Draws(
            [root * unit for unit in units], *bridge, self.ledgers[0].draws(stage), on_grid
        )
        updates = {n: self._drawn(stage, sde.jumps[n]) for n in accepted[0]}

        fires = []
        for walker, before, own, due in zip(
            self.walkers, points, accepted, (ONE, coarse_ends), strict=False
        ):
            fires.append({n: stage.let(RUNNING * jumps * flag) for n, flag in own.items()})
            if finished != 0:
                due = Select(finished, Less(ZERO, sympy.Add(*walker.hits)), due)
            due *= RUNNING * OrZero(walker.ledger.alive) * on_grid
            self._move(stage, walker, before, now, draws, due + sympy.Add(*fires[-1].values()))
        if updates:
            if any(map(sde.moves, self._conditions.values())):
                self._fire_conditions(stage, RUNNING)
            for walker, own in zip(self.walkers, fires, strict=True):
                flags = [self._still_possible(stage, walker, n, flag) for n, flag in own.items()]
                self._apply(stage, walker, list(zip(flags, updates.values(), strict=True)))
        self._settle(stage, RUNNING)

        to_come = total * Minimum(END - now, now)
        piling = Less(_MANY, EVENTS) * Less(_MOST_TO_COME, to_come) * jumps
        self._flag(stage, RUNNING * (piling + Less(_MOST_EVENTS + DONE, EVENTS)), PILING_UP)
        done = stage.let(DONE + on_grid * RUNNING * (1 - finished))
        stage.update([NOW, DONE, EVENTS], [now, done, EVENTS + RUNNING])
        owed = stage.latest([PASSES]) if self.cascades else []
        for walker in self.walkers:
            owed += [self._alive(stage, walker, True) * hits for hits in stage.latest(walker.hits)]
        left = Less(ZERO, STEPS - done - 0.5 + sympy.Add(*owed))
        stage.update([RUNNING], [RUNNING * left * self._goes_on(stage)])
        return stage

    def _next_grid_times(self, stage: Stage, finished: Expr) -> tuple[list[Expr], Expr]:
        """The next time on the fine and on the coarse grid, and whether they are the same."""
        substeps = self.paths.substeps
        fine = stage.let(Select(Less(STEPS, DONE + 1.5), END, START + (DONE + 1) * STEP))
        turns = (DONE + 1) / substeps
        same = stage.let(Less(turns - Floor(turns + 0.25 / substeps), 0.5 / substeps))
        coarse = Select(same + finished, fine, START + Floor(turns + 1) * substeps * STEP)
        return [fine, coarse], same

    def _still_possible(self, stage: Stage, walker: Walker, number: int, fires: Expr) -> Expr:
        """Drops a jump if the path has ended on its way there, or a threshold has ruled it out."""
        rate = self._sde.jumps[number].trigger
        if walker.hits and variables(rate) - {TIME}:
            possible = Less(ZERO, rate.xreplace(self._standing(stage, walker)))
            fires *= Select(*stage.latest(walker.hits), OrZero(possible), ONE)
        return stage.let(fires * self._alive(stage, walker, watched=True))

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
        self, stage: Stage, walker: Walker, before: Point, now: Expr, draws: _Draws, moves: Expr
    ) -> None:
        """Where the walker `moves`, takes it to `now`, or to a threshold that comes first."""
        sde, moves = self._sde, stage.let(moves)
        noise = [stage.let(w + new) for w, new in zip(walker.noise, draws.increments, strict=True)]
        elapsed = stage.let(now - walker.last)
        free = self._setup.scheme.staged_step(stage, sde, before, elapsed, noise)
        state = list(map(stage.let, map(self.paths.kept_in_range, sde.state, free)))
        time, noise_left, reach = now, [ZERO for _ in noise], draws.uniform
        if walker.hits:
            after = before | sde.point(state, now)
            whole = Piece(
                stage.let(Maximum(elapsed, _SHORTEST)), noise, draws.uniform, draws.normal
            )
            stop = first_stop(stage, sde, Step(before, after, whole, _first_piece(walker)))
            hits = sympy.Add(*walker.hits)
            held_back = stage.let(stop.hit * Less(hits, _MOST_HITS))
            stopped = map(sde.within_walls, sde.state, stop.state)
            state = list(map(stage.let, map(Select, repeat(held_back), stopped, state)))
            at_once = Less(stop.time - walker.last, _AT_ONCE * whole.h)
            stage.update_where(moves, walker.hits, [held_back * (1 + at_once * hits)])
            time = stage.let(Select(held_back, stop.time, now))
            noise_left = [Select(held_back, left, ZERO) for left in stop.noise_left]
            reach = stop.reach
        if walker.piece:
            passed = [elapsed, draws.uniform, draws.normal, *noise]
            # The noise that is left after a hit is only roughly Brownian, so it fills in no bridge.
            passed = [Select(moves + sympy.Add(*walker.hits), ZERO, each) for each in passed]
            stage.update_where(moves + draws.on_grid, walker.piece, passed)
        stage.update_where(moves, [*walker.state, walker.last], [*state, time])
        stage.update(walker.noise, map(Select, repeat(moves), noise_left, noise))
        ends = before, before | sde.point(state, time)
        h = stage.let(Maximum(time - walker.last, _SHORTEST))
        own_draws = [draw.xreplace({REACH: reach}) for draw in draws.of_payoff]
        walker.ledger.step(stage, ends, h, own_draws, moves)


event_step = lru_cache(maxsize=32)(EventStep)
