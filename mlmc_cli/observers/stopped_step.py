"""The stages of paths that may stop: their start, one step, and what each is paid at its end."""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import sympy

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Argument,
    Condition,
    Exp,
    Expr,
    Guard,
    Less,
    LessEqual,
    Maximum,
    Minimum,
    Parameter,
    Select,
    Symbol,
    jumps_in_time,
    parameter,
    variables,
)
from mlmc_cli.observers.boundary import as_tested, inside
from mlmc_cli.observers.edge import on_edge
from mlmc_cli.observers.fading import still_matters
from mlmc_cli.paths.drawing import record
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import PHASE, STEP, Course, Stepper
from mlmc_cli.problems.sde import Point

_RUNNING = sympy.Symbol("running")
_LAST_STEP = Argument("last")
CLOCK, WITHIN, WEIGHT = 1, 2, 3  # rows of a walker


class _Walker(NamedTuple):
    """One path's variables. Its clock counts its own steps, so that it is exact."""

    earned: Symbol
    clock: Symbol
    within: Symbol  # whether the path was in the domain when last seen
    weight: list[Symbol]  # exp(−∫ potential), where there is a potential
    phase: list[Symbol]
    state: list[Symbol]
    alive: Symbol

    @property
    def ledger(self) -> list[Symbol]:
        return [self.earned, self.clock, self.within, *self.weight, *self.phase]

    @property
    def rows(self) -> list[Symbol]:
        return self.ledger + self.state


class StoppedStep:
    """One coarse step of a fine and a coarse path, or one step of a path alone."""

    def __init__(self, setup: Setup, substeps: int, shift: bool, recording: bool = False) -> None:
        functional = setup.problem.functional
        assert functional.stopping
        self._rule, self._shift, self._problem = functional.stopping, shift, setup.problem
        self._paths = paths = Stepper(setup, substeps)
        self.walkers = [self._walker(*each) for each in enumerate(paths.fine + paths.coarse)]
        self._pays_by_place = bool(
            variables(functional.payout) - {TIME} or variables(self._rule.terminal) - {TIME}
        )
        self._needs_edge = bool(variables(functional.payout) - {TIME}) or (
            functional.payout.has(TIME)
            and any(variables(c) == {TIME} for c in self._rule.domain.atoms(Condition))
        )
        self._stage = stage = Stage("stopped_step")
        fine, coarse = paths.advance(stage, time=self.walkers[0].clock * STEP)
        for walker, course in zip(self.walkers, fine + coarse, strict=True):
            self._account(walker, course)
        stage.update([_RUNNING], [sympy.Mul(*(stage.updates[w.alive] for w in self.walkers))])
        self._passed = record(paths, stage, fine[0]) if recording else []

    def _walker(self, number: int, state: list[Symbol]) -> _Walker:
        earned, clock, within, weight, phase, alive = sympy.symbols(
            [f"{n}{number}" for n in "eciwpa"]
        )
        weights = [weight] if self._rule.potential != 0 else []
        phases = [phase if number else PHASE] if self._problem.needs_phase else []
        return _Walker(earned, clock, within, weights, phases, state, alive)

    def _account(self, walker: _Walker, course: Course) -> None:
        stage, rule, h, paths = self._stage, self._rule, course.h, self._paths
        domain = inside(paths.sde, rule.domain, h if self._shift else None)
        alive, earned, clock, within = ONE, walker.earned, walker.clock, ONE
        weight, place = sympy.Mul(*walker.weight), walker.state

        def while_alive(now: Expr, otherwise: Expr) -> Expr:
            return stage.let(now if alive == 1 else Select(alive, now, otherwise))

        for before, after in pairwise(course.points):
            gained = earned + weight * rule.source.xreplace(before) * h
            if walker.weight:
                weight = while_alive(weight * Exp(-h * rule.potential.xreplace(before)), weight)
            clock = stage.let(clock + alive)
            stays = stage.let(domain.xreplace(as_tested(rule.domain, after, h)))
            earned = while_alive(Guard(gained, sympy.Add(stays, *paths.state_at(after))), earned)
            within = while_alive(stays, within)
            if self._pays_by_place:
                place = list(map(while_alive, paths.state_at(after), place))
            alive = within
        alive *= Less(clock, _LAST_STEP * STEP / h - sympy.S.Half)
        alive *= still_matters(self._problem, weight, course.points[-1])
        stage.update(
            [walker.earned, walker.clock, walker.within, walker.alive],
            [earned, clock, within, alive],
        )
        stage.update(walker.weight, [weight] * len(walker.weight))
        if self._pays_by_place:
            stage.update(walker.state, place)

    @property
    def _rows(self) -> list[Symbol]:
        return [row for walker in self.walkers for row in walker.rows]

    @property
    def ending_rows(self) -> list[Symbol]:
        """The first rows of a walker, which decide what it is paid."""
        walker = self.walkers[0]
        return walker.rows if self._pays_by_place or self._needs_edge else walker.ledger

    @cached_property
    def start(self) -> Plan:
        """Gives the rows of all walkers. Only a random start or a phase draws anything."""
        stage, sde = self._paths.start(), self._paths.sde
        point = sde.point([stage.updates[x] for x in self.walkers[0].state], ZERO)
        within = self._rule.domain.xreplace(point) if sde.random_start else ONE
        for walker in self.walkers:
            values = [ZERO, ZERO, within, *(ONE for _ in walker.weight)]
            stage.update(walker.ledger, values + [stage.updates[PHASE] for _ in walker.phase])
        return Plan([self._paths.leg(stage, 0)], self._rows)

    def plan(self, level: int, last_step: float, to_the_end: bool = False) -> Plan:
        leg = Leg(self._stage, {STEP: self._paths.setup.h(level), _LAST_STEP: last_step})
        outputs = [*self._rows, *(walker.alive for walker in self.walkers), *self._passed]
        running = None if self._passed else _RUNNING  # a drawing takes one step at a time
        return Plan([leg], self.ending_rows if to_the_end else outputs, self._rows, running=running)

    def payment(self, level: int) -> Plan:
        """From a lone walker's ending rows to its value, or to a value for each threshold."""
        stage = self._payment
        leg = Leg(stage, {STEP: self._paths.setup.h(level)})
        return Plan([leg], list(stage.updates), self.ending_rows)

    @cached_property
    def _payment(self) -> Stage:
        stage, problem, (walker,) = Stage("payment"), self._problem, self.walkers
        functional, weight = problem.functional, sympy.Mul(*walker.weight)
        at_exit = functional.payout.xreplace(self._exit_point(stage))
        at_horizon = ZERO
        if problem.horizon < math.inf:
            last = problem.sde.point(walker.state, parameter("horizon", problem.horizon))
            at_horizon = self._rule.terminal.xreplace(last)
        value = stage.let(walker.earned + weight * Select(walker.within, at_horizon, at_exit))
        # A time between two of the grid's gets its share of the exits in that step.
        shares = [
            Minimum(Maximum(Parameter(f"by{n:04}", time) / STEP + 1 - walker.clock, ZERO), ONE)
            for n, time in enumerate(functional.thresholds)
        ]
        values = [value * share for share in shares] or [value]
        stage.update(sympy.symbols(f"paid:{len(values)}", seq=True), values)
        return stage

    def _exit_point(self, stage: Stage) -> Point:
        sde, domain, (walker,) = self._paths.sde, self._rule.domain, self.walkers
        found = as_tested(domain, sde.point(walker.state, walker.clock * STEP), STEP)
        functional = self._problem.functional
        if functional.whole or jumps_in_time(functional.payout):  # the exit was within the step
            found[TIME] = Maximum(walker.clock - PHASE, ZERO) * STEP
        if not self._needs_edge:
            return found
        edge = on_edge(stage, sde, domain, found, STEP if self._shift else None)
        # A path that started outside, or that the domain left by a jump, has crossed no edge.
        before = as_tested(domain, {TIME: (walker.clock - 1) * STEP}, STEP)
        jumped = sympy.Add(*(Absolute(found[j] - before[j]) for j in before if j != TIME))
        crossed = stage.let(walker.clock * LessEqual(jumped, ZERO))
        return found | {
            x: stage.let(Select(crossed, edge[x], found[x])) for x in (*sde.state, TIME)
        }


stopped_step = lru_cache(maxsize=32)(StoppedStep)
