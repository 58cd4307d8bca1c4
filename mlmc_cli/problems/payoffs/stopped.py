"""Payoffs of a path that stops when it leaves a domain."""

import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from mlmc_cli.engine.symbolic import ONE, TIME, ZERO, Expr, evaluate, gradient
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.sets import margin, sharpened, within_reach
from mlmc_cli.problems.fields import Condition, Formula, NonNegative, Vector
from mlmc_cli.problems.payoffs.base import Context, Payoff
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes import Stopped, Stopping


class _InDomain(Payoff):
    may_be_endless = True
    domain: Condition
    """A condition that holds while the path runs, such as `max(abs(x)) < 1`."""

    def stopped(
        self,
        context: Context,
        boundary: Expr,
        terminal: Expr,
        source: Expr = ZERO,
        potential: Expr = ZERO,
    ) -> Stopped:
        domain = within_reach(context.condition(self.domain, "domain"), context.sde.ranges)
        potential += context.rate(self.discount_rate)
        rule = Stopping(domain=domain, source=source, potential=potential, terminal=terminal)
        functional = Stopped(rule=rule, boundary=boundary)
        depth = context.sde.at_start(margin(domain))
        if not context.sde.begins_at_start or _starts_inside(context.sde, domain):
            return functional
        value = context.sde.at_start(boundary)
        if depth == 0:
            value = _from_outside(context.sde, domain, boundary, value)
        if math.isnan(depth) or not math.isfinite(value):
            key = "domain" if math.isnan(depth) else "boundary"
            raise SpecError("It has no finite value at the start. Change it, or the start.", key)
        warning = f"The start is not inside the domain: every path stops at once, with {value:g}."
        return replace(functional, bounds=(value, value), warnings=(warning,))


def _starts_inside(sde: Sde, domain: Expr) -> bool:
    """A closed edge belongs to the domain, but noise across it takes a path out at once."""
    if depth := sde.at_start(margin(domain)):
        return depth > 0
    sharp = sharpened(domain, lambda comparison: not sde.loadings(margin(comparison)))
    return sde.at_start(margin(sharp)) > 0


def _from_outside(sde: Sde, domain: Expr, boundary: Expr, on_edge: float) -> float:
    """The limit at a start on the edge, which differs from `on_edge` only across a jump."""
    slopes = gradient(margin(domain))
    outside = [
        start - math.copysign(1e-12 * (abs(start) or 1), slope) * bool(slope)
        for x, start in zip(sde.state, sde.start.values(), strict=True)
        for slope in [sde.at_start(slopes.get(x, ZERO))]
    ]
    limit = float(evaluate(boundary, sde.point(outside, 0.0)))
    return on_edge if math.isclose(limit, on_edge, abs_tol=1e-9) else limit


@register
class ExitTime(_InDomain):
    """The time at which the path first leaves a domain, capped at the horizon."""

    name = "exit_time"

    @property
    def wants_the_exit(self) -> bool:
        return True

    def functional(self, context: Context) -> Stopped:
        functional = self.stopped(context, TIME, TIME)
        if functional.warnings or not self.constant_rate >= 0:
            return functional
        return replace(functional, bounds=(0.0, context.horizon))


@register
class FeynmanKac(_InDomain):
    """∫ E f dt + E g at the exit or the horizon, where E = exp(−∫ V dt)."""

    name = "feynman_kac"
    source: Formula = "0"
    """f, an expression of the state and t."""
    boundary: Formula = "0"
    """g, paid at the exit. It sees the domain's edge, as the limit from outside."""
    potential: Formula = "0"
    """V, the rate of discounting or killing."""
    terminal: Formula | None = None
    """What a path that reaches the horizon gets. By default `boundary`."""

    def functional(self, context: Context) -> Stopped:
        # Just outside the edge, a root that is 0 on it would have a negative argument.
        boundary = context.number(self.boundary, "boundary", clip_roots=True)
        terminal = context.number(self.terminal, "terminal") if self.terminal else boundary
        source, potential = (context.number(getattr(self, k), k) for k in ("source", "potential"))
        return self.stopped(context, boundary, terminal, source, potential)


@register
class ExitCdf(_InDomain):
    """The chance of having left a domain by each of several times."""

    name = "exit_cdf"
    at: Annotated[Vector[NonNegative], Field(max_length=1000)]
    """The times, none of them past the horizon."""
    where: Formula | None = None
    """A condition on the exit point, such as `x >= 1`. By default every exit counts."""

    def functional(self, context: Context) -> Stopped:
        if (last := max(self.at)) > context.horizon * (1 + 1e-12):
            message = f"{last:g} is past the horizon, {context.horizon:g}. Set horizon: {last:g}."
            raise SpecError(message, "at")
        if context.horizon == math.inf:
            context.horizon = last or 1.0
        counted = context.condition(self.where, "where") if self.where else ONE
        functional = replace(self.stopped(context, counted, ZERO), thresholds=tuple(self.at))
        if functional.warnings or not self.constant_rate >= 0:
            return functional
        return replace(functional, bounds=(0.0, 1.0))
