"""Points: dotted keys of a spec, each with one of its values, for `sweep` and `compare`."""

from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import Any

from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.numbers import (
    continuous_numbers,
    instead,
    place_of,
    section_of,
    split_index,
    with_numbers,
    with_one_index,
)
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.hierarchies.statement import Statement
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


def problem_keys(case: AnyStated) -> list[str]:
    """The dotted keys that say what the value is of, whether or not the spec gives them."""
    spec = case.spec
    keys = list(continuous_numbers(spec))
    sections = ["sde", "payoff"] if isinstance(case, Case) else ["sampler"]
    keys += [
        f"{section}.{field.alias or name}"
        for section in sections
        for name, field in type(getattr(spec, section)).model_fields.items()
    ]
    return list(dict.fromkeys([*keys, *["horizon"] * isinstance(case, Case)]))


def named_point(point: Mapping[str, str]) -> str:
    return ", ".join(f"{key} = {text}" for key, text in point.items())


def spec_at(case: AnyStated, point: Mapping[str, Any], section: str) -> Statement:
    """The spec with these entries changed, and without the `section` that listed them."""
    point = {with_one_index(case.spec, key): entry for key, entry in point.items()}
    indexed = [key for key in point if isinstance(case, Case) and split_index(key)[1] is not None]
    items = [key for key in indexed if not key.startswith(_BY_ELEMENT)]

    def change(entries: dict[str, Any]) -> None:
        for key, text in point.items():
            if key not in items:
                owner, last = section_of(entries, key)
                owner[last] = deepcopy(text)

    # Whole entries come first, so that an item is changed in the list that the point has.
    spec = case.spec.rewritten(change, without=section)
    if isinstance(case, Case):
        components = len(case.problem.sde.state)
        changes = [(place_of(spec, key, components), partial(instead, point[key])) for key in items]
        spec = with_numbers(spec, changes)
    return spec


def case_at(
    case: AnyStated, point: Mapping[str, Any], section: str, fastest: bool = False
) -> AnyStated:
    return case.restated(spec_at(case, point, section), fastest)


def as_cell(text: str, case: AnyStated) -> float | str:
    """A value for a table: a number if the text works out to one."""
    try:
        with case.spec.vocabulary.in_force():
            return parse_number(text, case.spec.numbers)
    except SpecError:
        return text
