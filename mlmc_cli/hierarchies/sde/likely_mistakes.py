"""Specs that run, but probably ask another question than their writer meant."""

import math
import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any

from mlmc_cli.engine.symbolic import variables
from mlmc_cli.errors import excerpt
from mlmc_cli.expressions.tokens import names_in
from mlmc_cli.hierarchies.sde.notation_mistakes import NOTATION_CHECKS
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.hierarchies.vocabulary import parameter_texts
from mlmc_cli.problems.problem import Problem

_PERCENT = 5.0  # a volatility from here on is more likely a percentage
_FAR_STRIKE = 8.0  # standard deviations from a start that was left at its default
_TIME_NAMES = ("T", "maturity", "expiry", "t_end", "t_max", "tmax", "duration")
_OVER_PATHS = " For a spread over the paths, add statistics: [variance] at the top level."
_PATH_FUNCTIONS = {"max": "highest(u)", "min": "lowest(u)", "mean": "integral(u)/horizon"}


def likely_mistakes(spec: Statement, problem: Problem) -> list[str]:
    checks = (
        _mean_as_price,
        _unused_parameters,
        *NOTATION_CHECKS,
        _idle_components,
        _no_horizon,
        _expressions,
        _percent,
        _default_start,
        _change_as_update,
        _counted_dates_without_end,
    )
    return [warning for check in checks for warning in check(spec, problem)]


def _mean_as_price(spec: Statement, problem: Problem) -> Iterator[str]:
    names = list(problem.sde.start)
    unnamed = getattr(spec.payoff, "underlying", "") is None and not problem.sde.underlying
    if unnamed and len(names) > 1 and spec.sde.name == "custom":
        yield (
            f"payoff.underlying is not given, so the price is the mean of {', '.join(names[:6])}. "
            f"Add underlying: {names[0]}, or underlying: mean(x) if the mean is meant."
        )


def _words(entry: Any) -> Iterator[str]:
    """Every name in the values of a section, and in the indices of its keys."""
    if isinstance(entry, dict | list):
        for key, inner in entry.items() if isinstance(entry, dict) else enumerate(entry):
            yield from (*names_in(str(key).partition("[")[2]), *_words(inner))
    else:
        yield from names_in(str(entry))


def _nearest(name: str, others: Iterable[str]) -> str:
    by_lower = {other.lower(): other for other in others if other != name}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f" Did you mean '{by_lower[close[0]]}'?" if close else " Use it, or remove it."


def _unused_parameters(spec: Statement, problem: Problem) -> Iterator[str]:
    texts = parameter_texts(spec.written)
    used = {*_words(dict(spec.written)), *_words(spec.typed("statistics"))}
    for name, (key, _) in texts.items():
        if name not in used and not _stands_for_horizon(spec, name):
            yield f"{key} is not used anywhere.{_nearest(name, [*texts, *problem.sde.start])}"


def _idle_components(spec: Statement, problem: Problem) -> Iterator[str]:
    sde = problem.sde
    used = set().union(*(variables(own.expression) for own in problem.formulas.values()))
    jumped = {x for jump in sde.jumps for x in (*jump.updates, *variables(jump.trigger))}
    words = set(_words(dict(spec.written))) if spec.sde.name == "custom" else set()
    for name, x in zip(sde.start, sde.state, strict=True) if spec.sde.name == "custom" else ():
        # With a mean of all components, the payoff uses this one though nobody named it.
        named = x in used and (name.partition("[")[0] in words or "x" in words)
        if not named and x not in jumped and sde.drifts[x] == 0 and not sde.rows[x]:
            yield (
                f"sde.state.{name} never moves, and nothing uses "
                f"it.{_nearest(name, [*sde.start, *spec.numbers])}"
            )


def _stands_for_horizon(spec: Statement, name: str) -> bool:
    return (
        name in _TIME_NAMES
        and not isinstance(spec.numbers[name], list)
        and "horizon" not in spec.model_fields_set
        and spec.numbers[name] != 1
    )


def _no_horizon(spec: Statement, problem: Problem) -> Iterator[str]:
    for name in spec.numbers:
        if _stands_for_horizon(spec, name):
            yield (
                f"horizon is not given, so paths run to 1, and not to {name} = "
                f"{spec.numbers[name]:g}. Add horizon: {name}, or horizon: 1 if that is meant."
            )


def _expressions(spec: Statement, problem: Problem) -> Iterator[str]:
    any_dimension = "dimension" in spec.sde.model_fields_set
    for key, written in problem.formulas.items():
        if written.doubtful_comma:
            yield (
                f"{key}: A comma in {excerpt(written.text)} separates two arguments. If it was "
                "meant inside a number, write 1000 for 1,000 and 0.5 for 0,5."
            )
        section, _, entry = key.partition(".")
        final = (
            section == "payoff"
            and entry in spec.payoff.model_fields_set
            and not problem.functional.stopping
        )
        for name in written.lone_reductions[:1] if final and not any_dimension else ():
            if entry != "underlying" or name != "mean":
                yield (
                    f"{key}: {name}(...) of one number is that number, so {excerpt(written.text)} "
                    "sees the final value alone. For the path's own, use type: path with "
                    f"{_PATH_FUNCTIONS[name]}.{_OVER_PATHS if name == 'mean' else ''}"
                )


def _percent(spec: Statement, problem: Problem) -> Iterator[str]:
    sde = problem.sde
    variances = [sde.at_start(sde.noise.variance(row)) for _, row in sde.lognormal.values()]
    if (
        volatility := math.sqrt(max(variances, default=0))
    ) >= _PERCENT and volatility**2 * problem.horizon > 2:
        key = "sde.sigma" if spec.sde.name == "gbm" else "sde.diffusion"
        yield (
            f"{key}: The volatility sigma is {volatility:g}, which is {100 * volatility:,.0f} "
            f"percent. For {volatility:g}%, write {volatility / 100:g}."
        )


def _default_start(spec: Statement, problem: Problem) -> Iterator[str]:
    strike, written = (
        getattr(spec.payoff, "strike", None),
        problem.formulas.get("payoff.underlying"),
    )
    if (
        not strike
        or problem.sde.jumps
        or not written
        or "x0" not in type(spec.sde).model_fields.keys() - spec.sde.model_fields_set
    ):
        return
    sde, price = problem.sde, written.expression
    start = sde.at_start(price)
    spread = math.sqrt(sde.at_start(sde.variance_of(price)) * problem.horizon)
    if abs(strike - start) > _FAR_STRIKE * spread:
        yield (
            f"sde.x0 is not given, so the start is {start:g}, far from the strike {strike:g}. Set "
            "sde.x0."
        )


def _counted_dates_without_end(spec: Statement, problem: Problem) -> Iterator[str]:
    for number, jump in enumerate((spec.sde.takes_jumps() and spec.sde.jumps) or ()):
        if spec.payoff.finds_its_horizon and isinstance(jump.at, int):
            yield (
                f"sde.jumps.{number}.at: A stationary payoff has no horizon, so these jumps all "
                "come before the time 1, and are then forgotten. For a jump that recurs, add a "
                "component that counts the time, and reset it with when."
            )


def _change_as_update(spec: Statement, problem: Problem) -> Iterator[str]:
    """Other tools list a reaction's changes, where an update gives the new values."""
    for number, jump in enumerate((spec.sde.takes_jumps() and spec.sde.jumps) or ()):
        for name, text in jump.update.items() if jump.rate is not None else ():
            key = f"sde.jumps.{number}.update.{name}"
            own = (each for at, each in problem.formulas.items() if at.partition(" (")[0] == key)
            written = next(own, None)
            drawn = not written or not variables(written.expression) & set(problem.sde.state)
            if drawn and re.match(r"\s*[-+]", text):
                yield (
                    f"sde.jumps.{number}.update.{name} sets {name} to {text}. To change it by that "
                    f"much, write {name}: {name} {text.strip()[0]} {text.strip()[1:]}."
                )
