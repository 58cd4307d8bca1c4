"""What happens to paths with jumps between steps: the start, a jump, a date and the payment."""

from collections.abc import Sequence
from functools import cached_property

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Argument,
    Expr,
    Guard,
    Less,
    LessEqual,
    Maximum,
    OrZero,
    Stepwise,
    Symbol,
    parameter,
)
from mlmc_cli.observers.ledgers import Ledger, ledger_of
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import PHASE, Stepper
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.traits import Jump

# The stretch between two dates: where it starts and ends, and its number of fine steps.
START, END, STEPS = Argument("span_start"), Argument("span_end"), Argument("span_steps")
NOW, DONE, EVENTS, FAULT, RUNNING = sympy.symbols("now done iterations fault running")
# The codes of faults. The jump's number is added to the first two.
NEGATIVE, STILL_TRUE, PILING_UP = 1000, 2000, 3000


class Walker:
    """One path: its state after its last move, the time of that, and the noise since."""

    def __init__(self, setup: Setup, name: str, state: list[Symbol], motions: int) -> None:
        self.state, self.ledger = state, ledger_of(setup, name)
        self.last = sympy.Symbol(f"last_{name}")
        self.noise = list(sympy.symbols(f"noise_{name}_:{motions}", seq=True)) if motions else []

    @property
    def rows(self) -> list[Symbol]:
        return [*self.state, self.last, *self.noise, *self.ledger.rows]


class EventStages:
    """The fine and the coarse path of a model with jumps, and every stage but their step."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        self.paths = paths = Stepper(setup, substeps)
        self._setup, self._sde = setup, setup.problem.sde
        states = [paths.fine[0], *paths.coarse]
        self.walkers = [
            Walker(setup, n, s, paths.motions)
            for n, s in zip(("fine0", "coarse"), states, strict=False)
        ]
        self.ledgers: list[Ledger] = [walker.ledger for walker in self.walkers]
        # What jumps with the time is read at a random share of each step, as `Stepper` explains.
        steps = {node for each in setup.problem.along_the_path for node in each.atoms(Stepwise)}
        self._switches = sorted((node for node in steps if node.has(TIME)), key=str)
        phase = [PHASE] if self._switches or setup.problem.needs_phase else []
        own = [row for walker in self.walkers for row in walker.rows]
        self.rows = [EVENTS, FAULT, NOW, DONE, *own, *phase, RUNNING]

    def point(self, stage: Stage, walker: Walker, time: Expr) -> Point:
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
        draws = stage.draws_for(jump.normals, jump.uniforms)
        return {x: value.xreplace(draws) for x, value in jump.updates.items()}

    def _apply(
        self,
        stage: Stage,
        walker: Walker,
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
        walker: Walker,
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
        """Its variables are the fine and then the coarse path's payouts at the time `END`."""
        stage, values = Stage("payment"), []
        for walker in self.walkers:
            witness = ZERO if walker.ledger.alive != 1 else stage.let(sympy.Add(*walker.state))
            values += [
                Guard(each, witness)
                for each in walker.ledger.payouts(stage, self.point(stage, walker, END))
            ]
        stage.update(sympy.symbols(f"paid:{len(values)}", seq=True), values)
        return stage
