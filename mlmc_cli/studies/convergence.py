"""A fixed number of samples on each level: statistics, kurtosis and fitted rates."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Annotated

import numpy as np
from pydantic import model_validator

from mlmc_cli.driver.batches import batches_of, kurtosis_error
from mlmc_cli.driver.chunks import POINTS, Chunk
from mlmc_cli.driver.decay import Fit, fit_power
from mlmc_cli.driver.moments import SCRAMBLINGS, Tally
from mlmc_cli.driver.telescoping import mismatch
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.statement import Level
from mlmc_cli.problems.fields import OneOrMore, within
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import Count, Results, SpecSource, Study, StudyOptions, listed, whole
from mlmc_cli.studies.strong import strong_errors
from mlmc_cli.studies.values import consistency_warning, kurtosis_of, kurtosis_warning

_DEFAULT_SAMPLES = 100_000
_DEFAULT_WORK = 2e8  # on one level
_DEFAULT_FINEST = 8
_FINEST_AT_UNKNOWN_COST, _SAMPLES_AT_UNKNOWN_COST = 4, 2000


class Convergence(StudyOptions):
    """Statistics level by level, for `convergence` and `kurtosis`."""

    max_level: Level | None = None
    """The finest level. By default the finest that takes about a second, and at most 8."""
    samples: OneOrMore[Count] | None = None
    """Samples on each level, or a list from level 0 on. By default 1e5, or fewer if costly."""
    fit_from: Annotated[Level, within(1)] | None = None
    """The first level in the fits of rates. By default the finer half is fitted."""

    @model_validator(mode="after")
    def _enough(self) -> "Convergence":
        if self.samples and 1 < len(self.samples) <= (self.max_level or 0):
            message = (
                f"The list is too short. Give one number for each level 0 to {self.max_level}."
            )
            raise SpecError(message, "samples")
        return self


def default_samples(effort: float) -> int:
    return int(np.clip(float(f"{_DEFAULT_WORK / effort:.1g}"), 1000, _DEFAULT_SAMPLES))


def planned_samples(source: SpecSource) -> list[int]:
    """The samples on each level, checked against the limits."""
    section = Convergence.of(source.hierarchy)
    finest, given = section.max_level, section.samples or []
    if finest is None and len(given) > 1:
        finest = len(given) - 1
    if not source.hierarchy.ladder.pilot.probe:  # nothing is known of the cost before the samples
        last = source.hierarchy.ladder.limits.max_level
        finest = min(_FINEST_AT_UNKNOWN_COST if finest is None else finest, last)
        given = given or [_SAMPLES_AT_UNKNOWN_COST]
    if finest is None:
        finest = 2
        while finest < _DEFAULT_FINEST and source.effort(finest + 1) <= _DEFAULT_WORK / 2e4:
            finest += 1
    efforts = [source.effort(level) for level in range(finest + 1)]
    counts = (given * len(efforts))[: len(efforts)] or list(map(default_samples, efforts))
    work = sum(count * effort for count, effort in zip(counts, efforts, strict=True))
    remedy = "Lower convergence.max_level or convergence.samples."
    source.require(work, f"Sampling levels 0 to {finest}", remedy, finest)
    source.progress.expect(work)
    return counts


def convergence(source: SpecSource) -> Results:
    """Also makes the kurtosis study's tables, from the same samples."""
    case, counts = source.hierarchy, planned_samples(source)
    batches = _in_batches(source, counts)
    tallies = list(map(Tally.pooled, batches))
    # Of a distribution function, the threshold that costs most stands for all.
    costs = sum(
        np.sqrt(t.moments["correction"].variance * t.cost_per_sample.effort) for t in tallies
    )
    output = int(np.argmax(costs))
    rows = [
        _level_row(source, tallies, level, output) | case.outputs[output] | strong
        for level, strong in enumerate(strong_errors(source, counts))
    ]
    for row, own in zip(rows, batches, strict=True):
        error = kurtosis_error([batch.moments["correction"] for batch in own])[output]
        row["kurtosis_se"] = np.nan if np.isnan(row["kurtosis"]) else error
        row |= case.counted(own)
    rates, growth, notes = _fitted(source, rows)
    columns = "level", "h", "samples", "kurtosis"
    kurtoses = [
        {column: row[column] for column in columns} | growth | {"kurtosis_se": row["kurtosis_se"]}
        for row in rows
    ]
    tables = {"convergence": rows, "rates": [rates], "kurtosis": kurtoses}
    if case.ladder.sobol:
        tables["points"] = list(_by_points(source, counts, output))
    return Results(
        tables,
        notes
        + case.notes(tallies)
        + consistency_warning(tallies)
        + kurtosis_warning(case, tallies),
    )


def _in_batches(source: SpecSource, counts: Sequence[int]) -> list[list[Tally]]:
    """For each level, the tallies of its batches."""
    fewest = SCRAMBLINGS if source.hierarchy.ladder.sobol else 2
    levels = [Chunk("levels", level, 0, count) for level, count in enumerate(counts)]
    ranges = [list(batches_of(whole, fewest)) for whole in levels]
    tallies = iter(source.draw([batch for own in ranges for batch in own]))
    return [[next(tallies) for _ in own] for own in ranges]


def _by_points(source: SpecSource, counts: Sequence[int], output: int) -> Iterator[Row]:
    """Each level's variance of the mean, for 1, 4, 16, ... points in each scrambling."""
    for level, most in enumerate(counts):
        parts, start, end = [], 0, SCRAMBLINGS
        while end <= most:
            parts += source.draw([Chunk(POINTS, level, start, end)])
            tally, start, end = Tally.pooled(parts), end, 4 * end
            between = tally.variance_between_scramblings
            assert between is not None
            yield {
                **{"level": level, "points": tally.count // SCRAMBLINGS, "samples": tally.count},
                "variance_of_mean": between[output] / tally.count,
                "random_variance_of_mean": tally.moments["correction"].variance[output]
                / tally.count,
            }


def _level_row(source: SpecSource, tallies: Sequence[Tally], level: int, output: int) -> Row:
    tally = tallies[level]
    correction, fine, cost = (
        tally.moments["correction"],
        tally.moments["fine"],
        tally.cost_per_sample,
    )
    return {
        "level": level,
        "h": source.hierarchy.h(level),
        "samples": tally.count,
        "mean": correction.mean[output],
        "mean_se": correction.mean_se[output],
        "variance": correction.variance[output],
        "variance_se": correction.variance_se[output],
        "kurtosis": kurtosis_of(tally)[output],
        "fine_mean": fine.mean[output],
        "fine_variance": fine.variance[output],
        "consistency": mismatch(tally, tallies[level - 1]).consistency[output] if level else 0.0,
        "work": whole(cost.work),
        "steps": whole(cost.steps),
        "fine_work": whole(cost.path_work),
        "fine_steps": whole(cost.path_steps),
    }


def _fitted(source: SpecSource, rows: list[Row]) -> tuple[Row, Row, list[str]]:
    case, finest = source.hierarchy, len(rows) - 1
    first = Convergence.of(case).fit_from or max(min(finest // 2, finest - 2), 1)

    def fit(
        value: Callable[[Row], float], error: Callable[[Row], float], usable: list[Row]
    ) -> tuple[Fit, str]:
        chosen = [row for row in usable if row["level"] >= first]
        chosen = chosen if len(chosen) >= 3 or Convergence.of(case).fit_from else usable[-3:]
        found = fit_power(
            [row["h"] for row in chosen], [*map(value, chosen)], [*map(error, chosen)]
        )
        return found, " ".join(str(row["level"]) for row in chosen if len(chosen) > 1)

    varying = [row for row in rows[1:] if not np.isnan(row["kurtosis"])]
    clear = [row for row in rows[1:] if abs(row["mean"]) > 3 * row["mean_se"]]
    clear = [row for row in clear if row in varying or case.deterministic]
    working = [row for row in rows[1:] if row["steps"] or row["work"]]
    apart = [row for row in rows if row["strong_error"] > 0]

    def inverse_kurtosis_error(row: Row) -> float:
        return np.nan_to_num(row["kurtosis_se"]) / row["kurtosis"] ** 2

    alpha, alpha_levels = fit(lambda row: abs(row["mean"]), lambda row: row["mean_se"], clear)
    beta, beta_levels = fit(lambda row: row["variance"], lambda row: row["variance_se"], varying)
    gamma, gamma_levels = fit(lambda row: 1 / max(row["work"], row["steps"]), lambda _: 0, working)
    growth, growth_levels = fit(lambda row: 1 / row["kurtosis"], inverse_kurtosis_error, varying)
    strong, strong_levels = fit(itemgetter("strong_error"), itemgetter("strong_error_se"), apart)

    theory = case.rates
    rates = {
        **{"alpha": alpha.power, "alpha_se": alpha.error},
        **{"beta": beta.power, "beta_se": beta.error},
        **{"gamma": gamma.power, "gamma_se": gamma.error},
        **{"alpha_theory": theory.alpha, "beta_theory": theory.beta, "gamma_theory": theory.gamma},
        **{"alpha_levels": alpha_levels, "beta_levels": beta_levels, "gamma_levels": gamma_levels},
        **{"strong_order": strong.power, "strong_order_se": strong.error},
        "strong_order_theory": case.strong_order if apart else None,
        "strong_order_levels": strong_levels,
    }
    kurtosis = {
        **{"growth": growth.power, "growth_se": growth.error},
        **{"growth_theory": theory.kurtosis, "growth_levels": growth_levels},
    }
    notes = []
    flat = [row["level"] for row in rows[1:] if row not in varying]
    if flat and (case.ladder.exact or case.deterministic):
        notes.append(f"The corrections do not vary on {listed(flat)}, so there is no rate to fit.")
    elif flat:
        notes.append(
            f"No correction differed from the others on {listed(flat)}. The fits leave that out: "
            "the variance is unknown there, not zero. Raise convergence.samples to measure it."
        )
    return rates, kurtosis, notes


STUDY = Study(Convergence, planned_samples, convergence, of_the_mean=True)
