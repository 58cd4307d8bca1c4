"""Values from the adaptive driver: one estimate, or many for a study of their cost."""

import math

import numpy as np

from mlmc_cli.driver.baseline import single_level_samples
from mlmc_cli.driver.loop import Run, drive
from mlmc_cli.driver.restarts import with_restarts
from mlmc_cli.driver.scramblings import STUDENT_QUANTILE
from mlmc_cli.engine.moments import Cost
from mlmc_cli.rows import Row
from mlmc_cli.spec.schema import Spec
from mlmc_cli.studies import diagnostics
from mlmc_cli.studies.findings import Findings, SpecSource, whole

SpecRun = Run[Spec]
_FEW = 0.05  # of the paths, at a horizon that the spec does not give
_NORMAL_QUANTILE = 1.959963984540054  # for 95%
_DEFAULT_SHARE_OF_SPREAD = 5e-3


def default_eps(source: SpecSource) -> float:
    """A power of ten that takes from 40,000 to four million samples."""
    tallies, _ = with_restarts(source, lambda _, tallies: tallies, "scale")
    fine = tallies[-1].moments["fine"]
    spread = math.sqrt(fine.variance.max())
    if spread <= 1e-12 * np.abs(fine.mean).max():
        spread = float(np.abs(fine.mean).max()) or source.case.problem.functional.jump or 1.0
        spread /= 10
    return float(f"1e{math.floor(math.log10(spread * _DEFAULT_SHARE_OF_SPREAD))}")


def estimate(source: SpecSource) -> Findings:
    source = source.fastest
    eps = source.case.spec.estimate.eps or default_eps(source)
    run = drive(source, eps, "estimate")
    tables = {"estimate": _value_rows(run, eps), "estimate_levels": _level_rows(run)}
    return Findings(tables, _warnings(run, eps), not run.doubt, run.case)


def complexity(source: SpecSource) -> Findings:
    section = source.case.spec.complexity
    tolerances = section.eps
    if tolerances is None:
        tightest = default_eps(source)
        tolerances = [float(f"{factor * tightest:.3g}") for factor in (10, 5, 2, 1)]
    tolerances = list(dict.fromkeys(tolerances))
    # The tightest goes first, so that one past the limit is refused before any time is spent.
    jobs = [(eps, repeat) for eps in sorted(tolerances) for repeat in range(section.repeats)]
    runs: dict[tuple[float, int], SpecRun] = {}
    weight_left, work_per_weight = sum(eps**-2 for eps, _ in jobs), 0.0
    for eps, repeat in jobs:
        weight_left -= eps**-2
        purpose = f"complexity {eps!r} {repeat}"
        run = runs[eps, repeat] = drive(source, eps, purpose, work_per_weight * weight_left)
        work_per_weight = _total_cost(run).effort * eps**2
        if len(runs) == 1:
            total = work_per_weight * (weight_left + eps**-2)
            remedy = "Use fewer repeats or larger values of complexity.eps."
            source.require(total, "The complexity study", remedy, run.assessment.finest)

    ordered = [(eps, repeat) for eps in tolerances for repeat in range(section.repeats)]
    rows = [_cost_row(runs[job], *job) for job in ordered]
    levels = [
        {"eps": eps, "repeat": repeat} | row
        for eps, repeat in ordered
        for row in _level_rows(runs[eps, repeat])
    ]
    failed = [job for job in jobs if runs[job].doubt]
    shown = (failed or jobs)[0]
    warnings = _warnings(runs[shown], shown[0])
    return Findings(
        {"complexity": rows, "complexity_levels": levels}, warnings, not failed, runs[shown].case
    )


def _total_cost(run: SpecRun) -> Cost:
    return sum((tally.cost for tally in run.tallies), Cost(run.abandoned, run.abandoned))


def _value_rows(run: SpecRun, eps: float) -> list[Row]:
    case = run.case
    state, method, cost = run.assessment, case.method, _total_cost(run)
    values, errors = state.means.sum(axis=0), np.sqrt(state.sampling_variance)
    reach = (STUDENT_QUANTILE if method.sobol else _NORMAL_QUANTILE) * errors + state.bias
    # Corrections can carry a sum past what is possible. The nearest possible value is better.
    values = np.clip(values, *case.problem.bounds)
    low, high = (np.clip(values + side * reach, *case.problem.bounds) for side in (-1, 1))
    functional = case.problem.functional
    return [
        {
            **{"value": values[n], "eps": eps, "rmse": math.sqrt(state.squared_error[n])},
            **{"standard_error": errors[n], "bias": state.bias[n]},
            **{"interval_low": low[n], "interval_high": high[n]},
            "converged": not run.doubt
            or bool(state.squared_error[n] <= eps**2 < state.squared_error.max()),
            **{"max_level": state.finest, "work": whole(cost.work)},
            **({"at": functional.thresholds[n]} if functional.thresholds else {}),
            **{"steps": whole(cost.steps), "scheme": method.setup.scheme.name},
            "estimator": method.estimator.name,
            **{"alpha": state.mean_decay.fit.power, "beta": state.variance_decay.fit.power},
            "capped": _capped(run),
            "sampling": case.description["sampling"],
        }
        for n in range(len(values))
    ]


def _capped(run: SpecRun) -> float | None:
    if not run.case.problem.functional.stopping:
        return None
    parts = [tally.moments["capped"].mean[0] for tally in run.tallies if "capped" in tally.moments]
    return float(np.clip(sum(parts), 0, 1))


def _level_rows(run: SpecRun) -> list[Row]:
    state = run.assessment
    output = int(np.argmax(state.squared_error))
    return [
        {
            **{"level": level, "h": run.case.method.setup.h(level), "samples": tally.count},
            "mean": state.means[level, output],
            "mean_se": math.sqrt(state.variances[level, output] / tally.count),
            "variance": state.variances[level, output],
            "sample_variance": state.seen_variances[level, output],
            "kurtosis": diagnostics.kurtosis(tally)[output],
            "work": whole(tally.cost_per_sample.work),
            "steps": whole(tally.cost_per_sample.steps),
        }
        for level, tally in enumerate(run.tallies)
    ]


def _cost_row(run: SpecRun, eps: float, repeat: int) -> Row:
    found = _value_rows(run, eps)[int(np.argmax(run.assessment.squared_error))]
    level, count = single_level_samples(run, eps)
    cost, single = _total_cost(run), run.tallies[level].cost_per_sample * count
    power, logs = run.case.method.rates.complexity
    shared = "value", "rmse", "interval_low", "interval_high", "converged", "max_level"
    return {
        **{"eps": eps, "repeat": repeat, **{column: found[column] for column in shared}},
        **{"work": found["work"], "steps": found["steps"]},
        "single_level_work": round(single.path_work),
        "savings": single.path_work / cost.work if cost.work else None,
        **{"single_level": level, "single_level_steps": round(single.path_steps)},
        "step_savings": single.path_steps / cost.steps if cost.steps else None,
        **{"power_theory": power, "log_power_theory": logs},
        **({"at": found["at"]} if "at" in found else {}),
    }


def _warnings(run: SpecRun, eps: float) -> list[str]:
    state, warnings = run.assessment, [f"Not converged: {run.doubt}"] * bool(run.doubt)
    warnings += _cap_warning(run)
    blank = (state.seen_variances == 0) & (state.variances > 0)
    if (blank | (state.variances == 0)).all(axis=0)[blank.any(axis=0)].any():
        where = " at some thresholds" * (blank.shape[1] > 1)
        warnings.append(
            f"Every sample had the same payoff{where}: no sample hit the rare outcome, if there "
            "is one. The interval allows for what they could have missed. A smaller eps narrows it."
        )
    return warnings + diagnostics.consistency_warning(run.tallies)


def _cap_warning(run: SpecRun) -> list[str]:
    """A payoff that pays something of its own at the horizon is meant to reach it."""
    spec, share = run.case.spec, _capped(run) or 0.0
    unasked = "horizon" not in spec.model_fields_set
    if not spec.payoff.wants_the_exit or share < (_FEW if unasked else 0.5):
        return []
    return [
        f"{share:.0%} of the paths are still in the domain at the horizon, {spec.horizon:g}, and "
        "are capped there. For the exit itself, write horizon: inf."
    ]
