"""What a study declares, what it is given, and what it returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Annotated, Any, NamedTuple, Self, cast

import numpy as np

from mlmc_cli.catalogue import STUDIES
from mlmc_cli.driver.source import Source
from mlmc_cli.errors import SpecError
from mlmc_cli.execution.source import StoredSource
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.stated import AnyStated, Stated
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.fields import Section, Whole, within
from mlmc_cli.rows import Tables

SpecSource = Source[Stated[Statement]]
Count = Annotated[Whole, within(2, 1e30)]
SdeSource = StoredSource[Case[Statement]]


@dataclass(frozen=True)
class Results:
    """What a study returns for one case: its tables, its warnings and its verdict."""

    tables: Tables
    warnings: Sequence[str] = field(default_factory=tuple)
    converged: bool = True
    case: Stated[Statement] | None = None  # with the method that was used, if the study changed it
    findings: Mapping[str, Any] = field(default_factory=dict)  # for the record, as plain data


class StudyOptions(Section):
    """A study's own section of a spec."""

    @classmethod
    def of(cls, case: AnyStated) -> Self:
        return next(each for _, each in case.spec if isinstance(each, cls))


class Study(NamedTuple):
    """What a module of `studies` defines as its `STUDY`."""

    options: Any  # a subclass of `StudyOptions`, or the annotated type of a mapping
    plan: Callable[[SpecSource], object]  # refuses what is past a limit, before any work
    run: Callable[[SpecSource], Results]
    of_the_mean: bool = False  # whether it passes over a spec's `statistics`
    sets_effort: bool = True  # whether an override of its options reaches every label
    across_labels: Callable[[Tables, Sequence[AnyStated]], None] | None = None  # edits all rows


def study_named(name: str) -> Study:
    return import_module(f"mlmc_cli.studies.{STUDIES[name].module}").STUDY


def fastest(source: SpecSource) -> SpecSource:
    """The source for a study that wants the answer, and not the levels."""
    return source.of(source.hierarchy.fastest)


def of_equation(source: SpecSource, study: str) -> SdeSource:
    """The source, for a study that needs the paths of a differential equation."""
    if not isinstance(source.hierarchy, Case):
        raise SpecError(f"{study} needs the paths of an sde, and a sampler gives numbers alone.")
    return cast(SdeSource, source)


def cell(value: Any) -> Any:
    """A plain Python value for a table. What is not finite is left empty."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def whole(amount: float) -> int | float:
    """A count of work without a decimal point, where it is whole."""
    return int(amount) if amount == int(amount) and amount < 2**63 else amount


def listed(levels: Sequence[int]) -> str:
    """`level 3`, `levels 3, 5` or `levels 3 to 8`."""
    if len(levels) > 2 and levels[-1] - levels[0] == len(levels) - 1:
        return f"levels {levels[0]} to {levels[-1]}"
    return f"level{'s' * (len(levels) > 1)} {', '.join(map(str, levels))}"
