"""Points: dotted keys of a spec, each with one of its values, for `sweep` and `compare`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.numbers import place_of, section_of, split_index, with_numbers
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.problems.fields import read_number, read_text, read_whole

MOST_POINTS = 2500  # in a sweep


def values_of(entry: Any) -> list[str]:
    """The texts of a list, of a single value, or of a range {from, to, count}."""
    if not isinstance(entry, dict):
        values = [read_text(each) for each in (entry if isinstance(entry, list) else [entry])]
    elif entry.keys() != {"from", "to", "count"}:
        raise SpecError("Give a list of values, or a range as {from: 0.1, to: 0.4, count: 7}.")
    else:
        count = read_whole(entry["count"])
        ends = read_number(entry["from"]), read_number(entry["to"])
        values = [f"{x:.15g}" for x in np.linspace(*ends, min(max(count, 0), MOST_POINTS + 1))]
    if not values:
        raise SpecError("There is no value. Give at least one.")
    return values


def case_at(
    case: AnyStated, point: Mapping[str, str], section: str, fastest: bool = False
) -> AnyStated:
    """The case with these entries changed, and without the `section` that listed them."""
    items = [key for key in point if isinstance(case, Case) and split_index(key)[1] is not None]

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
        return parse_number(text, case.spec.numbers)
    except SpecError:
        return text
