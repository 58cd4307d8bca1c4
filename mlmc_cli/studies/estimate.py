"""One value from the adaptive driver."""

import math

import numpy as np

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.pilot import pilot_counts
from mlmc_cli.driver.restarts import with_restarts
from mlmc_cli.errors import LimitError
from mlmc_cli.studies.findings import Findings, SpecSource, fastest, of_equation
from mlmc_cli.studies.statistics import needs_trials, solved
from mlmc_cli.studies.values import SpecRun, level_rows, run_warnings, value_rows

_DEFAULT_SHARE_OF_SPREAD = 5e-3
_DEFAULT_RTOL = 5e-3
_MOST_DEFAULT_WORK = 4e9  # as the pilot forecasts it


def _scouted(source: SpecSource) -> tuple[SpecSource, list[Tally]]:
    return with_restarts(source, lambda own, tallies, _: (own, tallies), "scale")


def _spread(source: SpecSource, tallies: list[Tally]) -> float:
    fine = tallies[-1].moments["fine"]
    spread, size = math.sqrt(fine.variance.max()), float(np.abs(fine.mean).max())
    return (
        spread
        if spread > 1e-12 * size
        else (size or source.hierarchy.unseen_size(False) or 1.0) / 10
    )


def payoff_spread(source: SpecSource) -> float:
    """Its standard deviation, or a stand-in where the pilot saw none."""
    return _spread(*_scouted(source))


def default_eps(source: SpecSource) -> float:
    """A power of ten that takes 40,000 to four million samples, or fewer if they are costly."""
    source, tallies = _scouted(source)
    power = math.floor(math.log10(_spread(source, tallies) * _DEFAULT_SHARE_OF_SPREAD))
    state = assess(source.hierarchy, tallies)
    root_work = np.sqrt(state.seen_variances.max(axis=1) * state.efforts).sum()  # at eps = 1
    affordable = root_work / math.sqrt(_MOST_DEFAULT_WORK)
    return float(f"1e{power + sum(10.0**each < affordable for each in (power, power + 1))}")


def goal_of(source: SpecSource) -> Goal:
    section = source.hierarchy.spec.estimate
    goal = Goal(section.eps or 0.0, section.rtol or 0.0, section.budget or 0.0)
    if any(goal):
        return goal
    eps = default_eps(source)
    # The rows of several statistics differ in their units, and a share suits them all.
    spreads = getattr(source.hierarchy.spec, "statistics", ["mean"]) != ["mean"]
    return Goal(eps, _DEFAULT_RTOL if spreads else 0.0)


def planned_estimate(source: SpecSource) -> None:
    source, budget = fastest(source), source.hierarchy.spec.estimate.budget
    least = sum(count * source.effort(level) for level, count in enumerate(pilot_counts(source)))
    if budget and budget < least:
        raise LimitError(
            f"A budget of {budget:g} is below the {least:.2g} that the first samples take. Raise "
            "it."
        )


def run_to(source: SpecSource, goal: Goal, purpose: str, later_work: float = 0.0) -> SpecRun:
    """An audited run, whose outputs are the rows that the spec asks for."""
    if isinstance(source.hierarchy, Case) and needs_trials(source.hierarchy, goal):
        return solved(of_equation(source, "A statistic"), goal, purpose)
    return drive(source, goal, purpose, later_work, audited=True)


def estimate(source: SpecSource) -> Findings:
    source = fastest(source)
    run = run_to(source, goal_of(source), "estimate")
    tables = {"estimate": value_rows(run), "estimate_levels": level_rows(run)}
    return Findings(tables, run_warnings(run), not run.failure, run.hierarchy)
