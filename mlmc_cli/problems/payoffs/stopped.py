"""Payoffs of a path that stops when it leaves a domain."""

import math
from dataclasses import replace

from mlmc_cli.engine.symbolic import TIME, ZERO, Expr, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.sets import margin
from mlmc_cli.problems.fields import Formula
from mlmc_cli.problems.payoffs.base import Context, Payoff
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.needs import Stopping
from mlmc_cli.problems.shapes.stopped import Stopped


class _InDomain(Payoff):
    domain: Formula
    """A condition that holds while the path runs, such as `max(abs(x)) < 1`."""

    def stopped(self, context: Context, source: Expr, boundary: Expr, potential: Expr) -> Stopped:
        domain = context.condition(self.domain, "domain")
        potential += parameter("discount_rate", self.discount_rate)
        rule = Stopping(domain=domain, source=source, potential=potential)
        functional = Stopped(rule=rule, boundary=boundary)
        depth = context.sde.at_start(margin(domain))
        if depth > 0:
            return functional
        value = context.sde.at_start(boundary)
        if math.isnan(depth) or not math.isfinite(value):
            key = "domain" if math.isnan(depth) else "boundary"
            raise SpecError("It has no finite value at the start. Change it, or the start.", key)
        warning = f"The start is not inside the domain: every path stops at once, with {value:g}."
        return replace(functional, bounds=(value, value), warnings=(warning,))


@register
class ExitTime(_InDomain):
    """The time at which the path first leaves a domain, capped at the horizon."""

    name = "exit_time"

    def functional(self, context: Context) -> Stopped:
        functional = self.stopped(context, ZERO, TIME, ZERO)
        if functional.warnings or self.discount_rate < 0:
            return functional
        return replace(functional, bounds=(0.0, context.horizon))


@register
class FeynmanKac(_InDomain):
    """∫ E f dt + E g at the exit or the horizon, where E = exp(−∫ V dt)."""

    name = "feynman_kac"
    source: Formula = "0"
    """f, an expression of the state and t."""
    boundary: Formula = "0"
    """g, paid where and when the path stops, also at the horizon."""
    potential: Formula = "0"
    """V, the rate of discounting or killing."""

    def functional(self, context: Context) -> Stopped:
        keys = "source", "boundary", "potential"
        return self.stopped(context, *(context.number(getattr(self, key), key) for key in keys))
