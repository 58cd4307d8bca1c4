"""The numbers of a spec at which its values meet a target, or fit data best."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainSerializer, WithJsonSchema, model_validator

from mlmc_cli.errors import SpecError, under
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.problems.fields import (
    Number,
    OneOrMore,
    Positive,
    read_text,
    read_unbounded,
    within,
)
from mlmc_cli.studies.base import Results, SpecSource, Study, StudyOptions, fastest
from mlmc_cli.studies.fitting.data import Data, Observation, read_data
from mlmc_cli.studies.fitting.groups import Task, result_names, task_of
from mlmc_cli.studies.fitting.numbers import Numbers
from mlmc_cli.studies.fitting.report import fit_warnings, number_rows, residual_rows
from mlmc_cli.studies.fitting.rounds import Rounds
from mlmc_cli.studies.points import problem_keys

_EXAMPLE = "fit: {vary: [sde.sigma], target: 10.45}"
_MOST_CELLS_IN_A_SPEC = 20_000


def _read_bounds(key: str, bounds: Any) -> list[float]:
    if bounds is None:
        return [-math.inf, math.inf]
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise SpecError(
            f"Give {key} its bounds as [lowest, highest], such as [0, inf]. Its start is its value "
            "in the spec."
        )
    low, high = (
        side * math.inf if end is None else read_unbounded(end)
        for side, end in zip((-1, 1), bounds, strict=True)
    )
    if low >= high:
        raise SpecError(f"The bounds of {key} leave no room. Write the lower one first.")
    return [low, high]


def _read_vary(entry: Any) -> dict[str, list[float]]:
    items = entry if isinstance(entry, list) else [entry]
    pairs = [
        pair
        for item in items
        for pair in (item.items() if isinstance(item, dict) else [(read_text(item), None)])
    ]
    if not pairs:
        raise SpecError(f"Name the numbers to move, as in {_EXAMPLE}.")
    return {key: _read_bounds(key, bounds) for key, bounds in pairs}


def _written_vary(vary: dict[str, list[float]]) -> dict[str, list[str]]:
    return {key: list(map(str, bounds)) for key, bounds in vary.items()}


def _read_data(entry: Any) -> str | dict[str, list[str]]:
    if isinstance(entry, dict) and entry.keys() == {"file"}:
        entry = entry["file"]
    if isinstance(entry, str):
        return entry
    if not isinstance(entry, dict) or not all(isinstance(each, list) for each in entry.values()):
        raise SpecError(
            "Name a CSV file, or give a list for each column, as in {horizon: [1, 2], value: "
            "[10.4, 16.1]}."
        )
    return {
        name: ["" if cell is None else read_text(cell) for cell in cells]
        for name, cells in entry.items()
    }


_Vary = Annotated[
    dict[str, list[float]],
    BeforeValidator(_read_vary),
    PlainSerializer(_written_vary),
    WithJsonSchema({"type": ["array", "object", "string"]}),
]
_Data = Annotated[
    str | dict[str, list[str]],
    BeforeValidator(_read_data),
    WithJsonSchema({"type": ["string", "object"]}),
]


class Fit(StudyOptions):
    """For `mlmc fit`: numbers to move until the values meet a target, or fit data best."""

    vary: _Vary | None = None
    """Dotted keys of numbers, or a mapping from each to its bounds [lowest, highest]. A list or a
    table stands for all of its items."""
    target: OneOrMore[Number] | None = None
    """The wanted value, or one for each row of the estimate."""
    data: _Data | None = None
    """A CSV file, relative to the spec, or a mapping from headings to columns."""
    rtol: Annotated[Positive, within(1e-9, 0.5)] = 0.01
    """The error that sampling and steps may leave in each number, as a share of it, or of a small
    typical size if it is near 0."""

    @model_validator(mode="after")
    def _one_thing_to_meet(self) -> Self:
        if self.target and self.data:
            raise SpecError("A fit meets a target or data, and not both. Remove one.", "target")
        return self


def planned_fit(source: SpecSource) -> tuple[Numbers, Task]:
    section, source = Fit.of(source.hierarchy), fastest(source)
    if not section.vary or not (section.target or section.data):
        raise SpecError(
            f"A fit needs vary, and target or data. Write a section such as {_EXAMPLE}."
        )
    with under("fit.vary"):
        numbers = Numbers.of(source.hierarchy, section.vary)
    if section.data:
        data = read_data(section.data, problem_keys(source.hierarchy))
    else:
        data = _of_target(source, section.target or [])
    return numbers, task_of(source, data, numbers.keys)


def _of_target(source: SpecSource, target: list[float]) -> Data:
    names = result_names(source)
    if len(names) != len(target):
        raise SpecError(
            f"Give {len(names)} value{'s' * (len(names) > 1)}, one for each row of the estimate. "
            "For other rows, or for several settings, use fit.data.",
            "fit.target",
        )
    pairs = zip(target, names, strict=True)
    return Data([Observation("fit.target", value, None, {}, own) for value, own in pairs])


def fit(source: SpecSource) -> Results:
    numbers, task = planned_fit(source)
    case = _with_its_data(source.hierarchy, task.data)
    fitted = Rounds(source, task, numbers, Fit.of(case).rtol).fitted()
    tables = {
        "fit": number_rows(task, numbers, fitted),
        "fit_residuals": residual_rows(case, task, fitted),
    }
    warnings = list(dict.fromkeys(fit_warnings(task, numbers, fitted)))
    entries = numbers.put(case.spec, fitted.point).self_contained
    return Results(tables, warnings, not fitted.failure, case, {"fitted": entries})


def _with_its_data(case: AnyStated, data: Data) -> AnyStated:
    """The case with its data written out, so that its record needs no other file."""
    columns = data.as_columns()
    if not Fit.of(case).data or len(columns) * len(data.rows) > _MOST_CELLS_IN_A_SPEC:
        return case.fastest
    spec = case.spec.rewritten(lambda entries: entries["fit"].update(data=columns))
    return case.restated(spec, fastest=True)


STUDY = Study(Fit, planned_fit, fit)
