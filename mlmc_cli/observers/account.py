"""What a path earns in a domain, when it carries its chance of not having left."""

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
    Maximum,
    Minimum,
    Parameter,
    Select,
    Symbol,
    parameter,
    variables,
)
from mlmc_cli.observers.edge import on_edge
from mlmc_cli.observers.fading import still_matters
from mlmc_cli.paths.stepper import PHASE
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point


class Account:
    """One path's variables: what it has `earned` in each output, and the `weight` that is left.

    The weight is the chance of not having left, and `discount` is exp(−∫ potential). In each step,
    the weight that is lost is paid the boundary value, and the rest earns the source by the
    trapezoid rule. The flag `alive` falls once the path itself is outside.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        functional = problem.functional
        assert functional.stopping
        self._problem, self._rule, self._boundary = problem, functional.stopping, functional.payout
        self.earned = sympy.symbols(f"{name}_earned:{len(functional.output_names)}", seq=True)
        self.weight, self.discount, self.alive = sympy.symbols(
            f"{name}_weight discount_{name} alive_{name}"
        )

    @property
    def rows(self) -> list[Symbol]:
        return [*self.earned, self.weight, self.discount, self.alive]

    def start(self, stage: Stage, point: Point) -> None:
        stage.update(self.rows, [*(ZERO for _ in self.earned), ONE, ONE, ONE])
        if not self._problem.sde.begins_at_start:
            self.land(stage, point)

    def land(self, stage: Stage, point: Point, active: Expr = ONE) -> None:
        """Puts the path at `point`, crossing no edge. It is paid there if that is outside."""
        *earned, weight, discount, alive = stage.latest(self.rows)
        inside = stage.let(self._rule.domain.xreplace(point))
        paid = Select(inside, ZERO, weight * discount * self._boundary.xreplace(point))
        paid = stage.let(Guard(paid, inside))
        shares = self._shares(point[TIME])
        new = [so_far + paid * share for so_far, share in zip(earned, shares, strict=True)]
        stage.update_where(active * alive, self.rows, [*new, weight * inside, discount, inside])

    def _shares(self, time: Expr, h: Expr | None = None) -> list[Expr]:
        """For each output, the share of a step that comes before its time."""
        times = self._problem.functional.thresholds
        gaps = [Parameter(f"by{n:04}", at) - time for n, at in enumerate(times)]
        if h is None:
            return [Select(-gap, ZERO, ONE) for gap in gaps] or [ONE]
        return [Minimum(Maximum(gap / h, ZERO), ONE) for gap in gaps] or [ONE]

    def step(
        self, stage: Stage, ends: tuple[Point, Point], h: Expr, staying: Expr, active: Expr = ONE
    ) -> None:
        """Books a step in which the path stays inside with the chance `staying`."""
        rule, (before, after), sde = self._rule, ends, self._problem.sde
        *earned, weight, discount, alive = stage.latest(self.rows)
        inside = stage.let(rule.domain.xreplace(after))

        def at_both_ends(coefficient: Expr) -> tuple[Expr, Expr]:
            first, last = coefficient.xreplace(before), coefficient.xreplace(after)
            return first, last if first == last else Select(inside, last, first)

        half = ONE
        if rule.potential != 0:
            half = stage.let(Exp(-h / 4 * sum(at_both_ends(rule.potential))))
        first, last = at_both_ends(rule.source)
        gain = h / 2 * (first + staying * half**2 * last)
        if self._boundary != 0:
            exit_value = self._boundary.xreplace(self._exit_point(stage, ends, h))
            gain += Select((1 - staying) ** 2, (1 - staying) * half * exit_value, ZERO)
        witness = sympy.Add(inside, *(after[x] for x in sde.state))
        gain = stage.let(Guard(weight * discount * gain, witness))
        shares = self._shares(before[TIME], h)
        earned = [so_far + gain * share for so_far, share in zip(earned, shares, strict=True)]
        weight, discount = stage.let(weight * staying), stage.let(discount * half**2)
        goes_on = (
            inside * Less(ZERO, weight**2) * still_matters(self._problem, weight * discount, after)
        )
        stage.update_where(active * alive, self.rows, [*earned, weight, discount, goes_on])

    def _exit_point(self, stage: Stage, ends: tuple[Point, Point], h: Expr) -> Point:
        """The edge nearest to the middle of the step."""
        (before, after), sde = ends, self._problem.sde
        share = PHASE if self._problem.needs_phase else sympy.S.Half
        middle = sde.point(
            [(before[x] + after[x]) / 2 for x in sde.state], before[TIME] + share * h
        )
        if not variables(self._boundary) - {TIME}:
            return middle
        return on_edge(stage, sde, self._rule.domain, middle, None)

    def payouts(self, stage: Stage, state: list[Expr]) -> list[Expr]:
        """What the path has earned in each output once it has ended, and last its share at T."""
        *earned, weight, discount, alive = stage.latest(self.rows)
        horizon = self._problem.horizon
        if horizon == math.inf:
            return [*earned, ZERO]
        last = self._rule.terminal.xreplace(self._problem.sde.point(state, parameter("T", horizon)))
        left = stage.let(Select(alive, weight * discount * last, ZERO))
        return [*(each + left for each in earned), weight]
