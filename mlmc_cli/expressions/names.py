"""Named numbers: working them out, and making them known while a spec is read."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from mlmc_cli.errors import SpecError, excerpt, under
from mlmc_cli.expressions.ambient import Ambient
from mlmc_cli.expressions.parser import NAME, RESERVED, names_in, parse_number

_NAMED = Ambient[float]("named")
named_numbers, naming = _NAMED.get, _NAMED.holding


def check_name(name: str, key: str) -> None:
    if not NAME.fullmatch(name):
        message = "is no name. Use letters, digits and _, with a letter first"
        raise SpecError(f"{excerpt(name)} {message}.", key)
    if name in RESERVED:
        message = "has a meaning in expressions already. Choose another name"
        raise SpecError(f"{excerpt(name)} {message}.", key)


def worked_out(definitions: Mapping[str, tuple[str, str]]) -> dict[str, float]:
    """Each name has its key in the spec, and a text that may use the other names."""
    uses = {
        name: [other for other in names_in(text) if other in definitions]
        for name, (_, text) in definitions.items()
    }
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"It is defined in a circle: {' uses '.join(circle)}. Give one of them a number."
        raise SpecError(message, definitions[circle[0]][0]) from None
    numbers = dict.fromkeys(definitions, 0.0)  # all at once, so that a hint can offer any
    for name in order:
        key, text = definitions[name]
        with under(key):
            numbers[name] = parse_number(text, numbers)
    return numbers
