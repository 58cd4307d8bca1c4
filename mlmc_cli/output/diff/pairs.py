"""The numbers that two runs of one label have in common, each with the error of their gap."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

from scipy import special

from mlmc_cli.driver.decay import Fit, fit_power
from mlmc_cli.driver.moments import SCRAMBLINGS
from mlmc_cli.output.summary import row_keys, swept_keys
from mlmc_cli.output.tables import shown
from mlmc_cli.rows import Row, Tables
from mlmc_cli.studies.repeats import by_tolerance

VALUE_TABLES = "estimate", "sweep", "greeks", "fit"
_ROUNDING = 1e-9  # as a share: another processor, or another order of sums, moves the last digits
_RATE_SLACK = 0.01
_FREEDOM_OF_A_FIT = 10  # its error comes from a few levels, or from a few batches


class Pair(NamedTuple):
    """One number of the old run and of the new one.

    If nothing has changed, their gap less the `slack` is at most `error` times a variable with
    Student's law. A pair without an error is a `work`, or else must be equal.
    """

    quantity: str
    row: str  # which one of the table's, in words
    old: float | None
    new: float | None
    error: float = 0.0
    slack: float = 0.0
    freedom: float = 1000
    is_work: bool = False

    def allowed_gap(self, chance: float) -> float:
        """The gap that two runs of one method pass with that chance at most."""
        size = max(abs(self.old or 0), abs(self.new or 0))
        errors = -float(special.stdtrit(self.freedom, chance / 2))
        return self.slack + _ROUNDING * size + errors * self.error


def _matched(
    old: Sequence[Row], new: Sequence[Row], name: Callable[[Row], Hashable]
) -> list[tuple[Row, Row]]:
    theirs = {name(row): row for row in new}
    return [(row, theirs[name(row)]) for row in old if name(row) in theirs]


def _named(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key} = {shown(row[key], 12)}" for key in keys)


def _hypot(old: Row, new: Row, column: str) -> float:
    return math.hypot(old[column] or 0, new[column] or 0)


def value_name(row: Row) -> str:
    """Which point, derivative or output a value is of."""
    return _named(row, swept_keys(row))


def _values(table: str, old: Tables, new: Tables) -> Iterator[Pair]:
    matched = _matched(old[table], new[table], value_name)
    for a, b in matched:
        if a["value"] is not None and a["bias"] is not None:
            error, slack = _hypot(a, b, "standard_error"), a["bias"] + (b["bias"] or 0)
            yield Pair(
                "value", value_name(a), a["value"], b["value"], error, slack, SCRAMBLINGS - 1
            )
        if a["converged"] and not b["converged"]:
            yield Pair("converged", value_name(a), True, False)
    if matched := [(a, b) for a, b in matched if a["work"] and b["work"]]:
        works = (fmean(row["work"] for row in own) for own in zip(*matched, strict=True))
        yield Pair("work", "", next(works), next(works), is_work=True)


def _levels(old: Sequence[Row], new: Sequence[Row]) -> list[tuple[Row, Row]]:
    """Two levels are the same if their fine and their coarse steps are, and their output."""

    def named(rows: Sequence[Row]) -> list[Row]:
        steps = ["", *(f"{row['h']:.9g}" for row in rows)]
        return [
            row | {"name": (*steps[n : n + 2], _named(row, row_keys(row)))}
            for n, row in enumerate(rows)
        ]

    return _matched(named(old), named(new), lambda row: row["name"])


def _error_of_means(old: Row, new: Row, variances: Sequence[float]) -> float:
    """Of the gap between two means of samples with these variances.

    A small run may have missed the rare samples that a large one has met. If nothing has changed,
    both have the pooled variance, so that is taken where it gives more.
    """
    counts = old["samples"], new["samples"]
    pooled = sum(n * v for n, v in zip(counts, variances, strict=True)) / sum(counts)
    return math.sqrt(
        max(
            sum(v / n for n, v in zip(counts, variances, strict=True)),
            sum(pooled / n for n in counts),
        )
    )


def _moments(old: Row, new: Row, variance: str, size: float) -> Iterator[Pair]:
    """A level's mean and variance. `size` is that of the payoff, whose last digits are noise."""
    level, both = f"level {new['level']}", (old, new)
    freedom, noise = max(min(row["samples"] for row in both) - 1, 1), _ROUNDING * size
    error = _error_of_means(old, new, [row[variance] for row in both])
    error = max(error, _hypot(old, new, "mean_se"))
    yield Pair("mean", level, old["mean"], new["mean"], error, noise, freedom)
    # A variance is the mean of the squares, and their variance is at most the fourth moment.
    fourths = [(row["kurtosis"] or 1) * row[variance] ** 2 for row in both]
    error = _error_of_means(old, new, fourths)
    yield Pair("variance", level, old[variance], new[variance], error, noise**2, freedom)


def _estimate_levels(old: Tables, new: Tables) -> Iterator[Pair]:
    """Only for one plain mean. Other runs choose their samples' form as they go."""
    runs = [*old["estimate"], *new["estimate"]]
    chosen = ("statistic", "differentiation", "importance")
    if len(runs) > 2 or any(run.get(column) for run in runs for column in chosen):
        return
    if len({run.get("sampling", "random") for run in runs}) == 1:
        for a, b in _levels(old["estimate_levels"], new["estimate_levels"]):
            yield from _moments(a, b, "sample_variance", abs(runs[0]["value"]))


def _convergence(old: Tables, new: Tables) -> Iterator[Pair]:
    for a, b in _levels(old["convergence"], new["convergence"]):
        level = f"level {b['level']}"
        size = math.hypot(a["fine_mean"], math.sqrt(a["fine_variance"]))
        yield from _moments(a, b, "variance", size)
        if b["level"]:
            error = _error_of_means(a, b, [row["fine_variance"] for row in (a, b)])
            freedom = max(min(a["samples"], b["samples"]) - 1, 1)
            yield Pair("fine_mean", level, a["fine_mean"], b["fine_mean"], error, 0, freedom)
        yield from _with_own_errors(a, b, "strong_error", level)
        yield Pair("work", level, a["work"], b["work"], is_work=True)


def _with_own_errors(old: Row, new: Row, column: str, name: str) -> Iterator[Pair]:
    """For a number that rare samples decide. The run that has met more of them knows better."""
    errors = [row.get(f"{column}_se") for row in (old, new)]
    if old.get(column) is not None and new.get(column) is not None and None not in errors:
        error = _error_of_means(
            old, new, [row[f"{column}_se"] ** 2 * row["samples"] for row in (old, new)]
        )
        yield Pair(column, name, old[column], new[column], error, freedom=_FREEDOM_OF_A_FIT)


def _kurtosis(old: Tables, new: Tables) -> Iterator[Pair]:
    for a, b in _levels(old["kurtosis"], new["kurtosis"]):
        yield from _with_own_errors(a, b, "kurtosis", f"level {b['level']}")


# For each rate: the column that it is fitted to, and the sign of its power.
_FITTED_TO = {
    "alpha": ("mean", 1),
    "beta": ("variance", 1),
    "gamma": ("work", -1),
    "strong_order": ("strong_error", 1),
}


def _rates(old: Tables, new: Tables) -> Iterator[Pair]:
    """A fitted rate depends on its levels, so runs that differ in those are fitted again."""
    (a,), (b,) = old["rates"], new["rates"]
    common = _levels(old["convergence"], new["convergence"])
    for rate, (column, sign) in _FITTED_TO.items():
        if a.get(rate) is None or b.get(rate) is None:
            continue
        ours, theirs = (set(map(int, row[f"{rate}_levels"].split())) for row in (a, b))
        shared = [(x, y) for x, y in common if x["level"] in ours and y["level"] in theirs]
        if len(shared) == len(ours) == len(theirs):
            fits = [Fit(row[rate], row[f"{rate}_se"]) for row in (a, b)]
        elif len(shared) > 1 and all(row[column] for both in shared for row in both):
            fits = [_refitted(rows, column, sign) for rows in zip(*shared, strict=True)]
        else:
            continue
        (first, second), errors = zip(*fits, strict=True)
        yield Pair(rate, "", first, second, math.hypot(*errors), _RATE_SLACK, _FREEDOM_OF_A_FIT)


def _refitted(rows: Sequence[Row], column: str, sign: int) -> Fit:
    steps, values = [row["h"] for row in rows], [abs(row[column]) for row in rows]
    fit = fit_power(steps, values, [row.get(f"{column}_se", 0) for row in rows])
    return Fit(sign * fit.power, fit.error)


def _complexity(old: Tables, new: Tables) -> Iterator[Pair]:
    theirs = by_tolerance(new["complexity"])
    for eps, ours in by_tolerance(old["complexity"]).items():
        if eps not in theirs:
            continue
        name = f"eps = {eps:g}"

        def means(column: str, both: Sequence[Sequence[Row]] = (ours, theirs[eps])) -> list[float]:
            return [fmean(run[column] or 0 for run in runs) for runs in both]

        # Each run shows its hardest output. The bias is part of its error, and no repeat lowers it.
        if len({_named(run, row_keys(run)) for run in (*ours, *theirs[eps])}) == 1:
            first, second = means("value")
            yield Pair("value", name, first, second, math.hypot(*means("rmse")))
        if means("converged")[0] == 1 > means("converged")[1]:
            yield Pair("converged", name, True, False)
        first, second = means("work")
        yield Pair("work", name, first, second, is_work=True)


def _tau_sweep(old: Tables, new: Tables) -> Iterator[Pair]:
    matched = _matched(old["tau_sweep"], new["tau_sweep"], lambda row: _named(row, ["h", "tau"]))
    for a, b in matched:
        yield from _with_own_errors(a, b, "value", _named(b, ["level", "tau"]))
    fitted = [[(r["h"], r["tau"]) for r in own["tau_sweep"] if r["fitted"]] for own in (old, new)]
    a, b = old["tau_sweep"][0], new["tau_sweep"][0]
    if fitted[0] == fitted[1] and a["p"] is not None and b["p"] is not None:
        yield Pair("p", "", a["p"], b["p"], _hypot(a, b, "p_se"), _RATE_SLACK, _FREEDOM_OF_A_FIT)


# By table: its pairs, from all the tables of its study and label.
PAIRS: dict[str, Callable[[Tables, Tables], Iterator[Pair]]] = {
    **{table: partial(_values, table) for table in VALUE_TABLES},
    "estimate_levels": _estimate_levels,
    "convergence": _convergence,
    "rates": _rates,
    "kurtosis": _kurtosis,
    "complexity": _complexity,
    "tau_sweep": _tau_sweep,
}
