"""One value from the adaptive driver."""

from functools import partial

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.restarts.attempts import pilot_counts
from mlmc_cli.errors import LimitError
from mlmc_cli.hierarchies.exercise.region import stopping_region
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.studies.base import Results, SpecSource, Study, fastest, of_equation
from mlmc_cli.studies.exercise.bounds import between_bounds, needs_a_rule
from mlmc_cli.studies.solving.slopes import slopes
from mlmc_cli.studies.solving.statistics import needs_trials, rows_of, solved
from mlmc_cli.studies.solving.tolerances import Estimate, Tolerance, tolerance_of
from mlmc_cli.studies.values import SpecRun, level_rows, run_warnings, value_rows


def planned_estimate(source: SpecSource) -> None:
    source, budget = fastest(source), Estimate.of(source.hierarchy).budget
    if isinstance(case := source.hierarchy, Case) and case.problem.functional.whole:
        case.with_trials(rows_of(case))  # which refuses what statistics cannot be combined with
    least = sum(count * source.effort(level) for level, count in enumerate(pilot_counts(source)))
    if budget and budget < least:
        raise LimitError(
            f"A budget of {budget:g} is below the {least:.2g} that the first samples take. Raise "
            "it."
        )


def run_to(source: SpecSource, tolerance: Tolerance, purpose: str) -> SpecRun:
    """An audited run, whose outputs are the rows that the spec asks for."""
    case = source.hierarchy
    if needs_a_rule(case):
        return between_bounds(source, tolerance, partial(run_to, purpose=purpose))
    if tolerance.goal.rtol and not case.knows_its_outputs:  # each has a tolerance of its own
        source.draw([Chunk(purpose, 0, 0, 2)])
    if needs_trials(case, tolerance):
        if isinstance(case, Case) and case.method.derivative:
            return slopes(of_equation(source, "A derivative"), tolerance, purpose)
        return solved(source, tolerance, purpose)
    return drive(source, tolerance.goal, purpose, audited=True)


def estimate(source: SpecSource) -> Results:
    source = fastest(source)
    run = run_to(source, tolerance_of(source), "estimate")
    tables = {"estimate": value_rows(run), "estimate_levels": level_rows(run)}
    findings = {}
    if isinstance(case := run.hierarchy, Case) and case.method.rule:
        tables["exercise"] = stopping_region(case, source.backend)
        findings["rule"] = case.method.rule.as_entries()
    return Results(tables, run_warnings(run), not run.failure, run.hierarchy, findings)


STUDY = Study(Estimate, planned_estimate, estimate)
