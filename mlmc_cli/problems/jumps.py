"""A model's `jumps`, from the spec to expressions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import model_validator

from mlmc_cli.engine.symbolic import Minimum, parameter, variables
from mlmc_cli.errors import SpecError, excerpt, suggestion, under
from mlmc_cli.expressions.names import check_name, named_numbers
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.dates import Dates, snapped, times_of
from mlmc_cli.problems.draws import Draws
from mlmc_cli.problems.fields import Condition, Formula, Section
from mlmc_cli.problems.sde import Jump, Sde

MOST_JUMPS = 500  # kinds
_EXAMPLE = "{rate: 2, update: {x1: x1 + normal(0, 0.1)}}"


class JumpSection(Section):
    """One kind of jump, with one trigger: `rate`, `at` or `when`."""

    rate: Formula | None = None
    """At random, with this intensity: an expression of the state and t."""
    at: Dates | None = None
    """At these times, or a number n for T/n, 2T/n, ..., T."""
    when: Condition | None = None
    """At the first instant at which this condition holds, each time it comes to hold. The jump is
    repeated at once until the condition is false, at most 1,000 times."""
    update: dict[str, Formula]
    """New values of some components, all computed from the state before the jump. They may draw
    `normal(mean, sd)`, `uniform(low, high)` and `exponential(mean)`."""
    draws: dict[str, Formula] = {}
    """Named draws, for several updates to share."""

    @model_validator(mode="before")
    @classmethod
    def _shaped(cls, entries: Any) -> Any:
        if not isinstance(entries, dict) or not isinstance(entries.get("update"), dict):
            raise SpecError(
                "A jump has a trigger, which is rate, at or when, and an update with the new "
                f"values of components, as in {_EXAMPLE}."
            )
        return entries

    @model_validator(mode="after")
    def _one_trigger(self) -> "JumpSection":
        if sum(each is not None for each in (self.rate, self.at, self.when)) != 1:
            raise SpecError(f"Give one trigger: rate, at or when, as in {_EXAMPLE}.")
        return self


def with_jumps(
    sde: Sde, sections: Sequence[JumpSection], horizon: float, open_ended: bool = False
) -> Sde:
    """If the run is `open_ended`, a listed date may lie past the horizon."""
    seen = dict(zip(sde.start, (sde.observed.get(x, x) for x in sde.state), strict=True))
    jumps, formulas = list(sde.jumps), dict(sde.formulas)
    for number, section in enumerate(sections):
        scope = Scope(seen, {**named_numbers(), **sde.parameters}, f"jumps.{number}.")
        last = math.inf if open_ended and isinstance(section.at, list) else horizon
        jumps.append(_jump(sde, section, scope, last, number))
        formulas |= scope.formulas
    # Other jumps undo what is known of the law: they may even carry a variance below zero.
    return replace(sde, jumps=jumps, formulas=formulas, square_root=None, lognormal_jumps=None)


def on_shared_dates(sde: Sde, dates: Sequence[float]) -> Sde:
    """The equation, with one float for each date that its jumps and a payoff have in common."""
    if not any(jump.times for jump in sde.jumps):
        return sde
    jumps, known = [], list(dates)
    for jump in sde.jumps:
        jumps.append(jump._replace(times=snapped(jump.times, known)))
        known += jumps[-1].times
    return replace(sde, jumps=jumps)


def with_higher_rates(sde: Sde, factors: Sequence[float], most_added: float) -> Sde:
    """Each kind's rate times its factor, but higher by no more than `most_added`."""
    jumps = list(sde.jumps)
    for number, (jump, factor) in enumerate(zip(sde.jumps, factors, strict=True)):
        if jump.rate is not None:
            # Never exactly 0, so that all choices of factors share one kernel.
            added = parameter(f"boost{number}", max(factor - 1, 1e-100)) * jump.rate
            added = Minimum(added, parameter("most_added", most_added))
            jumps[number] = jump._replace(rate=jump.rate + added)
    return replace(sde, jumps=jumps)


def _jump(sde: Sde, section: JumpSection, scope: Scope, horizon: float, number: int) -> Jump:
    key, draws = f"jumps.{number}", Draws(f"jump{number}")
    rate = None if section.rate is None else scope.number(section.rate, "rate", clip_roots=True)
    if rate is not None and (first := sde.at_start(rate)) < 0 and not sde.random_start:
        message = f"The rate is {first:g} at the start, and cannot be negative."
        varies = " Write max(..., 0) if it should stop there." if variables(rate) else " Change it."
        raise SpecError(message + varies, f"{key}.rate")
    when = None if section.when is None else scope.condition(section.when, "when")
    with under(key):
        times = times_of(section.at, horizon, "at", in_order=False) if section.at else ()

    scope.special = draws.functions
    for name, text in section.draws.items():
        check_name(name, f"{key}.draws.{name}")
        if name in scope.names:
            message = f"{excerpt(name)} is a parameter or a component already. Choose another name."
            raise SpecError(message, f"{key}.draws.{name}")
        scope.names[name] = scope.number(text, f"draws.{name}")
    components = dict(zip(sde.start, sde.state, strict=True))
    if len(components) == 1:
        components.setdefault("x", sde.state[0])
    updates = {}
    for name, text in section.update.items():
        if name not in components:
            message = (
                f"{excerpt(name)} is no component. {suggestion(name, sde.start)} An update gives a "
                "component's new value, as in {x: x + 1}. A new component goes in a custom model's "
                "state."
            )
            raise SpecError(message, f"{key}.update.{name}")
        updates[components[name]] = scope.number(text, f"update.{name}")
    trigger = "at" if times else "rate" if when is None else "when"
    return Jump(updates, rate, times, when, draws.normals, draws.uniforms, f"sde.{key}.{trigger}")
