"""Tables for people to read, on the console or in a report."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mlmc_cli.output.results import Outcome
from mlmc_cli.output.tables import shown
from mlmc_cli.rows import Row


class Summary(NamedTuple):
    header: list[str]
    cells: list[list[str]]
    note: str = ""


def plus_minus(value: float | None, error: float | None) -> str:
    """A value to the second digit of its error."""
    if value is None:
        return "not measured"
    return f"{to_precision(value, error)} ± {error:.2g}" if error is not None else shown(value)


def to_precision(value: float | None, error: float | None) -> str:
    if not value or not error:
        return shown(value, 10)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 1), 16)}g}".replace(".e", "e").rstrip(".")


def span(levels: str) -> str:
    """`4 5 6` as `4–6`."""
    numbers = levels.split()
    unbroken = len(numbers) > 2 and int(numbers[-1]) - int(numbers[0]) == len(numbers) - 1
    return f"{numbers[0]}–{numbers[-1]}" if unbroken else ", ".join(numbers)


def method_of(spec: Mapping[str, Any]) -> str:
    levels = spec["levels"]
    grid = f"h0 {levels['h0']:g}, refinement {levels['refinement']}"
    if "derivative" in spec:
        grid += (
            ", differences on shared random numbers" if "bump" in spec else ", pathwise derivative"
        )
    estimator = spec["estimator"]["type"] + " (smooth)" * bool(spec["estimator"].get("smooth"))
    return (
        f"scheme {spec['scheme']}, estimator {estimator}, sampling "
        f"{spec.get('sampling', 'random')}, {grid}"
    )


def complexity_of(row: Row) -> str:
    logs = row["log_power_theory"]
    return f"ε^-{row['power_theory']:.3g}" + f" |log ε|^{logs}" * bool(logs)


def summaries(outcome: Outcome, label: str) -> Iterator[Summary]:
    for name, all_rows in outcome.tables.items():
        rows = [row for row in all_rows if row["label"] == label]
        if rows and name in _SUMMARIES:
            yield _SUMMARIES[name](rows)


def _picked(rows: list[Row], columns: str, note: str = "", digits: int = 4) -> Summary:
    names = columns.split()
    cells = [[shown(row.get(name), digits) for name in names] for row in rows]
    return Summary([name.replace("_", " ") for name in names], cells, note)


def _estimate(rows: list[Row]) -> Summary:
    at = ["at"] * (rows[0].get("at") is not None)
    cells = [
        [
            *(shown(row[name], 6) for name in at),
            to_precision(row["value"], row["rmse"]),
            " to ".join(
                to_precision(row[f"interval_{end}"], row["rmse"]) for end in ("low", "high")
            ),
            *(shown(row[name], 2) for name in ("rmse", "standard_error", "bias")),
        ]
        for row in rows
    ]
    first = rows[0]
    verdict = "Converged" if all(row["converged"] for row in rows) else "NOT converged"
    effort = f"levels 0 to {first['max_level']}, work {shown(first['work'], 3)}"
    note = f"{verdict} for eps {first['eps']:g}: {effort}."
    return Summary([*at, "value", "95% interval", "rmse", "std. error", "bias"], cells, note)


def _convergence(rows: list[Row]) -> Summary:
    table = _picked(rows, "level samples mean variance kurtosis consistency work", digits=3)
    for cells, row in zip(table.cells, rows, strict=True):
        cells[2], cells[5] = (
            f"{row['mean']:.4g} ± {row['mean_se']:.1g}",
            f"{row['consistency']:.2f}",
        )
    return table._replace(
        header=[h.replace("consistency", "check") for h in table.header],
        note="check: consistency between levels, which should stay below 1.",
    )


def _rates(rows: list[Row]) -> Summary:
    (row,) = rows
    meanings = {"alpha": "mean ~ h^α", "beta": "variance ~ h^β", "gamma": "work ~ h^-γ"}
    cells = [
        [
            meaning,
            plus_minus(row[r], row[f"{r}_se"]),
            shown(row[f"{r}_theory"]),
            span(row[f"{r}_levels"]),
        ]
        for r, meaning in meanings.items()
    ]
    return Summary(["rate", "fitted", "theory", "levels fitted"], cells)


def _kurtosis(rows: list[Row]) -> Summary:
    row = rows[0]
    note = f"kurtosis ~ h^-g with g = {plus_minus(row['growth'], row['growth_se'])}"
    note += f" on levels {span(row['growth_levels'])}" * bool(row["growth_levels"])
    note += f"; theory {shown(row['growth_theory'])}" * (row["growth_theory"] is not None)
    return _picked(rows, "level h samples kurtosis", note + ".")


def _complexity(rows: list[Row]) -> Summary:
    cells = [
        [
            shown(row["eps"]),
            plus_minus(row["value"], row["rmse"]) + " (not converged)" * (not row["converged"]),
            *(shown(each, 3) for each in (row["max_level"], row["work"])),
            *(shown(each, 4) for each in (row["eps"] ** 2 * row["work"], row["savings"])),
        ]
        for row in rows
        if row["repeat"] < 3
    ]
    note = f"Theory: work ~ {complexity_of(rows[0])}. The saving is over single-level Monte Carlo."
    note += " The CSV has all repeats." * (len(cells) < len(rows))
    return Summary(["eps", "value ± rmse", "levels", "work", "ε² × work", "saving"], cells, note)


def _tau_sweep(rows: list[Row]) -> Summary:
    row = rows[-1]
    note = f"Level {row['level']}: value ~ τ^-p with p = {plus_minus(row['p'], row['p_se'])}"
    note += f"; theory {shown(row['p_theory'])}" * (row["p_theory"] is not None)
    if row["level"] != rows[0]["level"]:
        note += (
            f". Across levels: value ~ h^βc with βc = {plus_minus(row['beta_c'], row['beta_c_se'])}"
        )
        note += f"; theory {shown(row['beta_c_theory'])}" * (row["beta_c_theory"] is not None)
    return _picked(rows, "level tau value value_se fitted", note + ".")


def _paths(rows: list[Row]) -> Summary:
    cells = []
    for path in dict.fromkeys(row["path"] for row in rows):
        own = [row for row in rows if row["path"] == path]
        branches = {row["branch"] for row in own}
        leaves = branches - {row["parent"] for row in own}
        counts = own[0]["level"], len(own) - len(branches), len(leaves), max(r["time"] for r in own)
        cells.append([path, *map(shown, counts)])
    return Summary(["path", "level", "steps", "leaves", "last time"], cells)


def _check(rows: list[Row]) -> Summary:
    table = _picked(rows, "check measured low high", digits=6)
    cells = [
        [*c, "pass" if row["passed"] else "FAIL"] for c, row in zip(table.cells, rows, strict=True)
    ]
    return Summary([*table.header, "verdict"], cells)


_SUMMARIES = {
    "estimate": _estimate,
    "convergence": _convergence,
    "rates": _rates,
    "kurtosis": _kurtosis,
    "complexity": _complexity,
    "tau_sweep": _tau_sweep,
    "paths": _paths,
    "check": _check,
}
