"""The data's rows in groups, each of which one simulation gives."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import SpecSource
from mlmc_cli.studies.fitting.data import SELECTORS, Data, Observation, blamed_on
from mlmc_cli.studies.fitting.sharing import Sharing, sharing_of
from mlmc_cli.studies.points import MOST_POINTS, case_at, named_point, spec_at
from mlmc_cli.studies.solving.statistics import rows_of

MOST_VALUES = 5000  # different ones; rows that repeat an observation count once
_MOST_SHARED = 32  # outputs: more make a stage too large for one loop
_LISTS = {"time": "times", "at": "at"}  # the payoff's entry that lists a column's values


class Group(NamedTuple):
    """The model's rows with the numbers `rows` are the results `outputs` of this case."""

    case: AnyStated
    name: str  # its settings, in words
    rows: slice
    outputs: list[int]
    in_one_unit: bool  # whether its named outputs are versions of one payoff

    def prefixed(self, text: str) -> str:
        return f"At {self.name}: {text}" if self.name else text


@dataclass(frozen=True)
class Task:
    """The data, by the model's rows. Observations of one row are pooled, which moves no fit."""

    data: Data
    groups: Sequence[Group]
    row_of: NDArray[np.intp]  # for each observation

    @property
    def weights(self) -> Array:
        """The factor on each row's residual."""
        return np.sqrt(np.bincount(self.row_of, self.data.sds**-2))

    @property
    def observed(self) -> Array:
        return np.bincount(self.row_of, self.data.values / self.data.sds**2) / self.weights**2


def result_names(source: SpecSource) -> list[Row]:
    """The columns that name each row of an estimate."""
    case = source.hierarchy
    if not case.knows_its_outputs:
        source.draw([Chunk("outputs", 0, 0, 2)])
    if "at" in case.paid[0]:
        return list(case.paid)
    is_named = case.spec.statistics != ["mean"]
    return [trial.columns(case.paid[trial.outputs[0]], is_named) for trial in rows_of(case)]


def task_of(source: SpecSource, data: Data, fitted: Sequence[str]) -> Task:
    """Raises a SpecError, with the data's line, for a row that the spec cannot give."""
    case, first = source.hierarchy, data.rows[0]
    for key in first.settings:
        if key in fitted:
            raise SpecError(
                f"{first.place}: The data set {key}, which fit.vary moves. Remove one of the two."
            )
    sharing = sharing_of(case, first.settings, fitted)
    groups: list[Group] = []
    row_of, count = np.zeros(len(data.rows), dtype=np.intp), 0
    for members in _sorted_out(data, sharing):
        rows = [data.rows[number] for number in members]
        own, name, rows = _case_for(case, rows, sharing)
        outputs = _outputs(result_names(source.of(own)), rows)
        distinct, places = np.unique(outputs, return_inverse=True)
        row_of[members] = count + places
        rows_here = slice(count, count := count + len(distinct))
        is_shared = len(own.paid) > 1 and "output" not in case.paid[0]
        groups.append(Group(own, name, rows_here, distinct.tolist(), is_shared))
    if count > MOST_VALUES:
        raise SpecError(
            f"The data ask for {count:,} different values, and the limit is {MOST_VALUES:,}. "
            "Use fewer rows.",
            "fit.data",
        )
    return Task(data, groups, row_of)


def _sorted_out(data: Data, sharing: Sharing) -> list[list[int]]:
    """The numbers of the observations in each group."""
    found: dict[Any, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, row in enumerate(data.rows):
        apart = tuple(text for key, text in row.settings.items() if key not in sharing.keys)
        found[apart][tuple(row.settings.values())].append(number)
    groups = []
    for versions in (list(each.values()) for each in found.values()):
        parts = math.ceil(len(versions) / _MOST_SHARED)
        groups += [[n for each in versions[part::parts] for n in each] for part in range(parts)]
    if len(groups) > MOST_POINTS:
        raise SpecError(
            f"The data ask for {len(groups):,} simulations, and the limit is {MOST_POINTS:,}. "
            "Use fewer different settings.",
            "fit.data",
        )
    return groups


def _case_for(
    case: AnyStated, rows: list[Observation], sharing: Sharing
) -> tuple[AnyStated, str, list[Observation]]:
    """The case that gives these rows, its name, and the rows with the outputs that they are."""
    settings = dict(rows[0].settings)
    versions = {tuple(row.settings.values()): row for row in rows}
    changes: dict[str, Any] = settings
    if len(versions) > 1:
        for row in versions.values():  # each must be sound in the user's own terms
            with blamed_on(row.place):
                spec_at(case, row.settings, "fit")
        names = {version: f"row {number}" for number, version in enumerate(versions, 1)}
        outputs = {names[each]: sharing.output(row.settings) for each, row in versions.items()}
        settings = {key: text for key, text in settings.items() if key not in sharing.keys}
        changes = {"payoff": {**sharing.payoff, "value": outputs}} | settings
        rows = [
            row._replace(selector={"output": names[tuple(row.settings.values())]} | row.selector)
            for row in rows
        ]

    def with_rows(some: Sequence[Observation]) -> AnyStated:
        return case_at(case, changes | _listing(case, some), "fit", fastest=True)

    try:
        return with_rows(rows), named_point(settings), rows
    except SpecError:
        for row in rows[:MOST_VALUES]:
            with blamed_on(row.place):
                with_rows([row])
        raise


def _listing(case: AnyStated, rows: Sequence[Observation]) -> dict[str, Any]:
    """The entries that ask for the statistics, times and thresholds of these rows, and no more."""
    entries: dict[str, Any] = {}
    fields = type(case.spec.payoff).model_fields if case.spec.payoff else {}
    if all("statistic" in row.selector for row in rows):
        statistics = list(dict.fromkeys(row.selector["statistic"] for row in rows))
        entries |= {"statistics": statistics} if statistics != case.spec.statistics else {}
    for column, entry in _LISTS.items():
        if entry in fields and all(column in row.selector for row in rows):
            entries[f"payoff.{entry}"] = list(map(repr, sorted({r.selector[column] for r in rows})))
    return entries


def _outputs(results: Sequence[Row], rows: Sequence[Observation]) -> list[int]:
    """For each observation, the number of the result that it is of."""
    results = [{"statistic": "mean"} | names for names in results]
    choices = {name: list(dict.fromkeys(each[name] for each in results)) for name in results[0]}
    numbers = {_key(names): number for number, names in enumerate(results)}
    found = []
    for row in rows:
        names = {name: own[0] for name, own in choices.items() if len(own) == 1} | row.selector
        if (number := numbers.get(_key(names))) is None:
            raise SpecError(f"{row.place}: {_mismatch(names, choices)}")
        found.append(number)
    return found


def _key(names: Row) -> tuple[str, ...]:
    cells = (names.get(name, "") for name in SELECTORS)
    return tuple(f"{cell:.9g}" if isinstance(cell, float) else cell for cell in cells)


def _mismatch(names: Row, choices: Mapping[str, list[Any]]) -> str:
    for name in names.keys() - choices.keys():
        remedy = {"time": "For the final time, head the column horizon."}.get(name, "Remove it.")
        return f"The column {name} names a row, and this payoff's rows have no {name}. {remedy}"
    for name, own in choices.items():
        if name not in names:
            return f"The spec gives {len(own)} rows by {name}. Say which, in a column {name}."
        if _key({name: names[name]}) not in [_key({name: each}) for each in own]:
            hint = suggestion(str(names[name]), map(str, own))
            return f"The spec has no {name} {excerpt(names[name])}. {hint}"
    return "The spec gives no such row."
