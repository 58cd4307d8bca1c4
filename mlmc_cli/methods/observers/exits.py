"""The observer of a path that stops at the first point of the grid outside a domain.

It follows Giles and Bernal, "Multilevel estimation of expected exit times and other functionals of
stopped diffusions" (2018), who take the source and the potential at the start of each step.
"""

import math
from typing import ClassVar

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Condition,
    Exp,
    Expr,
    Guard,
    LessEqual,
    Maximum,
    Select,
    Symbol,
    jumps_in_time,
    parts,
    variables,
)
from mlmc_cli.methods.observers.base import Move, Observer
from mlmc_cli.methods.observers.domains import (
    as_tested,
    edge_has_jumped,
    inside,
    on_edge,
    shares_before,
    still_matters,
)
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import PHASE, STEP
from mlmc_cli.problems.sde import Point


class Exit(Observer):
    """Keeps what the path has `earned`, its number of `steps`, and whether it is still `within`.

    It is for a loop that ends as soon as one of its paths does, so each stage finds it alive.
    """

    shifts_edge: ClassVar[bool] = False

    def __init__(self, setup: Setup, name: str) -> None:
        super().__init__(setup, name)
        assert self.functional.stopping
        self.rule = rule = self.functional.stopping
        self.earned, self.steps, self.within = sympy.symbols(
            f"{name}_earned {name}_steps {name}_within"
        )
        self._discount = [sympy.Symbol(f"{name}_discount")] if rule.potential != 0 else []
        may_fade = self._discount and setup.problem.horizon == math.inf
        self.alive = sympy.Symbol(f"{name}_alive") if may_fade else self.within
        boundary = self.functional.payout
        self.holds_state = bool(variables(boundary) - {TIME} or variables(rule.terminal) - {TIME})
        ends_by_time = any(variables(each) == {TIME} for each in parts(rule.domain, Condition))
        self._needs_edge = bool(variables(boundary) - {TIME}) or (
            boundary.has(TIME) and ends_by_time
        )
        elsewhere = {x: sympy.Symbol(f"other_{x}") for x in self.sde.state}
        may_jump = self._needs_edge and edge_has_jumped(rule.domain, {}, elsewhere) != 0
        self._edge_jumped = [sympy.Symbol(f"{name}_edge_jumped")] if may_jump else []

    @property
    def rows(self) -> list[Symbol]:
        own = [
            self.earned,
            self.steps,
            self.within,
            self.alive,
            *self._discount,
            *self._edge_jumped,
        ]
        return list(dict.fromkeys(own))

    def still_alive(self, stage: Stage) -> Expr:
        return stage.updates.get(self.alive, ONE)

    def start(self, stage: Stage, point: Point) -> None:
        within = self.rule.domain.xreplace(point) if self.sde.random_start else ONE
        stage.update(self.rows, [ZERO, ZERO, *(ONE for _ in self.rows[2:])])
        stage.update([self.within, self.alive], [stage.let(within)] * 2)

    def step(self, stage: Stage, move: Move) -> None:
        rule, h = self.rule, move.h
        alive = stage.let(self.still_alive(stage))
        earned, steps, *kept = stage.latest([self.earned, self.steps, *self._discount])
        discount = sympy.Mul(*kept)
        earned += discount * rule.source.xreplace(move.before) * h
        discount = (
            stage.let(discount * Exp(-h * rule.potential.xreplace(move.before))) if kept else ONE
        )
        domain = inside(self.sde, rule.domain, h if self.shifts_edge else None)
        within = stage.let(domain.xreplace(as_tested(rule.domain, move.after, h)))
        overflow = sympy.Add(within, *(move.after[x] for x in self.sde.state))
        new = {self.earned: Guard(earned, overflow), self.within: within}
        new[self.alive] = within * still_matters(self.setup.problem, discount, move.after)
        new |= dict.fromkeys(self._discount, discount)
        for row in self._edge_jumped:
            new[row] = edge_has_jumped(rule.domain, move.before, move.after)
        stage.update_where(alive, list(new), new.values())
        stage.update([self.steps], [steps + alive])

    def pay(self, stage: Stage, point: Point) -> list[Expr]:
        """The path must have been walked with steps of the length `STEP`."""
        has_horizon = self.setup.problem.horizon < math.inf
        at_exit = self.functional.payout.xreplace(self._exit_point(stage, point))
        at_horizon = self.rule.terminal.xreplace(point) if has_horizon else ZERO
        last = sympy.Mul(*self._discount) * Select(self.within, at_horizon, at_exit)
        value = stage.let(self.earned + last)
        shares = shares_before(self.functional.thresholds, (self.steps - 1) * STEP, STEP)
        return [*(value * share for share in shares), self.within if has_horizon else ZERO]

    def _exit_point(self, stage: Stage, point: Point) -> Point:
        domain = self.rule.domain
        found = as_tested(domain, point | {TIME: self.steps * STEP}, STEP)
        if self.functional.whole or jumps_in_time(self.functional.payout):
            found[TIME] = Maximum(self.steps - PHASE, ZERO) * STEP  # it left within the step
        if not self._needs_edge:
            return found
        edge = on_edge(stage, self.sde, domain, found, STEP if self.shifts_edge else None)
        # A path that started outside, or that the domain left by a jump, has crossed no edge.
        before = as_tested(domain, {TIME: (self.steps - 1) * STEP}, STEP)
        jumped = sympy.Add(*(Absolute(found[j] - before[j]) for j in before if j != TIME))
        crossed = stage.let(self.steps * LessEqual(sympy.Add(jumped, *self._edge_jumped), ZERO))
        moved = (*self.sde.state, TIME)
        return found | {x: stage.let(Select(crossed, edge[x], found[x])) for x in moved}


class ShiftedExit(Exit):
    """Moves the edge inwards by a step's mean overshoot, which gives a bias of first order."""

    shifts_edge = True
