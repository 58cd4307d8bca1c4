"""Rows of data that differ only in what is paid, as the named outputs of one simulation."""

import json
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.problems.fields import clean_word
from mlmc_cli.problems.payoffs.path import PathPayoff
from mlmc_cli.problems.payoffs.terminal import European, Vanilla

_OF_A_VANILLA = "payoff.strike", "payoff.side"


class Sharing(NamedTuple):
    """The `keys` that change no path, and how a row's values for them give its output."""

    keys: Collection[str] = ()
    output: Callable[[Mapping[str, str]], str] = str
    payoff: Mapping[str, Any] = {}  # the section that takes the outputs as its `value`


def sharing_of(case: AnyStated, keys: Collection[str], fitted: Collection[str]) -> Sharing:
    """For data that set these `keys`."""
    if not isinstance(case, Case) or case.spec.derivative or case.spec.estimator:
        return Sharing()
    if case.problem.functional.exercise:  # each row needs a rule of its own
        return Sharing()
    payoff, typed = case.spec.payoff, case.spec.typed("payoff")
    moved = [key for key in (*keys, *fitted) if key.startswith("payoff.")]
    if type(payoff) is Vanilla and "payoff.strike" not in fitted:
        if set(moved) <= {*_OF_A_VANILLA, "payoff.discount_rate"}:
            return _strikes(payoff.underlying or case.problem.sde.underlying, payoff.side, typed)
    elif type(payoff) in (European, PathPayoff) and isinstance(typed["value"], str):
        elsewhere = dict(case.spec.written) | {"payoff": typed | {"value": ""}}
        elsewhere["parameters"] = list(case.spec.parameters.values())
        rest = json.dumps([elsewhere, case.spec.written_tables], ensure_ascii=False, default=str)
        names = [key.removeprefix("parameters.") for key in keys if key.startswith("parameters.")]
        own = [name for name in names if _is_plain_word(name, typed["value"], rest)]
        if "payoff.value" not in moved:
            return _parameters(own, typed)
    return Sharing()


def _strikes(underlying: str | None, side: str, typed: Mapping[str, Any]) -> Sharing:
    def output(settings: Mapping[str, str]) -> str:
        price, strike = underlying or "mean(x)", settings.get("payoff.strike", typed["strike"])
        if clean_word(settings.get("payoff.side", side)) == "call":
            return f"max(({price}) - ({strike}), 0)"
        return f"max(({strike}) - ({price}), 0)"

    rest = {key: typed[key] for key in typed.keys() - {"strike", "side", "underlying"}}
    return Sharing(_OF_A_VANILLA, output, rest | {"type": "european"})


def _parameters(names: list[str], typed: Mapping[str, Any]) -> Sharing:
    def output(settings: Mapping[str, str]) -> str:
        text = typed["value"]
        for name in names:
            text = _word(name).sub(f"({settings[f'parameters.{name}']})", text)
        return str(text)

    return Sharing([f"parameters.{name}" for name in names], output, typed)


def _word(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w)")


def _is_plain_word(name: str, text: str, rest: str) -> bool:
    """Whether it stands in the text alone. After a digit it may be a factor, or part of a name."""
    possible = re.compile(rf"(?<![^\W\d]){re.escape(name)}(?!\w)")
    is_clear = len(possible.findall(text)) == len(_word(name).findall(text))
    return name.isidentifier() and is_clear and not possible.search(rest)
