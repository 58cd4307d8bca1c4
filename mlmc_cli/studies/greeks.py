"""A value and its derivatives, each to a share of its own size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.moments import Array
from mlmc_cli.driver.restarts import scouted
from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.sampling.chunks import SHARED
from mlmc_cli.spec.schema import Spec
from mlmc_cli.statement.numbers import continuous_numbers
from mlmc_cli.statistics.linearised import Trial
from mlmc_cli.studies.estimate import run_to
from mlmc_cli.studies.findings import Findings, SdeSource, SpecSource, of_equation
from mlmc_cli.studies.greek_groups import shared_sources
from mlmc_cli.studies.slopes import NEAR_ZERO
from mlmc_cli.studies.tolerances import Tolerance, largest_by_output, spreads
from mlmc_cli.studies.values import SpecRun, run_warnings, value_rows, with_columns

_RARE, _ROUGH_RTOL = 100, 0.2  # a kurtosis, and the error with which such an output is measured
_VALUE_SHARE = 0.2  # of rtol, for the value itself
_CHEAP, _FINER = 1e6, 10  # by default, a row that took so little work gets one more digit
_STARTS = ("sde.x0", "sde.s0")


def default_rows(case: Case[Spec]) -> list[list[str]]:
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
    # Of the statistics, only a mean has a second derivative.
    by_start = [start, 2 * start] if set(spec.statistics) == {"mean"} else [start]
    return by_start * bool(start) + [[key] for key in keys if key not in start]


def planned_greeks(source: SpecSource) -> None:
    case = of_equation(source, "A derivative").hierarchy
    for by in case.spec.greeks.by or ():
        try:
            case.by(by)
        except SpecError as error:
            raise SpecError(str(error), "greeks.by") from None


def greeks(given: SpecSource) -> Findings:
    source = of_equation(given, "A derivative")
    section = source.hierarchy.spec.greeks
    plain = source.of(source.hierarchy.by([]).fastest)
    floors = NEAR_ZERO * section.rtol * _typical_changes(plain)
    asked = Tolerance.of_outputs(_VALUE_SHARE * floors, _VALUE_SHARE * section.rtol)
    if eps := plain.hierarchy.spec.estimate.eps:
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
    return Findings(
        {"greeks": rows}, warnings, not any(run.failure for run in runs.values()), value.hierarchy
    )


def _typical_changes(source: SdeSource) -> Array:
    """For each output, the size below which a change of its value counts as near 0.

    That is its standard deviation. Where rare outcomes carry it, it is what they add to the mean,
    which is far less, and 0 if none can be found.
    """
    own, pilot = scouted(source, "scale")
    changes, fine, case = spreads(own, pilot), pilot[-1].moments["fine"], own.hierarchy
    if case.problem.known_value is not None or case.deterministic:
        return changes
    kurtoses = -largest_by_output(own, -np.nan_to_num(fine.kurtosis, nan=np.inf))  # the least
    outputs = np.reshape(range(len(case.outputs)), (len(changes), -1))
    for number in np.flatnonzero(kurtoses > _RARE):
        outcomes, _ = case.outcomes(0, _RARE, source.backend)
        usual = np.median(outcomes, axis=1)
        trials = tuple(Trial("mean", 0.0, [int(n)], centre=usual[n]) for n in outputs[number])
        rare = source.of(case.with_method(trials=trials))
        run = drive(rare, Goal(rtol=_ROUGH_RTOL), "scale", audited=True, rough=True)
        if not run.failure and run.values.any():
            changes[number] = min(np.abs(run.values).max(), changes[number])
        elif run.failure and not fine.variance[outputs[number]].any() and not usual.any():
            changes[number] = 0.0
    return changes


def _derivatives(
    source: SdeSource, floors: Array
) -> tuple[dict[str, SpecRun], dict[str, MlmcError]]:
    """The runs, and why each other row that was not asked for by name has none."""
    section = source.hierarchy.spec.greeks
    rows, runs, left_out = {}, {}, {}

    @contextmanager
    def row(name: str) -> Iterator[None]:
        try:
            yield
        except MlmcError as error:
            if section.by:
                raise
            left_out[name] = error

    for by in section.by or default_rows(source.hierarchy):
        with row(name := ", ".join(by)):
            own = source.of(source.hierarchy.by(by).fastest)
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
                run = run_to(own, goal.times(1 / _FINER), "estimate")
            runs[name] = run
    return runs, left_out


def _unit(run: SpecRun) -> float | None:
    derivative = cast(Case[Spec], run.hierarchy).method.derivative
    return derivative.unit if derivative else None
