"""A value and its derivatives, each to a share of its own size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.goals import Goal
from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.sampling.chunks import SHARED
from mlmc_cli.spec.schema import Spec
from mlmc_cli.statement.numbers import continuous_numbers
from mlmc_cli.studies.estimate import payoff_spread, run_to
from mlmc_cli.studies.findings import Findings, SdeSource, SpecSource, of_equation
from mlmc_cli.studies.greek_groups import shared_sources
from mlmc_cli.studies.values import SpecRun, run_warnings, value_rows, with_columns

_NEAR_ZERO = 0.05  # of the payoff's spread over a number's scale: a smaller row gets this one's eps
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
    return [start, 2 * start] * bool(start) + [[key] for key in keys if key not in start]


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
    floor = _NEAR_ZERO * section.rtol * payoff_spread(plain)
    value = run_to(
        plain,
        Goal(
            plain.hierarchy.spec.estimate.eps or _VALUE_SHARE * floor,
            _VALUE_SHARE * section.rtol * (not plain.hierarchy.spec.estimate.eps),
        ),
        "estimate",
    )
    derivatives, left_out = _derivatives(source, floor)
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


def _derivatives(
    source: SdeSource, floor: float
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
            rows[name] = own, Goal(floor / own.hierarchy.method.derivative.unit, section.rtol)
    source.progress.begin("derivatives")
    shared = shared_sources(rows)
    for name, (own, goal) in rows.items():
        source.progress.begin(f"derivative by {name}")
        with row(name):
            run = run_to(shared.get(name, own), goal, SHARED if name in shared else "estimate")
            if "rtol" not in section.model_fields_set and run.assessment.spent < _CHEAP:
                run = run_to(own, Goal(goal.eps / _FINER, goal.rtol / _FINER), "estimate")
            runs[name] = run
    return runs, left_out


def _unit(run: SpecRun) -> float | None:
    derivative = cast(Case[Spec], run.hierarchy).method.derivative
    return derivative.unit if derivative else None
