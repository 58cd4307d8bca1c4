"""An estimate for every combination of some entries, on the same random numbers."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from mlmc_cli.driver.chunks import SHARED
from mlmc_cli.driver.loop import concluded, topped_up
from mlmc_cli.errors import MlmcError, SpecError, excerpt, suggestion
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.numbers import split_index, with_one_index
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.studies.base import Results, SpecSource, Study
from mlmc_cli.studies.estimate import run_to
from mlmc_cli.studies.points import (
    MOST_POINTS,
    as_cell,
    case_at,
    named_point,
    problem_keys,
    values_of,
)
from mlmc_cli.studies.solving.tolerances import Estimate, Tolerance, tolerance_of
from mlmc_cli.studies.values import SpecRun, run_warnings, value_rows, with_columns

_MOST_TO_EVEN_OUT = 1.6  # times the work, for giving all points the same samples
_MOST_POINTS_TO_EVEN_OUT = 100  # their runs must all be kept until then
_OPEN_SECTIONS = (
    *("estimator.", "scheme.", "define.", "sde.reactions.", "sde.ends."),
    *("sde.state.", "sde.drift.", "sde.diffusion.", "payoff.memory."),
)
_OF_THE_METHOD = (
    *("scheme", "estimator", "levels", "sampling", "tamed", "importance"),
    *("estimate", "seed"),
)
_TRIFLE = 2e7  # work that takes less time than a start-up


def _few_enough(sweep: dict[str, list[str]]) -> dict[str, list[str]]:
    if math.prod(map(len, sweep.values())) > MOST_POINTS:
        raise SpecError(f"It has more than {MOST_POINTS:,} points, the limit. Use fewer values.")
    return sweep


_Swept = Annotated[
    list[str],
    BeforeValidator(values_of),
    WithJsonSchema({"type": ["array", "object", "number", "string"]}),
]


def _swept(case: AnyStated) -> dict[str, list[str]]:
    return dict(case.spec)["sweep"]


def _points(case: AnyStated) -> list[dict[str, str]]:
    sweep = _swept(case)
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def planned_points(source: SpecSource) -> None:
    case = source.hierarchy
    if not _swept(case):
        raise SpecError(
            "The spec has no sweep. Add a section such as sweep: {payoff.strike: [90, 100, 110]}."
        )
    known = [key for key in problem_keys(case) if not key.startswith("tables.")]
    known += "sampling", "seed"
    if isinstance(case, Case):
        known += "scheme", "estimator", "derivative", "tamed", "importance"
        known += [
            f"tables.{name}.{key}" for name in case.spec.tables for key in ("file", "interpolation")
        ]
    for section in "levels", "estimate":
        known += [f"{section}.{key}" for key in type(getattr(case.spec, section)).model_fields]
    for key in _swept(case):
        name, item = split_index(with_one_index(case.spec, key))
        if item is not None and name.removeprefix("tables.") in case.spec.tables:
            continue
        if name not in known and not name.startswith(
            _OPEN_SECTIONS if isinstance(case, Case) else "sampler.options."
        ):
            own = [each for each in known if each.endswith(f".{name}")]
            raise SpecError(
                f"{excerpt(key)} is no entry of this spec. "
                f"{suggestion(own[0] if own else name, known)}",
                "sweep",
            )


def _method_at(point: Mapping[str, str]) -> tuple[str, ...]:
    """The point's values for the keys that say how the value is found, and not what it is."""
    return tuple(text for key, text in point.items() if key.partition(".")[0] in _OF_THE_METHOD)


def sweep(source: SpecSource) -> Results:
    """Points of one method share their numbers of samples. Methods are there to be compared, so
    each takes the samples that it needs."""
    case, points = source.hierarchy, _points(source.hierarchy)
    shares = len(_method_at(points[0])) < len(points[0])
    runs: dict[tuple[str, ...], dict[int, SpecRun]] = defaultdict(dict)
    goals: dict[int, Tolerance] = {}
    found: dict[int, Results] = {}
    failures: dict[int, str] = {}
    own_warnings = set(case.warnings)

    def results_of(run: SpecRun) -> Results:
        warnings = [text for text in run.hierarchy.warnings if text not in own_warnings]
        return Results({"sweep": value_rows(run)}, warnings + run_warnings(run), not run.failure)

    for number, point in enumerate(points):
        source.progress.start_run(number / len(points), 1 / len(points))
        try:
            own = source.of(case_at(case, point, "sweep", fastest=True))
            asked = Estimate.of(own.hierarchy).model_fields_set
            goals[number] = tolerance_of(own) if asked or not goals else next(iter(goals.values()))
            run = run_to(own, goals[number], SHARED if shares else "estimate")
        except MlmcError as error:
            key = getattr(error, "key", "")
            failures[number] = f"{key}: {error}" if key else str(error)
            continue
        found[number] = results_of(run)
        if (
            shares
            and len(points) <= _MOST_POINTS_TO_EVEN_OUT
            and run.tolerances is None
            and not case.holds_the_lock
        ):
            runs[_method_at(point)][number] = run
    if not found:
        raise MlmcError(f"Every point failed. At {named_point(points[0])}: {failures[0]}")
    for alike in runs.values():
        found |= {number: results_of(run) for number, run in _evened_out(alike, goals).items()}

    blank = dict.fromkeys(next(iter(found.values())).tables["sweep"][0]) | {"converged": False}
    found |= {n: Results({"sweep": [blank]}, [why], False) for n, why in failures.items()}
    rows, warnings = [], []
    for number, point in enumerate(points):
        keys = {key: as_cell(text, case) for key, text in point.items()}
        own_rows = found[number].tables["sweep"]
        rows += [
            with_columns(keys | row | keys, {"failure": failures.get(number, "")})
            for row in own_rows
        ]
        warnings += [f"At {named_point(point)}: {note}" for note in found[number].warnings]
    converged = all(each.converged for each in found.values())
    return Results({"sweep": rows}, warnings, converged, case.fastest)


def _evened_out(runs: dict[int, SpecRun], asked: Mapping[int, Tolerance]) -> dict[int, SpecRun]:
    """Points with the same samples share their error, and so lie on a smooth curve."""
    goals = {number: tolerance.goal for number, tolerance in asked.items()}
    settings = {
        (run.hierarchy.spec.seed, run.hierarchy.spec.levels.min, goals[n])
        for n, run in runs.items()
    }
    if len(settings) > 1:
        return runs  # a swept parameter has changed them
    counts = [run.assessment.counts for run in runs.values()]
    most = np.max([np.pad(each, (0, max(map(len, counts)) - len(each))) for each in counts], axis=0)
    needed = sum(
        count * run.source.effort(level)
        for run in runs.values()
        for level, count in enumerate(most)
    )
    spent = sum(run.assessment.spent for run in runs.values())
    if needed > max(_MOST_TO_EVEN_OUT * spent, _TRIFLE) or any(
        goal.budget for goal in goals.values()
    ):
        return runs
    evened = dict(runs)
    for number, run in runs.items():
        with suppress(MlmcError):  # a point keeps its own result if a limit forbids more
            if len(most) <= run.hierarchy.spec.levels.max + 1:
                tallies = topped_up(run.source, run.tallies, most, SHARED, goals[number], run.eps)
                again = replace(
                    concluded(run.source, tallies, goals[number]),
                    abandoned=run.abandoned,
                    audit_work=run.audit_work,
                )
                evened[number] = run if again.failure or run.failure else again
    return evened


_ABOUT = "For `mlmc sweep`: dotted keys, each with a list of values or {from, to, count}."
_Sweep = Annotated[dict[str, _Swept], AfterValidator(_few_enough), Field(description=_ABOUT)]
STUDY = Study(_Sweep, planned_points, sweep, sets_effort=False)
