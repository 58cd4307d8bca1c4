"""A case's results against its `expect` section."""

import math
from collections.abc import Callable, Iterator

from mlmc_cli.driver.restarts.attempts import pilot_counts
from mlmc_cli.errors import SpecError
from mlmc_cli.rows import Row, Tables
from mlmc_cli.studies.base import Results, SpecSource, Study, fastest
from mlmc_cli.studies.complexity import complexity
from mlmc_cli.studies.convergence import convergence
from mlmc_cli.studies.estimate import estimate
from mlmc_cli.studies.exercise.bounds import with_a_rule
from mlmc_cli.studies.expect import Expect
from mlmc_cli.studies.fit import fit
from mlmc_cli.studies.sweep import planned_points, sweep
from mlmc_cli.studies.tau_sweep import tau_sweep

_Study = Callable[[SpecSource], Results]


def _largest_kurtosis(tables: Tables) -> float:
    values = [row["kurtosis"] for row in tables["kurtosis"][1:]]
    return max((value for value in values if not math.isnan(value)), default=math.nan)


def _savings(tables: Tables) -> float:
    tightest = min(row["eps"] for row in tables["complexity"])
    rows = [row for row in tables["complexity"] if row["eps"] == tightest]
    return sum(row["savings"] or math.nan for row in rows) / len(rows)


_BANDS: dict[str, tuple[_Study, Callable[[Tables], float]]] = {
    "alpha": (convergence, lambda tables: tables["rates"][0]["alpha"]),
    "beta": (convergence, lambda tables: tables["rates"][0]["beta"]),
    "gamma": (convergence, lambda tables: tables["rates"][0]["gamma"]),
    "strong_order": (convergence, lambda tables: tables["rates"][0]["strong_order"]),
    "kurtosis": (convergence, _largest_kurtosis),
    "kurtosis_growth": (convergence, lambda tables: tables["kurtosis"][0]["growth"]),
    "p": (tau_sweep, lambda tables: tables["tau_sweep"][0]["p"]),
    "beta_c": (tau_sweep, lambda tables: tables["tau_sweep"][0]["beta_c"]),
    "savings": (complexity, _savings),
    "work": (estimate, lambda tables: tables["estimate"][0]["work"]),
}


def check(source: SpecSource) -> Results:
    """Runs the studies that the expectations need."""
    expect, done = Expect.of(source.hierarchy), dict[_Study, Results]()

    def tables_of(study: _Study) -> Tables:
        if study not in done:
            is_of_levels = study in (convergence, complexity, tau_sweep)
            done[study] = study(with_a_rule(source) if is_of_levels else source)
        return done[study].tables

    rows: list[Row] = []
    if expect.value:
        rows += _values("value", expect.value, tables_of(estimate)["estimate"], expect.tolerance)
    if expect.sweep:
        planned_points(source)
        rows += _values("sweep", expect.sweep, tables_of(sweep)["sweep"], expect.tolerance)
    if expect.fit:
        rows += _values("fit", expect.fit, tables_of(fit)["fit"], expect.tolerance)
    for name, (study, measure) in _BANDS.items():
        if band := getattr(expect, name):
            rows.append(_verdict(name, measure(tables_of(study)), *band))
    if convergence in done:
        worst = max(row["consistency"] for row in tables_of(convergence)["convergence"])
        rows.append(_verdict("consistency", worst, 0.0, 1.0))
    warnings = [text for results in done.values() for text in results.warnings]
    used = next((done[study].case for study in (estimate, fit) if study in done), None)
    return Results({"check": rows}, warnings, case=used)


def _values(key: str, rights: list[float], found: list[Row], tolerance: float) -> Iterator[Row]:
    if len(rights) != len(found):
        raise SpecError(f"expect.{key}: Give {len(found)} values, one for each that is estimated.")
    for number, (right, row) in enumerate(zip(rights, found, strict=True), 1):
        name = _name_of(row) + f" in row {number} of the sweep" * (key == "sweep")
        if row["value"] is None:
            raise SpecError(f"The {name} failed: {row['failure']}")
        reach = 3 * row["eps"] + tolerance
        yield _verdict(name, row["value"], right - reach, right + reach)
    if not all(row["converged"] for row in found):
        worst = max(found, key=lambda row: row["rmse"] / (row["eps"] or 1))
        yield _verdict("rmse", worst["rmse"], 0.0, worst["eps"]) | {"passed": False}


def _name_of(row: Row) -> str:
    name = " of ".join(row[key] for key in ("key", "statistic", "output") if key in row) or "value"
    return name + "".join(f" at {row[key]}" for key in ("at", "time") if key in row)


def _verdict(name: str, measured: float, low: float, high: float) -> Row:
    passed = bool(low <= measured <= high)
    return {"check": name, "measured": measured, "low": low, "high": high, "passed": passed}


STUDY = Study(Expect, lambda source: pilot_counts(fastest(source)), check, sets_effort=False)
