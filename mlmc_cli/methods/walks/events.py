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

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, repeat
from typing import Any, NamedTuple

import numpy as np
import sympy

from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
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
from mlmc_cli.errors import JumpError, JumpRateError, LimitError, MlmcError
from mlmc_cli.methods.observers.base import REACH, Move, Observer
from mlmc_cli.methods.observers.survival import SurvivorOfJumps
from mlmc_cli.methods.observers.watching import Watcher
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Samples, Stretch, Witnesses
from mlmc_cli.methods.stepper import PHASE, STEP
from mlmc_cli.methods.walks.hits import Piece, Step, first_stop
from mlmc_cli.methods.walks.jumps import (
    DONE,
    END,
    NEGATIVE,
    NOW,
    PASSES,
    PILING_UP,
    START,
    STEPS,
    STILL_TRUE,
    JumpWalk,
    Walker,
)
from mlmc_cli.methods.walks.loop import (
    MOST_DRAWN,
    RUNNING,
    RUNNING_ROW,
    STEPS_TAKEN,
    Ends,
    Looped,
    never_left,
    run_programs,
)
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
    of_scheme: Sequence[Expr]  # uniform numbers
    uniform: Expr  # this and the next are for a threshold's bridge
    normal: Expr
    of_payoff: Sequence[Expr]
    on_grid: Expr  # whether the step ends on the fine grid, and not at a candidate jump


def _first_piece(walker: Walker) -> Piece | None:
    if not walker.piece:
        return None
    h, uniform, normal, *noise = walker.piece
    return Piece(h, noise, uniform, normal)


class EventWalk(JumpWalk):
    """Adds the step to the next point of the grid, or to the next jump."""

    def _frozen(self, walker: Walker, h: Expr) -> Point:
        """The walker's last point, as the coefficients and rates of its next move see it."""
        point = self.sde.point(walker.state, walker.last)
        within = point | {TIME: walker.last + PHASE * h}
        return point | {switch: switch.xreplace(within) for switch in self._switches}

    def _predicted(self, point: Point, ahead: Expr) -> Point:
        """Where the drift leads.

        A rate is read in the middle of its step, which is more accurate.
        """
        state = [point[x] + ahead * drift.xreplace(point) for x, drift in self.sde.drifts.items()]
        return point | self.sde.point(state, point[TIME] + ahead)

    @cached_property
    def step(self) -> Stage:
        stage, sde = Stage("event_step"), self.sde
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
        units, of_scheme = self.noise.piece(stage)
        bridge = (stage.uniform(), stage.normal()) if sde.has_noisy_threshold else (ONE, ZERO)
        (of_payoff,) = self.fine[0].observer.draws(stage, 1)
        draws = _Draws([root * unit for unit in units], of_scheme, *bridge, of_payoff, on_grid)
        updates = {n: self._drawn(stage, sde.jumps[n]) for n in accepted[0]}

        fires = []
        for walker, before, own, due in zip(
            self.walkers, points, accepted, (ONE, coarse_ends), strict=False
        ):
            fires.append({n: stage.let(RUNNING * jumps * flag) for n, flag in own.items()})
            if finished != 0:
                due = Select(finished, Less(ZERO, sympy.Add(*walker.hits)), due)
            due *= RUNNING * OrZero(walker.observer.alive) * on_grid
            self._move(stage, walker, before, now, draws, due + sympy.Add(*fires[-1].values()))
        if updates:
            if any(map(sde.moves, self._conditions.values())):
                self._fire_conditions(stage, RUNNING)
            for walker, own in zip(self.walkers, fires, strict=True):
                flags = [self._still_possible(stage, walker, n, flag) for n, flag in own.items()]
                self._apply(stage, walker, list(zip(flags, updates.values(), strict=True)))
        self._settle(stage, RUNNING)

        to_come = total * Minimum(END - now, now)
        piling = Less(_MANY, STEPS_TAKEN) * Less(_MOST_TO_COME, to_come) * jumps
        self._flag(stage, RUNNING * (piling + Less(_MOST_EVENTS + DONE, STEPS_TAKEN)), PILING_UP)
        done = stage.let(DONE + on_grid * RUNNING * (1 - finished))
        stage.update([NOW, DONE, STEPS_TAKEN], [now, done, STEPS_TAKEN + RUNNING])
        owed = stage.latest([PASSES]) if self.cascades else []
        for walker in self.walkers:
            owed += [self._alive(stage, walker, True) * hits for hits in stage.latest(walker.hits)]
        left = Less(ZERO, STEPS - done - 0.5 + sympy.Add(*owed))
        stage.update([RUNNING], [RUNNING * left * self._goes_on(stage)])
        return stage

    def _next_grid_times(self, stage: Stage, finished: Expr) -> tuple[list[Expr], Expr]:
        """The next time on the fine and on the coarse grid, and whether they are the same."""
        substeps = self.substeps
        fine = stage.let(Select(Less(STEPS, DONE + 1.5), END, START + (DONE + 1) * STEP))
        turns = (DONE + 1) / substeps
        same = stage.let(Less(turns - Floor(turns + 0.25 / substeps), 0.5 / substeps))
        coarse = Select(same + finished, fine, START + Floor(turns + 1) * substeps * STEP)
        return [fine, coarse], same

    def _still_possible(self, stage: Stage, walker: Walker, number: int, fires: Expr) -> Expr:
        """Drops a jump if the path has ended on its way there, or a threshold has ruled it out."""
        rate = self.sde.jumps[number].trigger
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
        for number, jump in enumerate(self.sde.jumps):
            for own, point, path in zip(rates, points, self.paths, strict=True):
                if jump.rate is not None:
                    own[number] = self._rate(stage, number, point, path.observer.alive)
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
        rate = self.sde.jumps[number].rate
        assert rate is not None
        value = rate.xreplace(point)
        value = Clipped(value) if self.sde.moves(rate.xreplace({TIME: ZERO})) else value
        value = stage.let(value if alive == 1 else Select(alive, value, ZERO))
        if variables(rate):
            self._flag(stage, RUNNING * (1 - OrZero(LessEqual(ZERO, value))), NEGATIVE + number)
        return value

    def _move(
        self, stage: Stage, walker: Walker, before: Point, now: Expr, draws: _Draws, moves: Expr
    ) -> None:
        """Where the walker `moves`, takes it to `now`, or to a threshold that comes first."""
        sde, moves = self.sde, stage.let(moves)
        noise = [stage.let(w + new) for w, new in zip(walker.noise, draws.increments, strict=True)]
        elapsed = stage.let(now - walker.last)
        length = stage.let(Maximum(elapsed, _SHORTEST))
        increments = self.noise.whole(noise, draws.of_scheme, length)
        free = self.setup.scheme.staged_step(stage, sde, before, elapsed, increments)
        state = list(map(stage.let, map(self.stepper.kept_in_range, sde.state, free)))
        time, noise_left, reach = now, [ZERO for _ in noise], draws.uniform
        if walker.hits:
            after = before | sde.point(state, now)
            whole = Piece(length, noise, draws.uniform, draws.normal)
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
        after = before | sde.point(state, time)
        h = stage.let(Maximum(time - walker.last, _SHORTEST))
        own_draws = [draw.xreplace({REACH: reach}) for draw in draws.of_payoff]
        walker.observer.step(stage, Move(before, after, h, [own_draws], active=moves))


_MOST_STEPS = 1 << 22  # on level 0 with no horizon, after which a path is given up


@dataclass(frozen=True)
class EventSimulation(Looped):
    """One level's coupled paths with jumps, run from each date to the next."""

    setup: Setup
    level: int

    @cached_property
    def walk(self) -> EventWalk:
        functional = self.setup.functional
        observer = Watcher if functional.watching else Observer
        substeps = self.setup.substeps(self.level)
        return EventWalk.of(
            self.setup, substeps, SurvivorOfJumps if functional.stopping else observer
        )

    def _spans(self) -> Iterator[tuple[float, float, int]]:
        """Each one's start, end and number of fine steps."""
        setup, scale = self.setup, self.setup.refinement**self.level
        if setup.problem.horizon < math.inf:
            yield from ((start, end, steps * scale) for start, end, steps in setup.spans)
            return
        knots = sorted({0.0, *setup.dates})
        yield from ((a, b, math.ceil((b - a) / setup.h0) * scale) for a, b in pairwise(knots))
        yield knots[-1], knots[-1] + _MOST_STEPS * setup.h0, _MOST_STEPS * scale

    def program(self, backend: Backend) -> Sequence[Plan]:
        return self._plans

    @cached_property
    def _plans(self) -> Sequence[Plan]:
        return [plan for _, plans in self.stretches() for plan in plans]

    def stretches(self) -> list[tuple[float, list[Plan]]]:
        """The start, and then each span, with its end."""
        walk, functional, rows = self.walk, self.setup.functional, self.walk.rows
        jumps = [Counter(jump.times) for jump in self.setup.problem.sde.jumps]
        dates = Counter(
            functional.watching.dates if functional.watching and not functional.times else ()
        )
        payment, paid = walk.payment

        def cascade(watched: bool) -> list[Plan]:
            """Further passes over the conditions, for as long as one of them holds."""
            if not walk.cascades:
                return []
            return [Plan([Leg(walk.instant(None, watched))], rows, rows, running=RUNNING)]

        def at(time: float, last: bool = False) -> list[Plan]:
            """The jumps come first, because a payoff sees the state after them."""
            plans: list[Plan] = []
            legs: list[Leg] = []
            for number, times in enumerate(jumps):
                for _ in range(times[time]):
                    legs.append(Leg(walk.instant(number, watched=time > 0)))
                    if walk.cascades:
                        plans += [Plan(legs, rows, rows), *cascade(watched=time > 0)]
                        legs = []
            if time == 0 and not self.setup.problem.sde.begins_at_start:
                legs.append(Leg(walk.beginning))
            arguments = {END: time, START: time}
            legs += [Leg(walk.on_date, arguments, dates[time])] if dates[time] else []
            pays = time in functional.times if functional.times else last
            legs += [Leg(payment, arguments)] if pays else []
            legs.append(Leg(walk.opening, arguments))
            return [*plans, Plan(legs, [*rows, *(paid if pays else ())], rows)]

        program = [Plan([walk.start_leg(walk.first)], rows)]
        program += [] if self.setup.problem.sde.begins_at_start else cascade(watched=False)
        found, spans = [(0.0, program + at(0.0))], list(self._spans())
        for start, end, steps in spans:
            if not functional.times or start < max(functional.times):
                arguments = {START: start, END: end, STEPS: steps, STEP: (end - start) / steps}
                loop = Plan([Leg(walk.step, arguments)], rows, rows, running=RUNNING)
                found.append((end, [loop, *at(end, last=end == spans[-1][1])]))
        return found

    def paid(self, backend: Backend) -> Callable[[Any, Ends], Samples]:
        times = self.setup.functional.times
        places = {time: n for n, time in enumerate(sorted(set(times)))}
        fixed_work = sum(plan.cost()[0] for plan in self._plans if not plan.running)

        def samples(stream: Any, ends: Ends) -> Samples:
            (taken, running, faults, *_), kept = ends
            if fault := int(np.nan_to_num(faults).max()):
                raise self._error(fault)
            if self.setup.problem.horizon == math.inf and running.max() > 0:
                raise never_left(_MOST_STEPS * self.setup.h0, _MOST_STEPS)
            by_time = np.stack([kept[places[time]] for time in times] or kept, axis=1)
            count, steps = by_time.shape[-1], float(taken.sum())
            work = steps * len(self.walk.step.draws) + count * fixed_work
            return self.walk.sample_rows(by_time.reshape(-1, count)), Cost(work, steps, work, steps)

        return samples

    def _error(self, fault: int) -> MlmcError:
        key = self.setup.problem.sde.jumps[fault % 1000].key
        if fault >= PILING_UP:
            return LimitError(
                "The jumps pile up: a path has so many that it would not end. A rate that grows "
                "with the state may explode. Lower the rates, or shorten the horizon."
            )
        if fault >= STILL_TRUE:
            return JumpError(
                "The condition still holds after its update, or other jumps keep making it hold, "
                "so the jump would repeat for ever. Let the update make it false. For a fixed "
                "time, write at: [0.5].",
                key,
            )
        return JumpRateError(
            f"{key} is negative or undefined on some paths. If it should be 0 there, write "
            "max(..., 0). If an update takes the state out of its range, mend that: an update is "
            "the new value, as in n: n - 1."
        )

    @property
    def width(self) -> int:
        return max(len(self.walk.rows) // 8, len(self.setup.problem.functional.output_names), 2)

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses:
        run, walk = run_programs([self._plans], backend), self.walk
        fine = walk.walkers[0]
        rows = [
            walk.rows.index(x)
            for x in (
                [fine.last] if self.setup.functional.stopping else [fine.state[n] for n in seen]
            )
        ]
        return lambda stream, count: run(stream, count)[0][0][rows]

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        walk, variables = self.walk, None
        stretches = [Stretch(name, 0, None, []) for name in ("fine", "coarse")[: len(walk.walkers)]]
        places = [[walk.rows.index(x) for x in (w.last, *w.state)] for w in walk.walkers]
        for plan in self._plans:
            route = NumpyRoute(Plan(plan.legs, walk.rows, plan.inputs))
            while len(stretches[0].points) < MOST_DRAWN:
                variables = route.run(stream, 1, variables)
                for stretch, rows in zip(stretches, places, strict=True):
                    time, *state = variables[rows, 0].tolist()
                    if stretch.points[-1:] != [(time, state)]:
                        stretch.points.append((time, state))
                if not plan.running or not variables[RUNNING_ROW, 0] > 0:
                    break
        return stretches
