"""Named numbers: working them out, and making them known while a spec is read."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from mlmc_cli.errors import SpecError, excerpt, under
from mlmc_cli.expressions.ambient import Ambient
from mlmc_cli.expressions.definitions import names_read
from mlmc_cli.expressions.parser import RESERVED, parse_number, parse_numbers
from mlmc_cli.expressions.tokens import NAME

Numbers = float | list[float]

_NAMED = Ambient[Any]("named")  # each is `Numbers`
named_numbers, naming = _NAMED.get, _NAMED.holding


def check_name(name: str, key: str) -> None:
    if not NAME.fullmatch(name):
        message = "is no name. Use letters, digits and _, with a letter first"
        raise SpecError(f"{excerpt(name)} {message}.", key)
    if name in RESERVED:
        message = "has a meaning in expressions already. Choose another name"
        raise SpecError(f"{excerpt(name)} {message}.", key)


def worked_out(definitions: Mapping[str, tuple[str, str | list[str]]]) -> dict[str, Numbers]:
    """Each name has its key in the spec, and a text or a list of them that may use other names."""
    uses = {
        name: sorted(definitions.keys() & set().union(*map(names_read, _listed(text))))
        for name, (_, text) in definitions.items()
    }
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"It is defined in a circle: {' uses '.join(circle)}. Give one of them a number."
        raise SpecError(message, definitions[circle[0]][0]) from None
    numbers: dict[str, Numbers] = dict.fromkeys(definitions, 0.0)  # so that a hint can offer any
    for name in order:
        key, text = definitions[name]
        with under(key):
            if isinstance(text, list):
                numbers[name] = [parse_number(each, numbers) for each in text]
            else:
                numbers[name] = parse_numbers(text, numbers)
    return numbers


def _listed(text: str | list[str]) -> list[str]:
    return text if isinstance(text, list) else [text]
