"""Points: dotted keys of a spec, each with one of its values, for `sweep` and `compare`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.numbers import place_of, section_of, split_index, with_numbers
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.problems.fields import read_range, read_text

MOST_POINTS = 2500  # in a sweep
_BY_ELEMENT = "sde.state.", "sde.drift."  # there u[3] is a key, and no item of a list


def values_of(entry: Any) -> list[str]:
    """The texts of a list, of a single value, or of a range {from, to, count}."""
    if not isinstance(entry, dict):
        values = [read_text(each) for each in (entry if isinstance(entry, list) else [entry])]
    else:
        values = read_range(entry)
    if not values:
        raise SpecError("There is no value. Give at least one.")
    return values


def case_at(
    case: AnyStated, point: Mapping[str, str], section: str, fastest: bool = False
) -> AnyStated:
    """The case with these entries changed, and without the `section` that listed them."""
    indexed = [key for key in point if isinstance(case, Case) and split_index(key)[1] is not None]
    items = [key for key in indexed if not key.startswith(_BY_ELEMENT)]

    def change(entries: dict[str, Any]) -> None:
        for key, text in point.items():
            if key not in items:
                owner, last = section_of(entries, key)
                owner[last] = text

    # Whole entries come first, so that an item is changed in the list that the point has.
    spec = case.spec.rewritten(change, without=section)
    if isinstance(case, Case):
        components = len(case.problem.sde.state)
        changes = [
            (place_of(spec, key, components), partial(_instead, point[key])) for key in items
        ]
        spec = with_numbers(spec, changes)
    return case.restated(spec, fastest)


def _instead(text: str, _: Any) -> str:
    return text


def as_cell(text: str, case: AnyStated) -> float | str:
    """A value for a table: a number if the text works out to one."""
    try:
        with case.spec.vocabulary.in_force():
            return parse_number(text, case.spec.numbers)
    except SpecError:
        return text
