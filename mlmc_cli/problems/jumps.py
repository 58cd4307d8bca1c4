"""A model's `jumps`, from the spec to expressions."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field, model_validator

from mlmc_cli.engine.symbolic import Expr, Minimum, Symbol, parameter, variables
from mlmc_cli.errors import SpecError, excerpt, suggestion, under
from mlmc_cli.expressions.arrays import NEAREST, WRAP, Array, item, within_ends
from mlmc_cli.expressions.definitions import named_definitions
from mlmc_cli.expressions.names import check_name, named_numbers
from mlmc_cli.expressions.parser import MANY_COMPONENTS, parse_indices
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.expressions.tokens import names_in
from mlmc_cli.problems.components import INDEXED
from mlmc_cli.problems.dates import Dates, snapped, times_of
from mlmc_cli.problems.draws import Draws
from mlmc_cli.problems.fields import Condition, Formula, Section
from mlmc_cli.problems.sde import Jump, Sde

MOST_JUMPS = 500  # kinds
MOST_DATED = 200_000  # jumps of all kinds together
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
    for_each: Formula | None = Field(None, alias="for")
    """A range such as `1..N`, for one kind of jump with each value of the index `i`."""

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
        last = math.inf if open_ended and isinstance(section.at, list) else horizon
        scope = Scope(seen, {**named_numbers(), **sde.parameters}, f"jumps.{number}.", sde.ends)
        scope.shares_sums = len(seen) > MANY_COMPONENTS
        with under(f"jumps.{number}.for"):
            indices = _indices(section.for_each, MOST_JUMPS - len(jumps))
        dates = section.at if isinstance(section.at, int) else len(section.at or ())
        if sum(len(jump.times) for jump in jumps) + dates * len(indices) > MOST_DATED:
            raise SpecError(
                f"That makes over {MOST_DATED:,} jumps at fixed times, the limit. Use fewer, or "
                "join those of one date in a single update.",
                f"jumps.{number}.at",
            )
        for scope.index in indices:
            jumps.append(_jump(sde, section, scope, last, Draws(f"jump{len(jumps)}")))
        formulas |= scope.formulas
    # Other jumps undo what is known of the law: they may even carry a variance below zero.
    return replace(sde, jumps=jumps, formulas=formulas, square_root=None, lognormal_jumps=None)


def _indices(text: str | None, most: int) -> list[dict[str, float]]:
    """The index may also be named, as in `k in 1..N`."""
    indices: list[dict[str, float]] = [{}]
    if text is not None:
        named = re.fullmatch(r"\s*(\w+)\s*(?:\sin\s|=)(.*)", text)
        name, numbers = named.groups() if named else ("i", text)
        if not re.search(r"\.\.|range|\[", numbers):
            raise SpecError(f"Give a range, as in for: 1..{numbers.strip()}.")
        indices = [{name: float(n)} for n in parse_indices(numbers, named_numbers())]
    if len(indices) > most:
        raise SpecError(f"That makes over {MOST_JUMPS} kinds of jump, the limit.")
    return indices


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


def checked_rate(rate: Expr, sde: Sde, key: str) -> Expr:
    if (first := sde.at_start(rate)) < 0 and not sde.random_start:
        message = f"The rate is {first:g} at the start, and cannot be negative."
        varies = " Write max(..., 0) if it should stop there." if variables(rate) else " Change it."
        raise SpecError(message + varies, key)
    return rate


def _jump(sde: Sde, section: JumpSection, scope: Scope, horizon: float, draws: Draws) -> Jump:
    key, rate = scope.prefix.removesuffix("."), None
    if section.rate is not None:
        rate = checked_rate(scope.number(section.rate, "rate", clip_roots=True), sde, f"{key}.rate")
    when = None if section.when is None else scope.condition(section.when, "when")
    with under(key):
        times = times_of(section.at, horizon, "at", in_order=False) if section.at else ()

    scope.special = draws.functions
    for name, text in section.draws.items():
        check_name(name, f"{key}.draws.{name}")
        if name in scope.names or name in named_definitions():
            message = (
                f"{excerpt(name)} is a parameter, a definition or a component already. Choose "
                f"another name."
            )
            raise SpecError(message, f"{key}.draws.{name}")
        scope.names[name] = scope.number(text, f"draws.{name}")
    updates: dict[Symbol, Expr] = {}
    for written, text in section.update.items():
        with under(f"{key}.update.{written}"):
            targets = _targets(sde, written, scope.index)
            if twice := [name for name, x in targets if x in updates]:
                raise SpecError(
                    f"Two of the updates are of {twice[0]}. Keep one. If they meet at an "
                    f"array's end, leave that element out of for."
                )
        for name, x in targets:
            is_whole = len(targets) > 1 or "[" not in written
            updates[x] = scope.number(text, f"update.{written}", of=name if is_whole else "")
    scope.special = {}
    scope.forget(section.draws)
    trigger = "at" if times else "rate" if when is None else "when"
    return Jump(updates, rate, times, when, draws.normals, draws.uniforms, f"sde.{key}.{trigger}")


def _targets(sde: Sde, written: str, index: dict[str, float]) -> list[tuple[str, Symbol]]:
    """The components that an update's key names.

    An array's name alone stands for all its elements. Beyond a fixed end there is none to update.
    """
    components = dict(zip(sde.start, sde.state, strict=True))
    if len(components) == 1:
        components.setdefault("x", sde.state[0])
    if written in components:
        return [(written, components[written])]
    indexed = INDEXED.fullmatch(written)
    stem = indexed[1] if indexed else written
    names = [name for name in sde.start if name.startswith(f"{stem}[")]
    if not names:
        raise SpecError(
            f"{excerpt(written)} is no component. {suggestion(written, sde.start)} An update gives "
            "a component's new value, as in {x: x + 1}. A new component goes in a custom model's "
            "state."
        )
    if not indexed:
        return [(name, components[name]) for name in names]
    if not index and "i" in names_in(indexed[2]) and "i" not in named_numbers():
        raise SpecError(
            f"For a jump of each element, add for: 1..{len(names)}. For one of all, write "
            f"{stem} alone."
        )
    found = []
    for place in parse_indices(indexed[2], {**named_numbers(), **index}):
        end = sde.ends.get(stem)
        if end in (WRAP, NEAREST):
            place = within_ends(place, len(names), end)
        elif end is not None and not 1 <= place <= len(names):
            continue
        name = str(item(Array(names), float(place), stem))
        found.append((name, components[name]))
    return found
