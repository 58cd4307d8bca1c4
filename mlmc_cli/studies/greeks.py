"""A value and its derivatives, each to a share of its own size."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, cast

import numpy as np
from pydantic import Field

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.chunks import SHARED
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.restarts.attempts import scouted
from mlmc_cli.errors import LimitError, MlmcError, SpecError
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.numbers import continuous_numbers
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.fields import Formula, OneOrMore, Positive, within
from mlmc_cli.studies.base import Results, SdeSource, SpecSource, Study, StudyOptions, of_equation
from mlmc_cli.studies.estimate import run_to
from mlmc_cli.studies.solving.slopes import NEAR_ZERO
from mlmc_cli.studies.solving.statistics import needs_trials
from mlmc_cli.studies.solving.tolerances import Estimate, Tolerance, largest_by_output, spreads
from mlmc_cli.studies.values import SpecRun, run_warnings, value_rows, with_columns
from mlmc_cli.transforms.statistics.linearised import Trial

_RARE, _ROUGH_RTOL = 100, 0.2  # a kurtosis, and the error with which such an output is measured
_VALUE_SHARE = 0.2  # of rtol, for the value itself
_CHEAP, _FINER = 1e6, 10  # by default, a row that took so little work gets one more digit
_STARTS = ("sde.x0", "sde.s0")


class Greeks(StudyOptions):
    """The value and its derivatives, for `mlmc greeks`."""

    by: (
        Annotated[
            OneOrMore[Annotated[OneOrMore[Formula], Field(max_length=2)]], Field(max_length=200)
        ]
        | None
    ) = None
    """An item for each row: a key, or two for a second derivative. By default every parameter and
    number of the model, the horizon, and twice by the start."""
    rtol: Annotated[Positive, within(1e-9, 1)] = 0.01
    """Each row's error, as a share of its size, or of a small typical size if it is near 0. By
    default, cheap rows get a tenth of this."""


def default_rows(case: Case[Statement]) -> list[list[str]]:
    spec, numbers = case.spec, continuous_numbers(case.spec)
    keys = [
        key
        for key in numbers
        if not key.startswith(("payoff.", "sde.drift", "sde.diffusion"))
        or (key.startswith("sde.") and any(numbers[key]))
    ]
    if case.problem.sde.noise.count < 2:
        keys = [key for key in keys if key != "sde.correlation"]
    starts = [key for key in keys if key in _STARTS or key.startswith("sde.state.")]
    named = getattr(spec.payoff, "underlying", None)
    start = [key for key in starts if key == f"sde.state.{named}"] or starts[:1]
    # Only a mean has a second derivative, and none under a rule that is held fixed.
    has_second = set(spec.statistics) == {"mean"} and not case.problem.functional.exercise
    by_start = [start, 2 * start] if has_second else [start]
    return by_start * bool(start) + [[key] for key in keys if key not in start]


def planned_greeks(source: SpecSource) -> None:
    case = of_equation(source, "A derivative").hierarchy
    for by in Greeks.of(case).by or ():
        try:
            case.by(by)
        except SpecError as error:
            raise SpecError(str(error), "greeks.by") from None


def greeks(given: SpecSource) -> Results:
    source = of_equation(given, "A derivative")
    section = Greeks.of(source.hierarchy)
    plain = source.of(source.hierarchy.by([]))
    floors = NEAR_ZERO * section.rtol * _typical_changes(plain)
    asked = Tolerance.of_outputs(_VALUE_SHARE * floors, _VALUE_SHARE * section.rtol)
    if eps := Estimate.of(plain.hierarchy).eps:
        asked = Tolerance(Goal(eps))
    value = run_to(plain, asked, "estimate")
    derivatives, left_out = _derivatives(source, floors)
    runs = {"value": value} | derivatives
    warnings = run_warnings(value)
    warnings += [f"The derivative by {by} is left out. {why}" for by, why in left_out.items()]
    warnings += [
        f"By {by}: not converged: {r.failure}" for by, r in derivatives.items() if r.failure
    ]
    rows = [
        with_columns(
            {"by": name} | row,
            {"differentiation": row.get("differentiation", ""), "scale": _unit(run)},
        )
        for name, run in runs.items()
        for row in value_rows(run)
    ]
    is_short = any(run.failure for run in runs.values()) or bool(section.by and left_out)
    return Results({"greeks": rows}, warnings, not is_short, value.hierarchy)


def _typical_changes(source: SdeSource) -> Array:
    """For each output, the size below which a change of its value counts as near 0.

    That is its standard deviation. Where rare outcomes carry it, it is what they add to the mean,
    which is far less, and 0 if none can be found.
    """
    own, pilot = scouted(source)
    changes, fine, case = spreads(own, pilot), pilot[-1].moments["fine"], own.hierarchy
    if case.problem.known_value is not None or case.deterministic:
        return changes
    kurtoses = -largest_by_output(own, -np.nan_to_num(fine.kurtosis, nan=np.inf))  # the least
    outputs = np.reshape(range(len(case.outputs)), (len(changes), -1))
    for number in np.flatnonzero(kurtoses > _RARE):
        outcomes, _ = case.outcomes(0, _RARE, source.backend)
        usual = np.median(outcomes, axis=1)
        trials = tuple(Trial("mean", 0.0, [int(n)], centre=usual[n]) for n in outputs[number])
        rare = source.of(case.with_trials(trials))
        run = drive(rare, Goal(rtol=_ROUGH_RTOL), "scale", audited=True, rough=True)
        if not run.failure and run.values.any():
            changes[number] = min(np.abs(run.values).max(), changes[number])
        elif run.failure and not fine.variance[outputs[number]].any() and not usual.any():
            changes[number] = 0.0
    return changes


def _derivatives(
    source: SdeSource, floors: Array
) -> tuple[dict[str, SpecRun], dict[str, MlmcError]]:
    """The runs, and why each other row has none. One that is named must at least be sound."""
    section = Greeks.of(source.hierarchy)
    rows, runs, left_out = {}, {}, {}

    @contextmanager
    def row(name: str) -> Iterator[None]:
        try:
            yield
        except MlmcError as error:
            if section.by and not isinstance(error, LimitError):
                raise
            left_out[name] = error

    for by in section.by or default_rows(source.hierarchy):
        with row(name := ", ".join(by)):
            own = source.of(source.hierarchy.by(by))
            assert own.hierarchy.method.derivative
            eps = floors / own.hierarchy.method.derivative.unit
            rows[name] = own, Tolerance.of_outputs(eps, section.rtol)
    source.progress.begin("derivatives")
    shared = shared_sources(rows)
    for name, (own, goal) in rows.items():
        source.progress.begin(f"derivative by {name}")
        with row(name):
            run = run_to(shared.get(name, own), goal, SHARED if name in shared else "estimate")
            if "rtol" not in section.model_fields_set and run.assessment.spent < _CHEAP:
                finer = run_to(own, goal.times(1 / _FINER), "estimate")
                run = run if finer.failure and not run.failure else finer  # nobody asked for it
            runs[name] = run
    return runs, left_out


def _unit(run: SpecRun) -> float | None:
    derivative = cast(Case[Statement], run.hierarchy).method.derivative
    return derivative.unit if derivative else None


_ROUGH = 8.0  # times the tolerance, for the run that forecasts a derivative's work
_WORTH_COMPILING = 2e8  # work: a group needs kernels of its own
_ALIKE = 4.0  # in work: one that needs less is cheaper alone than carried along
_MOST_TOGETHER = 8  # more make a stage too large for one loop
_FINEST_RTOL = 1e-5  # below this, the bias of a one-sided difference could count


def shared_sources(rows: Mapping[str, tuple[SdeSource, Tolerance]]) -> dict[str, SdeSource]:
    """For the first derivatives, by key, that gain from it. They must draw for `SHARED`."""
    able = {
        key: (source, tolerance.goal)
        for key, (source, tolerance) in rows.items()
        if source.hierarchy.method.can_share
        and not needs_trials(source.hierarchy, tolerance)
        and tolerance.goal.rtol >= _FINEST_RTOL
    }
    forecasts = {key: _forecast(*row) for key, row in able.items() if len(able) > 1}
    sources = {key: source for key, (source, _) in forecasts.items()}
    by_method: dict[str, dict[str, float]] = {}
    for key, (source, work) in forecasts.items():
        method = json.dumps(source.hierarchy.description | {"derivative": None})
        by_method.setdefault(method, {})[key] = work
    shared: dict[str, SdeSource] = {}
    for keys in (group for works in by_method.values() for group in groups(works)):
        joint = sources[keys[0]].of(sources[keys[0]].hierarchy.shared_by(keys))
        shared |= {key: sources[key].through(joint, output) for output, key in enumerate(keys)}
    return shared


def _forecast(source: SdeSource, goal: Goal) -> tuple[SdeSource, float]:
    """The source that a run would end on, and its work."""
    try:
        run = drive(source, Goal(_ROUGH * goal.eps, _ROUGH * goal.rtol), SHARED)
    except MlmcError:  # its own run will say why
        return source, 0.0
    return source.of(run.hierarchy), allocate(run.source, run.assessment, run.eps / _ROUGH).work


def groups(works: Mapping[str, float]) -> list[list[str]]:
    left, found = sorted(works, key=lambda key: -works[key]), []
    while left:
        group = [key for key in left[:_MOST_TOGETHER] if works[key] >= works[left[0]] / _ALIKE]
        if len(group) > 1 and sum(works[key] for key in group) >= _WORTH_COMPILING:
            # In the rows' order, so that another seed finds the same kernels.
            found.append([key for key in works if key in group])
        left = left[len(group) :]
    return found


STUDY = Study(Greeks, planned_greeks, greeks)
