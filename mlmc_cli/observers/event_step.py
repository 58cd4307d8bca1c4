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
    Argument,
    Clipped,
    Expr,
    Floor,
    Guard,
    Less,
    LessEqual,
    Log,
    Maximum,
    Minimum,
    OrZero,
    Select,
    Stepwise,
    Symbol,
    parameter,
    variables,
)
from mlmc_cli.expressions.sets import complement
from mlmc_cli.observers.edge import on_edge
from mlmc_cli.observers.ledgers import Ledger, ledger_of
from mlmc_cli.observers.staying import staying_chance
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import PHASE, STEP, Stepper
from mlmc_cli.problems.sde import Jump, Point

# The stretch between two dates: where it starts and ends, and its number of fine steps.
START, END, STEPS = Argument("span_start"), Argument("span_end"), Argument("span_steps")
NOW, DONE, EVENTS, FAULT, RUNNING = sympy.symbols("now done iterations fault running")
NEGATIVE, STILL_TRUE, PILING_UP = (
    1000,
    2000,
    3000,
)  # faults; the jump's number is added to the first two
_SHORTEST = parameter("shortest", 1e-100)  # a step of length 0 would divide by zero in a bridge
_MANY, _MOST_TO_COME, _MOST_EVENTS = 1e5, 1e9, 1e8


class _Walker:
    """One path: its state after its last move, the time of that, and the noise since."""

    def __init__(self, setup: Setup, name: str, state: list[Symbol], motions: int) -> None:
        self.state, self.ledger = state, ledger_of(setup, name)
        self.last = sympy.Symbol(f"last_{name}")
        self.noise = list(sympy.symbols(f"noise_{name}_:{motions}", seq=True)) if motions else []

    @property
    def rows(self) -> list[Symbol]:
        return [*self.state, self.last, *self.noise, *self.ledger.rows]


class EventStep:
    """The stages that all levels with the same number of substeps share."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        self.paths = paths = Stepper(setup, substeps)
        self._setup, self._sde = setup, setup.problem.sde
        states = [paths.fine[0], *paths.coarse]
        self.walkers = [
            _Walker(setup, n, s, paths.motions)
            for n, s in zip(("fine0", "coarse"), states, strict=False)
        ]
        self.ledgers: list[Ledger] = [walker.ledger for walker in self.walkers]
        # What jumps with the time is read at a random share of each step, as `Stepper` explains.
        steps = {node for each in setup.problem.along_the_path for node in each.atoms(Stepwise)}
        self._switches = sorted((node for node in steps if node.has(TIME)), key=str)
        phase = [PHASE] if self._switches or setup.problem.needs_phase else []
        own = [row for walker in self.walkers for row in walker.rows]
        self.rows = [EVENTS, FAULT, NOW, DONE, *own, *phase, RUNNING]

    def point(self, stage: Stage, walker: _Walker, time: Expr) -> Point:
        return self._sde.point(stage.latest(walker.state), time)

    @cached_property
    def start(self) -> Stage:
        stage = self.paths.start()
        stage.update([EVENTS, FAULT, NOW, DONE, RUNNING], [ZERO] * 5)
        if PHASE in self.rows and PHASE not in stage.updates:
            stage.update([PHASE], [stage.uniform()])
        for walker in self.walkers:
            stage.update([walker.last, *walker.noise], [ZERO] * (1 + len(walker.noise)))
            walker.ledger.start(stage, self.point(stage, walker, ZERO))
        self._fire_conditions(stage, ZERO, [ONE] * len(self.walkers))
        return stage

    @cached_property
    def opening(self) -> Stage:
        """Begins a stretch between two dates."""
        stage = Stage("opening")
        stage.update([NOW, DONE, RUNNING], [START, ZERO, self._goes_on(stage)])
        return stage

    def _goes_on(self, stage: Stage) -> Expr:
        alive = Maximum(*map(OrZero, stage.latest(each.alive for each in self.ledgers)))
        return alive * LessEqual(*stage.latest([FAULT]), ZERO)

    def _flag(self, stage: Stage, condition: Expr, fault: int) -> None:
        stage.update_where(condition, [FAULT], [parameter(f"fault{fault}", fault)])

    def _drawn(self, stage: Stage, jump: Jump) -> dict[Symbol, Expr]:
        draws = {each: stage.normal() for each in jump.normals}
        draws |= {each: stage.uniform() for each in jump.uniforms}
        return {x: value.xreplace(draws) for x, value in jump.updates.items()}

    def _apply(
        self,
        stage: Stage,
        walker: _Walker,
        updates: Sequence[tuple[Expr, dict[Symbol, Expr]]],
        before: Point,
    ) -> None:
        """Of the updates, each with its flag, at most one fires on a path."""
        own = dict(zip(self._sde.state, walker.state, strict=True))
        for fires, values in updates:
            new = [self.paths.reflected(x, value.xreplace(before)) for x, value in values.items()]
            stage.update_where(fires, [own[x] for x in values], new)
        jumped = stage.let(sympy.Add(*(fires for fires, _ in updates)))
        after = self.point(stage, walker, before[TIME])
        walker.ledger.land(stage, before, after, jumped)
        for number, jump in enumerate(self._sde.jumps):
            if (
                jump.rate is not None
                and self._sde.moves(jump.rate)
                and any(jump.rate.has(*values) for _, values in updates)
            ):
                first, last = jump.rate.xreplace(before), jump.rate.xreplace(after)
                self._flag(
                    stage,
                    jumped
                    * LessEqual(ZERO, first)
                    * Less(last, ZERO)
                    * stage.latest([walker.ledger.alive])[0],
                    NEGATIVE + number,
                )

    def _fire_conditions(self, stage: Stage, time: Expr, active: Sequence[Expr]) -> None:
        """Takes each jump whose condition holds where a path stands, as after another jump."""
        for number, jump in enumerate(self._sde.jumps):
            if jump.when is not None:
                updates = self._drawn(stage, jump)
                for walker, may in zip(self.walkers, active, strict=True):
                    point = self.point(stage, walker, time)
                    (alive,) = stage.latest([walker.ledger.alive])
                    fires = stage.let(OrZero(may * alive * jump.when.xreplace(point)))
                    self._fire(stage, walker, number, fires, updates, point)

    def _fire(
        self,
        stage: Stage,
        walker: _Walker,
        number: int,
        fires: Expr,
        updates: dict[Symbol, Expr],
        point: Point,
    ) -> None:
        when = self._sde.jumps[number].when
        assert when is not None
        self._apply(stage, walker, [(fires, updates)], point)
        self._flag(
            stage,
            fires * when.xreplace(self.point(stage, walker, point[TIME])),
            STILL_TRUE + number,
        )

    def _frozen(self, walker: _Walker, h: Expr) -> Point:
        """The walker's last point, as the coefficients and rates of its next move see it."""
        point = self._sde.point(walker.state, walker.last)
        within = point | {TIME: walker.last + PHASE * h}
        return point | {switch: switch.xreplace(within) for switch in self._switches}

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

        wait, fires, total = self._candidate(stage, points)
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
        return stage.let(-Log(stage.uniform()) / total), fires, total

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
        walker: _Walker,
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
        self, stage: Stage, walker: _Walker, number: int, before: Point, after: Point, hit: Expr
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

    def dated_jump(self, number: int) -> Stage:
        stage = Stage("dated_jump")
        updates = self._drawn(stage, self._sde.jumps[number])
        for walker in self.walkers:
            self._apply(
                stage,
                walker,
                [(OrZero(walker.ledger.alive), updates)],
                self.point(stage, walker, END),
            )
        self._fire_conditions(stage, END, [ONE] * len(self.walkers))
        return stage

    @cached_property
    def date(self) -> Stage:
        stage = Stage("date")
        for walker in self.walkers:
            walker.ledger.on_date(stage, self.point(stage, walker, END))
        return stage

    @cached_property
    def payment(self) -> Stage:
        """Its variables are the fine path's payouts at the time `END`, and then the coarse
        one's."""
        stage, values = Stage("payment"), []
        for walker in self.walkers:
            witness = ZERO if walker.ledger.alive != 1 else stage.let(sympy.Add(*walker.state))
            values += [
                Guard(each, witness)
                for each in walker.ledger.payouts(stage, self.point(stage, walker, END))
            ]
        stage.update(sympy.symbols(f"paid:{len(values)}", seq=True), values)
        return stage


event_step = lru_cache(maxsize=32)(EventStep)
