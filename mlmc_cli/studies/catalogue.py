"""The studies by name."""

from collections.abc import Callable
from typing import NamedTuple

from mlmc_cli.driver.pilot import pilot_counts
from mlmc_cli.studies.check import check
from mlmc_cli.studies.complexity import complexity
from mlmc_cli.studies.convergence import convergence, planned_samples
from mlmc_cli.studies.estimate import estimate, planned_estimate
from mlmc_cli.studies.findings import Findings, SpecSource, fastest
from mlmc_cli.studies.greeks import greeks, planned_greeks
from mlmc_cli.studies.paths import paths, planned_level
from mlmc_cli.studies.sweep import planned_points, sweep
from mlmc_cli.studies.tau_sweep import planned_sweep, tau_sweep


class Study(NamedTuple):
    """What a command runs, and the section of a spec that asks for it."""

    run: Callable[[SpecSource], Findings]
    section: str  # of the spec
    plan: Callable[[SpecSource], object]  # refuses what is past a limit, before any work


STUDIES = {
    "estimate": Study(estimate, "estimate", planned_estimate),
    "convergence": Study(convergence, "convergence", planned_samples),
    "kurtosis": Study(convergence, "convergence", planned_samples),
    "complexity": Study(complexity, "complexity", pilot_counts),
    "tau_sweep": Study(tau_sweep, "tau_sweep", planned_sweep),
    "paths": Study(paths, "paths", planned_level),
    "greeks": Study(greeks, "greeks", planned_greeks),
    "sweep": Study(sweep, "sweep", planned_points),
    "check": Study(check, "expect", lambda source: pilot_counts(fastest(source))),
}
