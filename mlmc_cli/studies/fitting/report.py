"""A fit's two tables, and its warnings."""

from collections.abc import Iterator

import numpy as np

from mlmc_cli.driver.assessment import STUDENT_QUANTILE
from mlmc_cli.driver.moments import Array
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import whole
from mlmc_cli.studies.fitting.groups import Task
from mlmc_cli.studies.fitting.numbers import Numbers
from mlmc_cli.studies.fitting.rounds import Fitted
from mlmc_cli.studies.points import as_cell
from mlmc_cli.studies.values import run_warnings

_RARE = 1e-3  # the chance of so poor a fit, below which a warning says so


def number_rows(task: Task, numbers: Numbers, fitted: Fitted) -> list[Row]:
    solution, point = fitted.solution, fitted.point
    blank = np.where(fitted.unknown, np.nan, np.zeros(len(point)))
    error = blank + (solution.standard_error if solution else 0)
    bias = blank + (solution.bias if solution else 0)
    reach = STUDENT_QUANTILE * error + bias
    low, high = (numbers.bounds.clip(point + side * reach) for side in (-1, 1))
    at_bound = solution.at_bound if solution else np.isin(point, numbers.bounds)
    scatter = blank + data_sds(task, fitted)
    return [
        {
            **{"key": key, "value": point[n], "start": numbers.start[n]},
            **{"rmse": np.hypot(error, bias)[n], "interval_low": low[n], "interval_high": high[n]},
            **{"data_sd": scatter[n], "at_bound": bool(at_bound[n])},
            **{"converged": not fitted.failure, "work": whole(round(fitted.work))},
            **{"eps": fitted.tolerances[n], "standard_error": error[n], "bias": bias[n]},
        }
        for n, key in enumerate(numbers.keys)
    ]


def _model_values(task: Task, fitted: Fitted) -> Array:
    """For each observation."""
    rows = fitted.solution.rows if fitted.solution else fitted.estimates.joined("values")
    return rows[task.row_of]


def _misfit(task: Task, fitted: Fitted) -> tuple[float, int]:
    """The sum of the squared, weighted residuals, less the simulation's part, and its freedom."""
    data = task.data
    freedom = len(data.rows) - (int(fitted.solution.free.sum()) if fitted.solution else 0)
    squares = np.sum(((data.values - _model_values(task, fitted)) / data.sds) ** 2)
    noise = np.sum((fitted.estimates.joined("rmse")[task.row_of] / data.sds) ** 2)
    return max(float(squares - noise * freedom / len(data.rows)), 0.0), freedom


def data_sds(task: Task, fitted: Fitted) -> Array:
    """The spread that each number would have over repeats of the data.

    Without a column sd, the rows are taken to scatter alike, by as much as the residuals show.
    """
    if not fitted.solution:
        return np.full(len(fitted.point), np.nan)
    spreads = np.linalg.norm(fitted.solution.response / task.weights, axis=1)
    spreads = np.where(fitted.solution.free, spreads, np.nan)
    squares, freedom = _misfit(task, fitted)
    if task.data.has_sd:
        return spreads
    return spreads * (np.sqrt(squares / freedom) if freedom > 0 else np.nan)


def residual_rows(case: AnyStated, task: Task, fitted: Fitted) -> list[Row]:
    rows, model = task.data.rows, _model_values(task, fitted)
    errors, eps = (fitted.estimates.joined(name)[task.row_of] for name in ("rmse", "eps"))
    cells = {text: as_cell(text, case) for text in {t for r in rows for t in r.settings.values()}}
    selectors = dict.fromkeys(name for row in rows for name in row.selector)
    return [
        {
            **{key: cells[text] for key, text in row.settings.items()},
            **selectors | row.selector,
            **{"value": row.value, "sd": row.sd, "model": model[n], "model_rmse": errors[n]},
            **{"residual": row.value - model[n], "eps": eps[n]},
        }
        for n, row in enumerate(rows)
    ]


def fit_warnings(task: Task, numbers: Numbers, fitted: Fitted) -> Iterator[str]:
    if fitted.failure:
        yield f"Not converged: {fitted.failure}"
    yield from task.data.warnings
    if (outside := numbers.bounds.clip(numbers.start) != numbers.start).any():
        names = numbers.named(outside, numbers.start)
        yield f"The start {names} is outside its bounds, so the fit began at the nearer one."
    for part in fitted.estimates.parts:
        yield from part.run.hierarchy.warnings
        own = (text for text in run_warnings(part.run) if not text.startswith("Not converged"))
        yield from map(part.group.prefixed, own)
    if fitted.solution and not fitted.failure:
        if fitted.solution.at_bound.any():
            yield (
                f"The fit ends on a bound or a limit, at "
                f"{numbers.named(fitted.solution.at_bound, fitted.point)}. The data may ask for a "
                "value beyond it."
            )
        yield from _doubts_about_the_data(task, numbers, fitted)


def _doubts_about_the_data(task: Task, numbers: Numbers, fitted: Fitted) -> Iterator[str]:
    from scipy.special import chdtrc  # slow to import, and `validate` loads this module

    squares, freedom = _misfit(task, fitted)
    if task.data.has_sd and freedom > 0 and chdtrc(freedom, squares) < _RARE:
        yield (
            f"The model misses the data by {np.sqrt(squares / freedom):.3g} times their sd. Either "
            "the model or the sd is wrong, or this minimum is only a local one, and data_sd is "
            "then too small. Look at the residuals, and try another start."
        )
    sizes = np.maximum(np.abs(fitted.point), np.abs(numbers.start))
    if (loose := (data_sds(task, fitted) > sizes) & (sizes > 0)).any():
        yield (
            f"The data hardly decide {numbers.named(loose)}: data_sd is larger than the number "
            "itself. Add rows, or fit fewer numbers."
        )
