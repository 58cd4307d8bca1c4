"""Repeated runs at one tolerance, summed up: their work, and their true error if that is known."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.rows import Row


def by_tolerance(runs: Sequence[Row]) -> dict[float, list[Row]]:
    """One label's rows of complexity.csv, for each eps."""
    groups = defaultdict(list)
    for run in runs:
        groups[run["eps"]].append(run)
    return dict(groups)


def mean_with_error(values: Sequence[float] | Array) -> tuple[float, float | None]:
    """The mean and its standard error, which a single value does not have."""
    error = float(np.std(values, ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None
    return float(np.mean(values)), error


def summed_up(runs: Sequence[Row]) -> Row:
    """A row of complexity_summary.csv, from the repeats at one eps."""
    work, work_se = mean_with_error([run["work"] for run in runs])
    row = {"eps": runs[0]["eps"], "repeats": len(runs), "work": work, "work_se": work_se}
    if runs[0].get("error") is None:
        return row
    errors = np.array([run["error"] for run in runs])
    square, square_se = mean_with_error(errors**2)
    rmse = math.sqrt(square)
    return row | {
        "true_rmse": rmse,
        "true_rmse_se": square_se and square_se / (2 * rmse),  # by the delta method
        "true_bias": float(errors.mean()),
        "coverage": sum(map(_is_covered, runs)) / len(runs),
    }


def _is_covered(run: Row) -> bool:
    below, above = (run[f"interval_{end}"] - run["value"] for end in ("low", "high"))
    return bool(below <= -run["error"] <= above)
