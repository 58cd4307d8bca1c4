"""The driver's cost over several tolerances."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.allocation import MOST_BIAS_SHARE, variance_budget
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Hierarchy, Pilot
from mlmc_cli.driver.loop import Run, drive
from mlmc_cli.driver.restarts.attempts import pilot_counts
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.problems.fields import OneOrMore, Positive, Whole, within
from mlmc_cli.rows import Row, Tables
from mlmc_cli.studies.base import Results, SpecSource, Study, StudyOptions
from mlmc_cli.studies.expect import Expect
from mlmc_cli.studies.repeats import by_tolerance, summed_up
from mlmc_cli.studies.solving.tolerances import default_eps
from mlmc_cli.studies.values import SpecRun, level_rows, run_warnings, total_cost, value_rows


class Complexity(StudyOptions):
    """The adaptive driver's cost over several tolerances."""

    eps: OneOrMore[Annotated[Positive, within(1e-100, 1e100)]] | None = None
    """The tolerances. By default four, from ten times the default of `estimate` down to it."""
    repeats: Annotated[Whole, within(1, 100_000)] = 1
    """Independent runs at each tolerance."""


def complexity(source: SpecSource) -> Results:
    section = Complexity.of(source.hierarchy)
    tolerances = section.eps
    if tolerances is None:
        tightest = max(default_eps(source))  # one eps serves all outputs here
        tolerances = [float(f"{factor * tightest:.3g}") for factor in (10, 5, 2, 1)]
    tolerances = list(dict.fromkeys(tolerances))
    # The tightest goes first, so that one past the limit is refused before any time is spent.
    jobs = [(eps, repeat) for eps in sorted(tolerances) for repeat in range(section.repeats)]
    runs: dict[tuple[float, int], SpecRun] = {}
    whole, done = sum(eps**-2 for eps, _ in jobs), 0.0  # a run's work grows like 1/eps²
    for eps, repeat in jobs:
        share = eps**-2 / whole
        source.progress.start_run(done, share)
        run = runs[eps, repeat] = drive(source, Goal(eps), f"complexity {eps!r} {repeat}")
        done += share
        if len(runs) == 1:
            total = total_cost(run).effort / share
            remedy = "Use fewer repeats or larger values of complexity.eps."
            source.require(total, "The complexity study", remedy, run.assessment.finest)

    ordered = [(eps, repeat) for eps in tolerances for repeat in range(section.repeats)]
    rows = [_cost_row(runs[job], *job) for job in ordered]
    if source.hierarchy.ladder.sobol:
        rows = [row | _against_random(runs[job]) for row, job in zip(rows, ordered, strict=True)]
    failed = [job for job in jobs if runs[job].failure]
    shown = runs[(failed or jobs)[0]]
    rights, notes = _right_values(shown)
    for row, job in zip(rows, ordered, strict=True):
        row["error"] = row["value"] - rights[_hardest(runs[job])] if rights else None
    levels = [
        {"eps": eps, "repeat": repeat} | row
        for eps, repeat in ordered
        for row in level_rows(runs[eps, repeat])
    ]
    summary = list(map(summed_up, by_tolerance(rows).values()))
    tables = {"complexity": rows, "complexity_levels": levels, "complexity_summary": summary}
    return Results(tables, run_warnings(shown) + notes, not failed, shown.hierarchy)


def _right_values(run: SpecRun) -> tuple[list[float], list[str]]:
    """The expected mean of each output, or else a warning if the spec expects something else."""
    case = run.hierarchy
    rights = Expect.of(case).value or []
    are_means = case.spec.statistics == ["mean"] and len(rights) == len(case.outputs)
    if are_means or not rights:
        return rights, []
    return [], ["expect.value does not give one mean for each output, so no true error is shown."]


def _hardest(run: SpecRun) -> int:
    """The output with the largest error, which stands for the run."""
    return int(np.argmax(run.assessment.squared_error))


def _against_random(run: SpecRun) -> Row:
    """What pseudo-random numbers would need on the same levels, from the samples' own variances."""
    state = run.assessment
    left = variance_budget(state.bias, settings.AIM * run.eps**2)
    work = (np.sqrt(state.seen_variances * state.efforts[:, None]).sum(axis=0) ** 2 / left).max()
    return {"random_work": round(work), "savings_over_random": work / total_cost(run).effort}


def _cost_row(run: SpecRun, eps: float, repeat: int) -> Row:
    found = value_rows(run)[_hardest(run)]
    level, count = _single_level_samples(run, eps)
    cost, single = total_cost(run), run.tallies[level].cost_per_sample * count
    power, logs = run.hierarchy.rates.complexity
    shared = "value", "rmse", "interval_low", "interval_high", "converged", "max_level"
    return {
        **{"eps": eps, "repeat": repeat, **{column: found[column] for column in shared}},
        **{"work": found["work"], "steps": found["steps"]},
        "single_level_work": round(single.path_work),
        "savings": single.path_work / cost.work if cost.work else None,
        **{"single_level": level, "single_level_steps": round(single.path_steps)},
        "step_savings": single.path_steps / cost.steps if cost.steps else None,
        **{"power_theory": power, "log_power_theory": logs},
        **{name: found[name] for name in ("at", "output", "time", "failed") if name in found},
    }


def _share_baselines(tables: Tables, cases: Sequence[AnyStated]) -> None:
    """Each run's own baseline rests on its noisy bias, so the middle one stands for all runs of one
    problem, scheme and eps. Along a path, the estimator decides the baseline's bias too."""
    kinds = {}
    for case in cases:
        ignored = ["sampling", "levels"]
        if isinstance(case, Case) and case.problem.functional.final_state_only:
            ignored.append("estimator")
        kinds[case.spec.label] = json.dumps(
            {k: v for k, v in case.description.items() if k not in ignored}
        )
    groups = defaultdict(list)
    for row in tables["complexity"]:
        groups[kinds[row["label"]], row["eps"]].append(row)
    for group in groups.values():
        middle = dict(
            sorted(group, key=lambda row: row["single_level_steps"] or row["single_level_work"])[
                (len(group) - 1) // 2
            ]
        )
        for row in group:
            row.update({name: middle[name] for name in middle if name.startswith("single_level")})
            for saving, cost in ("savings", "work"), ("step_savings", "steps"):
                row[saving] = row[f"single_level_{cost}"] / row[cost] if row[cost] else None


def _single_level_samples(run: Run[Hierarchy], eps: float) -> tuple[int, float]:
    """The level and the samples with which ordinary Monte Carlo is cheapest at the same error."""
    state, aim = run.assessment, settings.AIM * eps**2
    reliable = [tally for tally in run.tallies if tally.count >= Pilot().first and tally.cost.work]
    variance = (reliable or run.tallies)[-1].moments["fine"].variance
    tails = np.cumsum(state.means[::-1], axis=0)[::-1]
    options, bias = [], state.bias
    for level in range(state.finest, -1, -1):
        if level < state.finest:
            bias = np.maximum(bias, np.abs(tails[level + 1]) + state.bias)
            if bias.max() ** 2 > MOST_BIAS_SHARE * aim:
                break
        count = max(math.ceil((variance / variance_budget(bias, aim)).max()), 1)
        cost = run.tallies[level].cost_per_sample
        options.append((count * max(cost.path_work, cost.path_steps), level, count))
    return min(options)[1:]


STUDY = Study(
    Complexity, pilot_counts, complexity, of_the_mean=True, across_labels=_share_baselines
)
