"""A value and its derivatives, each to a share of its own size."""

from typing import Any

from mlmc_cli.choice.case import Case
from mlmc_cli.choice.numbers import continuous_numbers
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import drive
from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.spec.cases import SpecCase
from mlmc_cli.studies.estimate import payoff_spread
from mlmc_cli.studies.findings import Findings, SpecSource
from mlmc_cli.studies.values import SpecRun, run_warnings, value_rows

_NEAR_ZERO = 0.05  # of the payoff's spread over a number's scale: a smaller row gets this one's eps
_VALUE_SHARE = 0.2  # of rtol, for the value itself
_CHEAP, _FINER = 1e6, 10  # by default, a row that took so little work gets one more digit
_STARTS = ("sde.x0", "sde.s0")


def default_rows(case: SpecCase) -> list[list[str]]:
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


def _differentiated(case: SpecCase, by: list[str]) -> SpecCase:
    def change(entries: dict[str, Any]) -> None:
        entries["derivative"] = by or None

    return Case.of(case.spec.rewritten(change))


def planned_greeks(source: SpecSource) -> None:
    for by in source.case.spec.greeks.by or ():
        try:
            _differentiated(source.case, by)
        except SpecError as error:
            raise SpecError(str(error), "greeks.by") from None


def greeks(source: SpecSource) -> Findings:
    section = source.case.spec.greeks
    plain = source.of(_differentiated(source.case, [])).fastest
    floor = _NEAR_ZERO * section.rtol * payoff_spread(plain)
    value = drive(
        plain,
        Goal(
            plain.case.spec.estimate.eps or _VALUE_SHARE * floor,
            _VALUE_SHARE * section.rtol * (not plain.case.spec.estimate.eps),
        ),
        "estimate",
    )
    runs, warnings = {"value": value}, run_warnings(value)
    for by in section.by or default_rows(source.case):
        name = ", ".join(by)
        source.progress.begin(f"derivative by {name}")
        try:
            own = source.of(_differentiated(source.case, by)).fastest
            assert own.case.method.derivative
            goal = Goal(floor / own.case.method.derivative.unit, section.rtol)
            runs[name] = drive(own, goal, "estimate")
            if "rtol" not in section.model_fields_set and runs[name].assessment.spent < _CHEAP:
                runs[name] = drive(own, Goal(goal.eps / _FINER, goal.rtol / _FINER), "estimate")
        except MlmcError as error:
            if section.by:
                raise
            warnings.append(f"The derivative by {name} is left out. {error}")
        else:
            warnings += [f"By {name}: not converged: {runs[name].doubt}"] * bool(runs[name].doubt)
    rows = [
        {"by": name}
        | row
        | {"differentiation": row.get("differentiation", ""), "scale": _unit(run)}
        for name, run in runs.items()
        for row in value_rows(run)
    ]
    return Findings(
        {"greeks": rows}, warnings, not any(run.doubt for run in runs.values()), value.case
    )


def _unit(run: SpecRun) -> float | None:
    derivative = run.case.method.derivative
    return derivative.unit if derivative else None
