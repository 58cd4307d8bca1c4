"""One value from the adaptive driver."""

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.pilot import pilot_counts
from mlmc_cli.errors import LimitError
from mlmc_cli.studies.findings import Findings, SpecSource, fastest, of_equation
from mlmc_cli.studies.slopes import slopes
from mlmc_cli.studies.statistics import needs_trials, solved
from mlmc_cli.studies.tolerances import Tolerance, tolerance_of
from mlmc_cli.studies.values import SpecRun, level_rows, run_warnings, value_rows


def planned_estimate(source: SpecSource) -> None:
    source, budget = fastest(source), source.hierarchy.spec.estimate.budget
    least = sum(count * source.effort(level) for level, count in enumerate(pilot_counts(source)))
    if budget and budget < least:
        raise LimitError(
            f"A budget of {budget:g} is below the {least:.2g} that the first samples take. Raise "
            "it."
        )


def run_to(
    source: SpecSource, tolerance: Tolerance, purpose: str, later_work: float = 0.0
) -> SpecRun:
    """An audited run, whose outputs are the rows that the spec asks for."""
    case = source.hierarchy
    if isinstance(case, Case) and needs_trials(case, tolerance):
        study = slopes if case.method.derivative else solved
        return study(of_equation(source, "A statistic"), tolerance, purpose)
    return drive(source, tolerance.goal, purpose, later_work, audited=True)


def estimate(source: SpecSource) -> Findings:
    source = fastest(source)
    run = run_to(source, tolerance_of(source), "estimate")
    tables = {"estimate": value_rows(run), "estimate_levels": level_rows(run)}
    return Findings(tables, run_warnings(run), not run.failure, run.hierarchy)
