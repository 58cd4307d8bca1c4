"""Tables for people to read, on the console or in a report."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from statistics import fmean
from typing import Any, NamedTuple

from mlmc_cli.output.results import Outcome
from mlmc_cli.output.tables import columns_of, in_one_format, plus_minus, shown, to_error
from mlmc_cli.rows import Row
from mlmc_cli.studies.paths import are_many
from mlmc_cli.studies.repeats import by_tolerance, summed_up

_MOST_ROWS, _MOST_VALUES, _MOST_RESIDUALS = 60, 1000, 20
_GREEKS = {
    "sde.x0": "delta",
    "sde.x0, sde.x0": "gamma",
    "sde.sigma": "vega",
    "sde.x0, sde.sigma": "vanna",
    "sde.sigma, sde.x0": "vanna",
    "sde.sigma, sde.sigma": "volga",
    "parameters.r": "rho",
    "horizon": "-theta",
}


class Summary(NamedTuple):
    """A table for the screen, with a note below it."""

    header: list[str]
    cells: list[list[str]]
    note: str = ""


def span(levels: str) -> str:
    """`4 5 6` as `4–6`."""
    numbers = levels.split()
    unbroken = len(numbers) > 2 and int(numbers[-1]) - int(numbers[0]) == len(numbers) - 1
    return f"{numbers[0]}–{numbers[-1]}" if unbroken else ", ".join(numbers)


def method_of(spec: Mapping[str, Any], rows: Iterable[Row] = ()) -> str:
    """The method in one line, from a resolved spec and the rows that it gave."""
    levels = spec["levels"]
    grid = f"h0 {levels['h0']:g}, refinement {levels['refinement']}"
    if any(row.get("importance") and row["label"] == spec.get("label") for row in rows):
        grid += ", importance sampling"
    if "derivative" in spec:
        grid += (
            ", differences on shared random numbers" if "bump" in spec else ", pathwise derivative"
        )
    if "sampler" in spec:
        return f"form {spec['sampler']['form']}, sampling {spec['sampling']}, {grid}"
    entries = dict(spec["scheme"]) if isinstance(spec["scheme"], dict) else {"type": spec["scheme"]}
    scheme = entries.pop("type") + (" (tamed)" if spec.get("tamed") else "")
    scheme += "".join(f", {key} {shown(value, 6)}" for key, value in entries.items())
    estimator = spec["estimator"]["type"] + " (smooth)" * bool(spec["estimator"].get("smooth"))
    return (
        f"scheme {scheme}, estimator {estimator}, sampling {spec.get('sampling', 'random')}, {grid}"
    )


def complexity_of(row: Row) -> str:
    if row["power_theory"] is None:
        return "unknown without the rates"
    logs = row["log_power_theory"]
    return f"ε^-{row['power_theory']:.3g}" + f" |log ε|^{logs}" * bool(logs)


def summaries(outcome: Outcome, label: str) -> list[Summary]:
    return [summary for _, summary in summaries_by_table(outcome, label)]


def summaries_by_table(outcome: Outcome, label: str) -> Iterator[tuple[str, Summary]]:
    spec = next((spec for spec in outcome.specs if spec["label"] == label), {})
    for name, all_rows in outcome.tables.items():
        rows = [row for row in all_rows if row["label"] == label]
        if rows and name == "greeks":
            yield name, _greeks(rows, spec)
        elif rows and name in _SUMMARIES:
            yield name, _SUMMARIES[name](rows)
        elif rows and name == outcome.study:  # a study with no summary of its own
            yield name, _picked(rows[:_MOST_ROWS], " ".join(columns_of(rows)[1:]))


def _by_row(columns: Iterable[list[str]]) -> list[list[str]]:
    return [list(cells) for cells in zip(*columns, strict=True)]


def _picked(rows: list[Row], columns: str, note: str = "", digits: int = 4) -> Summary:
    names = columns.split()
    cells = _by_row(in_one_format([row.get(name) for row in rows], digits) for name in names)
    return Summary([name.replace("_", " ") for name in names], cells, note)


def _with_interval(row: Row, written: Callable[[float | None], str]) -> list[str]:
    interval = " to ".join(written(row[f"interval_{end}"]) for end in ("low", "high"))
    return [
        written(row["value"]),
        interval if row["value"] is not None else "failed",
        written(row["rmse"]),
    ]


def _format_for(rows: list[Row]) -> Callable[[float | None], str]:
    found = [row for row in rows if row["value"] is not None]
    error = max((row["rmse"] or 0 for row in found), default=0)
    return to_error(error, max((abs(row["value"]) for row in found), default=0))


def _verdict(rows: list[Row]) -> str:
    return "Converged" if all(row["converged"] for row in rows) else "NOT converged"


def row_keys(row: Row) -> list[str]:
    """The columns that say which of a run's results a row is."""
    return [key for key in ("output", "statistic", "at", "time") if row.get(key) not in (None, "")]


def _curve_of(row: Row) -> tuple[Any, Any]:
    return row.get("output"), row.get("statistic")


def _estimate(rows: list[Row]) -> Summary:
    at, first = row_keys(rows[0]), rows[0]
    groups = {key: list(own) for key, own in groupby(rows, _curve_of)}
    formats = {key: _format_for(own) for key, own in groups.items()}
    cells = [
        [
            *(shown(row[name], 6) for name in at),
            *_with_interval(row, written),
            written(row["standard_error"]),
            written(row["bias"]),
        ]
        for row in rows[:_MOST_VALUES]
        for written in [formats[_curve_of(row)]]
    ]
    effort = f"levels 0 to {first['max_level']}, work {shown(first['work'], 3)}"
    tolerances = sorted({row["eps"] for row in rows})
    eps = " to ".join(dict.fromkeys(shown(each, 3) for each in (tolerances[0], tolerances[-1])))
    note = f"{_verdict(rows)} for eps {eps}: {effort}."
    header = [*at, "value", "95% interval", "rmse", "std. error", "bias"]
    if len(rows) > _MOST_VALUES:
        note += f" The CSV has all {len(rows):,} rows."
    for row in (row for row in rows if row.get("lower") is not None):
        lower, upper = map(formats[_curve_of(row)], (row["lower"], row["upper"]))
        note += f" The rule is worth {lower}, and the dual bound is {upper}."
    if first.get("capped"):
        note += f" {first['capped']:.1%} of the paths reach the horizon."
    return _with_verdicts(Summary(header, cells, note), rows)


def _with_verdicts(summary: Summary, rows: list[Row]) -> Summary:
    """The table with a column that marks the rows that have not converged, if others have."""
    if len({bool(row["converged"]) for row in rows}) == 1:
        return summary
    marks = ("yes" if row["converged"] else "NO" for row in rows)
    cells = [[*own, mark] for own, mark in zip(summary.cells, marks, strict=False)]
    return Summary([*summary.header, "converged"], cells, summary.note)


def swept_keys(row: Row) -> list[str]:
    names = list(row)
    return names[1 : names.index("value")] + row_keys(row)


def _sweep(rows: list[Row]) -> Summary:
    keys = swept_keys(rows[0])
    formats = {
        curve: _format_for([row for row in rows if _curve_of(row) == curve])
        for curve in set(map(_curve_of, rows[:_MOST_ROWS]))
    }
    cells = [
        [*(shown(row[key], 6) for key in keys), *_with_interval(row, formats[_curve_of(row)])]
        for row in rows[:_MOST_ROWS]
    ]
    missed = sum(not row["converged"] for row in rows)
    note = f"{_verdict(rows)}: {missed or len(rows)} of {len(rows)} values."
    note += " The CSV has them all." * (len(rows) > _MOST_ROWS)
    return _with_verdicts(Summary([*keys, "value", "95% interval", "rmse"], cells, note), rows)


def usual_name(by: str, spec: Mapping[str, Any]) -> str:
    """The Greek, for an option on a price."""
    priced = spec.get("sde", {}).get("model") in ("gbm", "heston") or "strike" in spec.get(
        "payoff", {}
    )
    start = by.replace("sde.s0", "sde.x0")
    if len(state := spec.get("sde", {}).get("state", ())) == 1:
        start = start.replace(f"sde.state.{next(iter(state))}", "sde.x0")
    name = _GREEKS.get(start, "") if priced else ""
    return "rate rho" if name == "rho" and "rho" in spec["sde"] else name


def _greeks(rows: list[Row], spec: Mapping[str, Any]) -> Summary:
    at = row_keys(rows[0])
    cells = [
        [
            usual_name(row["by"], spec),
            row["by"],
            *(shown(row[name], 6) for name in at),
            *_with_interval(row, _format_for([row])),
            row["differentiation"],
        ]
        for row in rows
    ]
    note = f"{_verdict(rows)}. Each row holds all other entries of the spec fixed."
    header = ["", "by", *at, "value", "95% interval", "rmse", "method"]
    return _with_verdicts(Summary(header, cells, note), rows)


def _fit(rows: list[Row]) -> Summary:
    cells = []
    for row in rows:
        written = _format_for([row | {"rmse": row["rmse"] or row["eps"]}])
        found = _with_interval(row, written) if row["rmse"] is not None else []
        found = found or [shown(row["value"], 4), "unknown", ""]
        bound = "at a bound" if row["at_bound"] else ""
        cells.append([row["key"], shown(row["start"], 6), *found, shown(row["data_sd"], 2), bound])
    note = (
        f"{_verdict(rows)}: work {shown(rows[0]['work'], 3)}. The interval and the rmse are the "
        "simulation's, and data sd is what the data's own scatter adds."
    )
    return Summary(["key", "start", "value", "95% interval", "rmse", "data sd", ""], cells, note)


def _fit_residuals(rows: list[Row]) -> Summary:
    names = list(rows[0])
    columns = [*names[1 : names.index("value")], "value", "model", "residual"]
    first = rows[:_MOST_RESIDUALS]
    cells = _by_row(in_one_format([row[name] for row in first], 5) for name in columns)
    note = f"The CSV has all {len(rows):,} rows." * (len(rows) > len(first))
    return Summary([*columns[:-3], "data", "model", "residual"], cells, note)


def _points(rows: list[Row]) -> Summary:
    finest = {row["level"]: row for row in rows}.values()
    gains = [
        row | {"gain": row["random_variance_of_mean"] / (row["variance_of_mean"] or math.inf)}
        for row in finest
    ]
    return _picked(
        gains, "level points variance_of_mean gain", "gain: over as many pseudo-random samples.", 3
    )


def _convergence(rows: list[Row]) -> Summary:
    table = _picked(rows, "level samples mean variance kurtosis consistency work", digits=3)
    for cells, row in zip(table.cells, rows, strict=True):
        cells[2], cells[5] = (
            plus_minus(row["mean"], row["mean_se"]),
            f"{row['consistency']:.2f}",
        )
    return table._replace(
        header=[h.replace("consistency", "check") for h in table.header],
        note="check: consistency between levels, which should stay below 1.",
    )


def _rates(rows: list[Row]) -> Summary:
    (row,) = rows
    meanings = {"alpha": "mean ~ h^α", "beta": "variance ~ h^β", "gamma": "work ~ h^-γ"}
    if row.get("strong_order") is not None:
        meanings["strong_order"] = "strong error ~ h^q"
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
    table = _picked(rows, "level h samples kurtosis", note + ".")
    for cells, own in zip(table.cells, rows, strict=True):
        if own.get("kurtosis_se") is not None:
            cells[-1] = plus_minus(own["kurtosis"], own["kurtosis_se"])
    return table


def _complexity(rows: list[Row]) -> Summary:
    """A line for each eps, with means over its repeats."""
    groups = list(by_tolerance(rows).values())
    sums = list(map(summed_up, groups))

    def means(name: str) -> list[str]:
        return in_one_format([fmean(run[name] or 0 for run in runs) for runs in groups])

    def with_errors(name: str) -> list[str]:
        return [plus_minus(row[name], row[f"{name}_se"]) for row in sums]

    columns = {"eps": in_one_format([row["eps"] for row in sums], 2)}
    if repeated := sums[0]["repeats"] > 1:
        columns["value"] = [
            _format_for(runs)(fmean(run["value"] for run in runs)) for runs in groups
        ]
    else:
        columns["value ± rmse"] = [plus_minus(run["value"], run["rmse"]) for run in rows]
    columns["finest level"] = means("max_level")
    columns["work"] = with_errors("work") if repeated else means("work")
    columns["ε² × work"] = in_one_format([row["eps"] ** 2 * row["work"] for row in sums])
    columns["saving"] = means("savings")
    if rows[0].get("savings_over_random"):
        columns["over random"] = means("savings_over_random")
    if "true_rmse" in sums[0] and repeated:
        columns["true rmse"] = with_errors("true_rmse")
        columns["coverage"] = [f"{row['coverage']:.0%}" for row in sums]
    elif "true_rmse" in sums[0]:
        columns["error"] = [shown(run["error"], 2) for run in rows]
    if not all(run["converged"] for run in rows):
        missed = [sum(not run["converged"] for run in runs) for runs in groups]
        columns["not converged"] = list(map(str, missed))
    note = f"Means of {sums[0]['repeats']:,} repeats. " * repeated
    note += f"Theory: work ~ {complexity_of(rows[0])}. The saving is over single-level Monte Carlo."
    return Summary(list(columns), _by_row(columns.values()), note)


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
    if are_many(rows):
        counts = rows[-1]["sample"], rows[0]["level"], len(rows), max(r["time"] for r in rows)
        return Summary(["paths", "level", "points", "last time"], [list(map(shown, counts))])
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
    "sweep": _sweep,
    "fit": _fit,
    "fit_residuals": _fit_residuals,
    "points": _points,
    "rates": _rates,
    "kurtosis": _kurtosis,
    "complexity": _complexity,
    "tau_sweep": _tau_sweep,
    "paths": _paths,
    "check": _check,
}
