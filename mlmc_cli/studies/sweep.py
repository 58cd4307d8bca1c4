"""An estimate for every combination of some entries, on the same random numbers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import concluded, drive, topped_up
from mlmc_cli.errors import MlmcError, SpecError, excerpt, suggestion
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.sampling.chunks import SHARED
from mlmc_cli.spec.cases import SpecCase
from mlmc_cli.statement.numbers import (
    change_number,
    continuous_numbers,
    place_of,
    section_of,
    split_index,
)
from mlmc_cli.studies.estimate import goal_of
from mlmc_cli.studies.findings import Findings, SpecSource, of_equation
from mlmc_cli.studies.values import SpecRun, run_warnings, value_rows

_MOST_TO_EVEN_OUT = 1.6  # times the work, for giving all points the same samples
_TRIFLE = 2e7  # work that takes less time than a start-up


def _case_at(case: SpecCase, point: Mapping[str, str]) -> SpecCase:
    def change(entries: dict[str, Any]) -> None:
        del entries["sweep"]
        for key, text in point.items():
            if split_index(key)[1] is None:
                section, last = section_of(entries, key)
                section[last] = text
            else:
                change_number(
                    entries,
                    place_of(case.spec, key, len(case.problem.sde.state)),
                    partial(_instead, text),
                )

    return Case.of(case.spec.rewritten(change))


def _instead(text: str, _: Any) -> str:
    return text


def _points(case: SpecCase) -> list[dict[str, str]]:
    sweep = case.spec.sweep
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def planned_points(source: SpecSource) -> None:
    case = of_equation(source, "A sweep").hierarchy
    if not case.spec.sweep:
        raise SpecError(
            "The spec has no sweep. Add a section such as sweep: {payoff.strike: [90, 100, 110]}."
        )
    known = [
        *continuous_numbers(case.spec),
        *(
            f"{s}.{k}"
            for s in ("sde", "payoff", "levels", "estimate")
            for k in type(getattr(case.spec, s)).model_fields
        ),
    ]
    known += ["horizon", "scheme", "estimator", "sampling", "seed", "derivative"]
    for key in case.spec.sweep:
        name = split_index(key)[0]
        if name not in known and not name.startswith(
            ("estimator.", "sde.state.", "sde.drift.", "sde.diffusion.", "payoff.memory.")
        ):
            own = [each for each in known if each.endswith(f".{name}")]
            raise SpecError(
                f"{excerpt(key)} is no entry of this spec. "
                f"{suggestion(own[0] if own else name, known)}",
                "sweep",
            )


def _shown(text: str, case: SpecCase) -> float | str:
    try:
        return parse_number(text, case.spec.numbers)
    except SpecError:
        return text


def sweep(source: SpecSource) -> Findings:
    case = of_equation(source, "A sweep").hierarchy
    points = _points(case)
    runs: dict[int, SpecRun] = {}
    failures: dict[int, str] = {}
    goals: dict[int, Goal] = {}
    for number, point in enumerate(points):
        so_far = sum(run.assessment.spent for run in runs.values()) / max(len(runs), 1)
        try:
            own = source.of(_case_at(case, point).fastest)
            asked = own.hierarchy.spec.estimate.model_fields_set
            goals[number] = goal_of(own) if asked or not goals else next(iter(goals.values()))
            runs[number] = drive(
                own, goals[number], SHARED, so_far * (len(points) - number - 1), audited=True
            )
        except MlmcError as error:
            key = getattr(error, "key", "")
            failures[number] = f"{key}: {error}" if key else str(error)
    if not runs:
        raise MlmcError(f"Every point failed. At {_named(points[0])}: {failures[0]}")
    runs = _evened_out(runs, goals)
    blank = dict.fromkeys(value_rows(next(iter(runs.values())))[0]) | {"converged": False}
    rows, warnings = [], []
    for number, point in enumerate(points):
        keys = {key: _shown(text, case) for key, text in point.items()}
        found = value_rows(runs[number]) if number in runs else [blank]
        rows += [keys | row | {"failure": failures.get(number, "")} for row in found]
        notes = (
            [failures[number]]
            if number in failures
            else [
                *(w for w in runs[number].hierarchy.warnings if w not in case.warnings),
                *run_warnings(runs[number]),
            ]
        )
        warnings += [f"At {_named(point)}: {note}" for note in notes]
    converged = not failures and not any(run.failure for run in runs.values())
    return Findings({"sweep": rows}, warnings, converged, case.fastest)


def _named(point: Mapping[str, str]) -> str:
    return ", ".join(f"{key} = {text}" for key, text in point.items())


def _evened_out(runs: dict[int, SpecRun], goals: Mapping[int, Goal]) -> dict[int, SpecRun]:
    """Points with the same samples share their error, and so lie on a smooth curve."""
    settings = {
        (run.hierarchy.spec.seed, run.hierarchy.spec.levels.min, goals[n])
        for n, run in runs.items()
    }
    if len(settings) > 1:
        return runs  # a sweep over the settings is there to show how their samples differ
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
