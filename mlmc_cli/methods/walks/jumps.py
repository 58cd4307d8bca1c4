"""What happens to paths with jumps between steps: the start, a jump, a date and the payment."""

from collections.abc import Sequence
from functools import cached_property

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    SAME_TIME,
    TIME,
    ZERO,
    Argument,
    Expr,
    Less,
    LessEqual,
    Maximum,
    OrZero,
    Select,
    Stepwise,
    Symbol,
    parameter,
    parts,
)
from mlmc_cli.methods.observers.base import Observer
from mlmc_cli.methods.scheme import own_noise
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import PHASE, Stepper
from mlmc_cli.methods.walks.base import CoupledPath, Walk
from mlmc_cli.methods.walks.hits import is_filled_in, thresholds_of
from mlmc_cli.methods.walks.loop import RUNNING, STEPS_TAKEN
from mlmc_cli.problems.lattices import on_lattice
from mlmc_cli.problems.sde import Jump, Point, Sde

# The stretch between two dates: where it starts and ends, and its number of fine steps.
START, END, STEPS = Argument("span_start"), Argument("span_end"), Argument("span_steps")
NOW, DONE, FAULT = sympy.symbols("now done fault")
# The passes over the conditions, at one instant, after which some condition still held.
PASSES = sympy.Symbol("passes")
# The codes of faults. The jump's number is added to the first two.
NEGATIVE, STILL_TRUE, PILING_UP = 1000, 2000, 3000
_MOST_PASSES = parameter("most_passes", 1000)
_JUST_AFTER = parameter("just_after", 1 + 10 * SAME_TIME)


Updates = dict[Symbol, Expr]


class Walker:
    """One path: its state after its last move, the time of that, and the noise since.

    `hits` is positive if a threshold has cut its last move short, and counts up while that happens
    at once. `piece` is what a coarse path keeps of the last fine step that it has let pass: see
    `hits.Step`.
    """

    def __init__(self, sde: Sde, name: str, path: CoupledPath, motions: int) -> None:
        self.state, self.observer = path
        self.last = sympy.Symbol(f"last_{name}")
        self.noise = list(sympy.symbols(f"noise_{name}_:{motions}", seq=True)) if motions else []
        self.hits = [sympy.Symbol(f"hits_{name}")] if thresholds_of(sde) else []
        filled = name == "coarse" and is_filled_in(sde)
        self.piece = list(sympy.symbols(f"piece:{motions + 3}", seq=True)) if filled else []

    @property
    def rows(self) -> list[Symbol]:
        return [*self.state, self.last, *self.noise, *self.hits, *self.piece, *self.observer.rows]


class JumpWalk(Walk):
    """The fine and the coarse path of a model with jumps, and every stage but their step.

    A stage that is not `watched` comes before the payoff begins, as the jumps at time 0 do.
    """

    def __init__(self, setup: Setup, substeps: int, observer: type[Observer]) -> None:
        super().__init__(setup, substeps, observer)
        self.noise = PiecewiseNoise(self.stepper)
        self.walkers = [
            Walker(self.sde, name, path, self.noise.count)
            for name, path in zip(("fine0", "coarse"), self.paths, strict=False)
        ]
        # What jumps with the time is read at a random share of each step, as `Stepper` explains.
        steps = {node for each in setup.problem.along_the_path for node in parts(each, Stepwise)}
        self._switches = sorted((node for node in steps if node.has(TIME)), key=str)
        phase = [PHASE] if self._switches or setup.problem.needs_phase else []
        self._conditions = {n: j.when for n, j in enumerate(self.sde.jumps) if j.when is not None}
        self.cascades = bool(self._conditions)  # whether one jump can set off another
        self._held = {n: self._held_draws(n) for n in self._conditions}
        self._counters = [
            STEPS_TAKEN,
            RUNNING,
            FAULT,
            NOW,
            DONE,
            *([PASSES] if self.cascades else []),
        ]
        self._counters += [row for rows in self._held.values() for row in rows]
        own = [row for walker in self.walkers for row in walker.rows]
        self.rows = [*self._counters, *own, *phase]
        self._built: dict[tuple[int | None, bool], Stage] = {}

    def _held_draws(self, number: int) -> list[Symbol]:
        """Which path took a jump last, and its draws, which the other will take in its turn."""
        jump = self.sde.jumps[number]
        count = len(jump.normals) + len(jump.uniforms)
        shared = count and len(self.walkers) > 1
        return list(sympy.symbols(f"held{number}_:{count + 1}", seq=True)) if shared else []

    def _standing(self, stage: Stage, walker: Walker) -> Point:
        return self.sde.point(stage.latest(walker.state), *stage.latest([walker.last]))

    @cached_property
    def first(self) -> Stage:
        stage = self.stepper.start()
        stage.update(self._counters, [ZERO] * len(self._counters))
        if PHASE in self.rows and PHASE not in stage.updates:
            stage.update([PHASE], [stage.uniform()])
        for walker in self.walkers:
            unset = [walker.last, *walker.noise, *walker.hits, *walker.piece]
            stage.update(unset, [ZERO] * len(unset))
        self._settle(stage, ONE, watched=False)
        if self.cascades:
            stage.update([RUNNING], [Less(ZERO, *stage.latest([PASSES]))])
        return self.begin(stage)

    @cached_property
    def beginning(self) -> Stage:
        """Begins the payoff again, after further jumps at time 0."""
        return self.begin(Stage("beginning"))

    @cached_property
    def opening(self) -> Stage:
        """Begins a stretch between two dates."""
        stage = Stage("opening")
        stage.update([NOW, DONE, RUNNING], [START, ZERO, self._goes_on(stage)])
        return stage

    def _goes_on(self, stage: Stage) -> Expr:
        alive = Maximum(*map(OrZero, stage.latest(each.observer.alive for each in self.walkers)))
        return alive * LessEqual(*stage.latest([FAULT]), ZERO)

    def _flag(self, stage: Stage, condition: Expr, fault: int) -> None:
        stage.update_where(condition, [FAULT], [parameter(f"fault{fault}", fault)])

    def _alive(self, stage: Stage, walker: Walker, watched: bool) -> Expr:
        return OrZero(*stage.latest([walker.observer.alive])) if watched else ONE

    def _drawn(self, stage: Stage, jump: Jump) -> Updates:
        draws = stage.draws_for(jump.normals, jump.uniforms)
        return {x: value.xreplace(draws) for x, value in jump.updates.items()}

    def _apply(
        self,
        stage: Stage,
        walker: Walker,
        updates: Sequence[tuple[Expr, Updates]],
        watched: bool = True,
    ) -> None:
        """Of the updates, each with its flag, at most one fires on a path."""
        own = dict(zip(self.sde.state, walker.state, strict=True))
        before = self._standing(stage, walker)
        for fires, values in updates:
            new = [
                self.sde.within_walls(x, on_lattice(self.sde, x, value.xreplace(before)))
                for x, value in values.items()
            ]
            stage.update_where(fires, [own[x] for x in values], new)
        jumped = stage.let(sympy.Add(*(fires for fires, _ in updates)))
        after = self._standing(stage, walker)
        if watched:
            walker.observer.land(stage, before, after, jumped)
        # A condition may yet take the path on to where the rate is valid again.
        stays = jumped * self._alive(stage, walker, watched) * (1 - self._any_condition(after))
        for number, jump in enumerate(self.sde.jumps):
            rate = jump.rate
            if rate is not None and self.sde.moves(rate) and any(rate.has(*v) for _, v in updates):
                turns = LessEqual(ZERO, rate.xreplace(before)) * Less(rate.xreplace(after), ZERO)
                self._flag(stage, stays * turns, NEGATIVE + number)

    def _any_condition(self, point: Point) -> Expr:
        held = [when.xreplace(point) for when in self._conditions.values()]
        return Maximum(*held) if held else ZERO

    def _holds(self, stage: Stage, walker: Walker, when: Expr, watched: bool) -> Expr:
        point = self._standing(stage, walker)
        holds = when.xreplace(point)
        if when.has(TIME):  # the time of a hit may be short of its threshold by rounding
            holds = Maximum(holds, when.xreplace(point | {TIME: point[TIME] * _JUST_AFTER}))
        return stage.let(OrZero(self._alive(stage, walker, watched) * holds))

    def _fire_conditions(self, stage: Stage, active: Expr, watched: bool = True) -> None:
        """Takes each jump in turn whose condition holds where a path stands."""
        for number, when in self._conditions.items():
            jump = self.sde.jumps[number]
            fresh = stage.draws_for(jump.normals, jump.uniforms)
            for side, walker in zip((1, -1), self.walkers, strict=False):
                fires = stage.let(active * self._holds(stage, walker, when, watched))
                draws = self._shared(stage, self._held[number], fresh, side, fires)
                updates = {x: value.xreplace(draws) for x, value in jump.updates.items()}
                self._apply(stage, walker, [(fires, updates)], watched)

    def _shared(
        self, stage: Stage, held: list[Symbol], fresh: Updates, side: int, fires: Expr
    ) -> Updates:
        """The draws that the other path has left for this one, and otherwise the fresh ones.

        Draws that wait for a path are never replaced. If they were, which ones it gets would depend
        on what they did to the other path, and their law would change.
        """
        if not held:
            return fresh
        leader, *kept = stage.latest(held)
        follows = stage.let(-side * leader)
        draws = [
            stage.let(Select(follows, old, new))
            for old, new in zip(kept, fresh.values(), strict=True)
        ]
        leads_already = Less(follows, ZERO)
        new_rows = [Select(follows, ZERO, sympy.S(side)), *draws]
        stage.update_where(fires * (1 - leads_already), held, new_rows)
        return dict(zip(fresh, draws, strict=True))

    def _settle(self, stage: Stage, active: Expr, watched: bool = True) -> None:
        """Takes one pass over the conditions, and notes in `PASSES` if another is needed."""
        self._fire_conditions(stage, active, watched)
        if not self.cascades:
            return
        holding = {
            number: active
            * sympy.Add(*(self._holds(stage, w, when, watched) for w in self.walkers))
            for number, when in self._conditions.items()
        }
        (passes,) = stage.latest([PASSES])
        for number, holds in holding.items():
            self._flag(stage, holds * Less(_MOST_PASSES, passes), STILL_TRUE + number)
        stage.update([PASSES], [Select(sympy.Add(*holding.values()), passes + 1, ZERO)])

    def instant(self, number: int | None, watched: bool) -> Stage:
        """Takes the jump with that number, if any, on its date, and a pass over the conditions.

        With `cascades`, `RUNNING` then says whether another pass is needed.
        """
        if (number, watched) not in self._built:
            stage = self._built[number, watched] = Stage("instant")
            if number is not None:
                updates = self._drawn(stage, self.sde.jumps[number])
                for walker in self.walkers:
                    fires = self._alive(stage, walker, watched)
                    self._apply(stage, walker, [(fires, updates)], watched)
            self._settle(stage, ONE, watched)
            if self.cascades:
                passes, fault = stage.latest([PASSES, FAULT])
                stage.update([RUNNING], [Less(ZERO, passes) * LessEqual(fault, ZERO)])
        return self._built[number, watched]

    @cached_property
    def on_date(self) -> Stage:
        return self.date(Stage("date"), END)

    @cached_property
    def payment(self) -> tuple[Stage, list[Symbol]]:
        """The stage that pays the paths at the time `END`, and its results."""
        stage = Stage("payment")
        return stage, self.pay(stage, END)


class PiecewiseNoise:
    """A scheme's noise over a step that is made of uneven pieces.

    Normal noise adds up over the pieces, and keeps its law. For any other, the normal numbers
    behind it are added up, and the scheme's formulas are applied to their sums.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        own = own_noise(stepper.setup.scheme, stepper.sde)
        self._own = own if own and not own.is_normal else None
        self.count = len(self._own.normals) if self._own else stepper.motions

    def piece(self, stage: Stage) -> tuple[Sequence[Expr], Sequence[Expr]]:
        """What adds up, for a piece of the length 1, and the scheme's own uniform numbers."""
        if not self._own:
            return self._stepper.noise(stage, 1)[0], []
        normals = [stage.normal() for _ in self._own.normals]
        return normals, [stage.uniform() for _ in self._own.uniforms]

    def whole(self, sums: Sequence[Expr], uniforms: Sequence[Expr], h: Expr) -> Sequence[Expr]:
        """The noise that the scheme's step of the length `h` is given."""
        if not self._own:
            return sums
        root = sympy.sqrt(h)
        values = [*(each / root for each in sums), *uniforms]
        draws = dict(zip([*self._own.normals, *self._own.uniforms], values, strict=True))
        return [root * each.xreplace(draws) for each in self._own.values]
