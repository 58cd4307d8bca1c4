"""The observer of a path in a domain that carries its chance of not having left."""

import math

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Exp,
    Expr,
    Guard,
    Less,
    LessEqual,
    Select,
    Symbol,
    jumps_in_time,
    variables,
)
from mlmc_cli.expressions.sets import margin
from mlmc_cli.methods.observers.base import Move, Observer, StepDraws
from mlmc_cli.methods.observers.domains import (
    edge_has_jumped,
    on_edge,
    shares_before,
    still_matters,
)
from mlmc_cli.methods.observers.staying import share_inside, staying_chance
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.sde import Point


class Survivor(Observer):
    """Keeps what the path has `earned` in each output, and the `weight` that is left.

    The weight is the chance of not having left, and `discount` is exp(−∫ potential). In each step,
    the weight that is lost is paid the boundary value, and the rest earns the source by the
    trapezoid rule. The flag `alive` falls once the path itself is outside.
    """

    def __init__(self, setup: Setup, name: str) -> None:
        super().__init__(setup, name)
        assert self.functional.stopping
        self.rule = self.functional.stopping
        count = len(self.functional.output_names)
        self.earned = sympy.symbols(f"{name}_earned:{count}", seq=True)
        self.weight, self.discount, self.alive = sympy.symbols(
            f"{name}_weight {name}_discount {name}_alive"
        )
        self.holds_state = not setup.scheme.is_exact(self.sde)  # other steps may fail outside

    @property
    def rows(self) -> list[Symbol]:
        return [*self.earned, self.weight, self.discount, self.alive]

    @property
    def witnessed(self) -> list[Symbol]:
        return [*self.earned, self.weight]

    def start(self, stage: Stage, point: Point) -> None:
        stage.update(self.rows, [*(ZERO for _ in self.earned), ONE, ONE, ONE])
        if not self.sde.begins_at_start:
            self.land(stage, point, point, ONE)

    def land(self, stage: Stage, before: Point, after: Point, active: Expr) -> None:
        """A jump crosses no edge. If it lands outside, the path is paid there."""
        *earned, weight, discount, alive = stage.latest(self.rows)
        inside = stage.let(self.rule.domain.xreplace(after))
        paid = Select(inside, ZERO, weight * discount * self.functional.payout.xreplace(after))
        paid = stage.let(Guard(paid, inside))
        shares = shares_before(self.functional.thresholds, after[TIME])
        new = [so_far + paid * share for so_far, share in zip(earned, shares, strict=True)]
        stage.update_where(active * alive, self.rows, [*new, weight * inside, discount, inside])

    def staying(self, stage: Stage, move: Move) -> Expr:
        """The chance that the path stays inside during the move."""
        ends = move.before, move.after
        return staying_chance(stage, self.sde, self.rule.domain, ends, move.h, move.pieces)

    def step(self, stage: Stage, move: Move) -> None:
        rule, h = self.rule, move.h
        staying = self.staying(stage, move)
        *earned, weight, discount, alive = stage.latest(self.rows)
        inside = stage.let(rule.domain.xreplace(move.after))

        def at_both_ends(coefficient: Expr) -> tuple[Expr, Expr]:
            first = coefficient.xreplace(move.before)
            last = coefficient.xreplace(move.after)
            return first, last if first == last else Select(inside, last, first)

        half = ONE  # the discount over half of the step
        if rule.potential != 0:
            half = stage.let(Exp(-h / 4 * sum(at_both_ends(rule.potential))))
        first, last = at_both_ends(rule.source)
        gain = h / 2 * (first + staying * half**2 * last)
        ends = move.before, move.after
        share = share_inside(stage, self.sde, rule.domain, ends) if self.functional.whole else ONE
        gain = gain if share == 1 else Select(1 - share, share * h * first, gain)
        if self.functional.payout != 0:
            exit_value = self.functional.payout.xreplace(self._exit_point(stage, move, share))
            gain += Select((1 - staying) ** 2, (1 - staying) * half * exit_value, ZERO)
        overflow = sympy.Add(inside, *(move.after[x] for x in self.sde.state))
        gain = stage.let(Guard(weight * discount * gain, overflow))
        shares = shares_before(self.functional.thresholds, move.before[TIME], h)
        earned = [so_far + gain * share for so_far, share in zip(earned, shares, strict=True)]
        weight = stage.let(weight * staying)
        discount = stage.let(discount * half**2)
        matters = still_matters(self.setup.problem, weight * discount, move.after)
        goes_on = inside * Less(ZERO, weight**2) * matters
        stage.update_where(move.active * alive, self.rows, [*earned, weight, discount, goes_on])

    def _exit_point(self, stage: Stage, move: Move, known_share: Expr) -> Point:
        """The edge nearest to the middle of the step. A `known_share` below 1 gives the time."""
        state = [(move.before[x] + move.after[x]) / 2 for x in self.sde.state]
        share = self.share if known_share == 1 else Select(1 - known_share, known_share, self.share)
        middle = self.sde.point(state, move.before[TIME] + share * move.h)
        if not variables(self.functional.payout) - {TIME}:
            return middle
        edge = on_edge(stage, self.sde, self.rule.domain, middle, None)
        jumped = stage.let(edge_has_jumped(self.rule.domain, move.before, move.after))
        if jumped == 0:
            return edge
        return edge | {x: stage.let(Select(jumped, move.after[x], edge[x])) for x in self.sde.state}

    def pay(self, stage: Stage, point: Point) -> list[Expr]:
        *earned, weight, discount, alive = stage.latest(self.rows)
        if self.setup.problem.horizon == math.inf:
            return [*earned, ZERO]
        last = self.rule.terminal.xreplace(point)
        left = stage.let(Select(alive, weight * discount * last, ZERO))
        return [*(each + left for each in earned), weight]


class SurvivorOfJumps(Survivor):
    """Under jumps, a crossing is drawn where a statistic or a threshold must agree with it."""

    def draws(self, stage: Stage, steps: int) -> StepDraws:
        is_drawn = self.functional.whole or self.sde.has_noisy_threshold
        return [[self.uniform(stage, "crossing")] if is_drawn else [] for _ in range(steps)]

    def step(self, stage: Stage, move: Move) -> None:
        if jumps_in_time(margin(self.rule.domain)):
            # A path that the domain leaves by a jump has crossed no edge, and is paid where it is.
            self.land(stage, move.before, move.before, move.active)
        super().step(stage, move)

    def staying(self, stage: Stage, move: Move) -> Expr:
        domain, ends = self.rule.domain, (move.before, move.after)
        chance = staying_chance(stage, self.sde, domain, ends, move.h, only_noisy=True)
        chance = stage.let(chance * domain.xreplace(move.after))
        return LessEqual(move.draws[0][0], chance) if move.draws[0] else chance
