"""A finished run of the driver as rows, with warnings about what its samples show."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.assessment import STUDENT_QUANTILE
from mlmc_cli.driver.loop import Run
from mlmc_cli.driver.moments import Cost, Tally
from mlmc_cli.driver.telescoping import mismatch
from mlmc_cli.engine.functions import Array
from mlmc_cli.hierarchies.stated import AnyStated, Stated
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import listed, whole

SpecRun = Run[Stated[Statement]]
_LATER_COLUMNS = (
    "importance",
    "audit_work",
    "output",
    "statistic",
    "time",
    "failed",
    "lower",
    "upper",
)
_FEW = 0.05  # of the paths, at a horizon that the spec does not give
_NORMAL_QUANTILE = 1.959963984540054  # for 95%


def total_cost(run: SpecRun) -> Cost:
    return sum((tally.cost for tally in run.tallies), Cost(run.abandoned, run.abandoned))


def value_rows(run: SpecRun) -> list[Row]:
    case = run.hierarchy
    eps = np.full(len(case.outputs), run.eps) if run.tolerances is None else run.tolerances
    state, cost = run.assessment, total_cost(run)
    values, errors = state.means.sum(axis=0), np.sqrt(state.sampling_variance)
    reach = (STUDENT_QUANTILE if case.ladder.sobol else _NORMAL_QUANTILE) * errors + state.bias
    # Corrections can carry a sum past what is possible. The nearest possible value is better.
    bounds = run.possible or case.bounds
    values = np.clip(values, *bounds)
    low, high = (np.clip(values + side * reach, *bounds) for side in (-1, 1))
    return [
        {
            **{"value": values[n], "eps": eps[n], "rmse": math.sqrt(state.squared_error[n])},
            **{"standard_error": errors[n], "bias": state.bias[n]},
            **{"interval_low": low[n], "interval_high": high[n]},
            "converged": bool(run.passed[n]),
            **{"max_level": state.finest, "work": whole(cost.work)},
            **({"at": names["at"]} if "at" in names else {}),
            "steps": whole(cost.steps),
            **{column: case.method_names[column] for column in ("scheme", "estimator")},
            **{"alpha": state.mean_decay.fit.power, "beta": state.variance_decay.fit.power},
            "capped": _capped(run),
            "sampling": "sobol" if case.ladder.sobol else "random",
            **case.method_names,
            "audit_work": round(run.audit_work),
            **names,
            **case.counted(run.tallies),
            **(run.columns[n] if run.columns else {}),
        }
        for n, names in enumerate(case.outputs)
    ]


def with_columns(row: Row, columns: Row) -> Row:
    """The row with a study's own columns, which have their places before the later ones."""
    results = list(row)[list(row).index("value") :]
    later = {name: row[name] for name in results if name in _LATER_COLUMNS}
    return {name: cell for name, cell in row.items() if name not in later} | columns | later


def _capped(run: SpecRun) -> float | None:
    parts = [tally.moments["capped"].mean[0] for tally in run.tallies if "capped" in tally.moments]
    return float(np.clip(sum(parts), 0, 1)) if parts else None


def level_rows(run: SpecRun) -> list[Row]:
    state = run.assessment
    output = int(np.argmax(state.squared_error))
    return [
        {
            **{"level": level, "h": run.hierarchy.h(level), "samples": tally.count},
            "mean": state.means[level, output],
            "mean_se": math.sqrt(state.variances[level, output] / tally.count),
            "variance": state.variances[level, output],
            "sample_variance": state.seen_variances[level, output],
            "kurtosis": kurtosis_of(tally)[output],
            "work": whole(tally.cost_per_sample.work),
            "steps": whole(tally.cost_per_sample.steps),
            **run.hierarchy.counted([tally]),
        }
        for level, tally in enumerate(run.tallies)
    ]


def run_warnings(run: SpecRun) -> list[str]:
    state, warnings = run.assessment, [f"Not converged: {run.failure}"] * bool(run.failure)
    warnings += _cap_warning(run)
    blank = (state.seen_variances == 0) & (state.variances > 0)
    # The steps of a quantile on an atom are all alike, though the payoffs are not.
    blank &= ["(" not in str(row.get("statistic")) for row in run.hierarchy.outputs]
    if (blank | (state.variances == 0)).all(axis=0)[blank.any(axis=0)].any():
        where = " in some rows" * (blank.shape[1] > 1)
        size = np.max(run.hierarchy.unseen_size(True))
        sized = f"each of the size {size:.2g}" if size else "as large as the other outputs' are"
        warnings.append(
            f"Every sample had the same payoff{where}: none met a rare outcome, if there is one. "
            f"The interval allows for four such outcomes in {run.tallies[0].count:,} samples, "
            f"{sized}, and no larger ones."
        )
    warnings += run.hierarchy.notes(run.tallies)
    return warnings + consistency_warning(run.tallies)


def _cap_warning(run: SpecRun) -> list[str]:
    """A payoff that pays something of its own at the horizon is meant to reach it."""
    spec, share = run.hierarchy.spec, _capped(run) or 0.0
    unasked = "horizon" not in spec.model_fields_set
    if share < (_FEW if unasked else 0.5) or not spec.payoff.wants_the_exit:
        return []
    return [
        f"{share:.0%} of the paths are still in the domain at the horizon, {spec.horizon:g}, and "
        "are capped there. For the exit itself, write horizon: inf."
    ]


HIGH_KURTOSIS = 100
_ROUNDING = 1e-13
_FEWEST_FOR_A_TEST = 30


def _is_flat(tally: Tally) -> NDArray[np.bool_]:
    """For each output: whether the correction varies by rounding errors at most."""
    correction, fine = tally.moments["correction"], tally.moments["fine"]
    return np.sqrt(correction.variance) <= _ROUNDING * np.sqrt(fine.variance)


def kurtosis_of(tally: Tally) -> Array:
    return np.where(_is_flat(tally), np.nan, tally.moments["correction"].kurtosis)


def consistency_warning(tallies: Sequence[Tally]) -> list[str]:
    warnings = []
    broken = [
        level
        for level in range(1, len(tallies))
        if min(tallies[level].count, tallies[level - 1].count) >= _FEWEST_FOR_A_TEST
        and mismatch(tallies[level], tallies[level - 1]).consistency.max() > 1
    ]
    if broken:
        warnings.append(
            f"The consistency check fails on {listed(broken)}: the coarse paths do not match the "
            "level before. Run again with more samples or another seed. If it still fails, the "
            "estimator's coupling is wrong, and so is the value."
        )
    return warnings


def kurtosis_warning(case: AnyStated, tallies: Sequence[Tally]) -> list[str]:
    peaks = {}
    for level, tally in enumerate(tallies[1:], 1):
        value = kurtosis_of(tally)[np.argmax(tally.moments["correction"].variance)]
        if value > HIGH_KURTOSIS:
            peaks[level] = value
    if not peaks:
        return []
    remedy = "Take 100 times the kurtosis in samples to know a variance to 10%."
    if case.method_names["estimator"] == "plain" and case.rates.kurtosis:
        remedy += " Remove the estimator from the spec, and one with a lower kurtosis is chosen."
    return [
        f"The kurtosis is high on {listed(list(peaks))}, up to {max(peaks.values()):.3g}: rare "
        f"samples decide the variance. {remedy}"
    ]
