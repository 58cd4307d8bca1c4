"""How much of a level's correction is decided by time T − τ."""

from typing import Annotated

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.decay import Fit, fit_power
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.statement import Level
from mlmc_cli.methods.estimators.rates import DIGITAL, jumps
from mlmc_cli.problems.fields import Whole, within
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import (
    Count,
    Results,
    SdeSource,
    SpecSource,
    Study,
    StudyOptions,
    of_equation,
)
from mlmc_cli.studies.convergence import default_samples
from mlmc_cli.transforms.lookahead import Lookahead, lookahead_steps

_DEFAULT_STEPS = 128


class TauSweep(StudyOptions):
    """E[E[ΔP | the path up to T − τ]²] for τ = T/2, T/4, ... down to one coarse step."""

    level: Annotated[Level, within(1)] | None = None
    """The level. By default the one with about 128 steps."""
    samples: Count | None = None
    """The number of trees. By default 1e5, or fewer if costly."""
    endings: Annotated[Whole, within(1, 4096)] = 1
    """Repeats of each leaf's last step. With a Milstein scheme, 32 gives far smaller errors."""
    from_level: Annotated[Level, within(1)] | None = None
    """Sweep every level from this one to `level`, and fit the value's rate in h too."""


def _of_trees(given: SpecSource) -> SdeSource:
    source = of_equation(given, "A tau sweep")
    return source.of(source.hierarchy.adding(Lookahead(TauSweep.of(source.hierarchy).endings)))


def planned_sweep(given: SpecSource) -> list[Chunk]:
    source = _of_trees(given)
    case, setup = source.hierarchy, source.hierarchy.method.setup
    if case.outputs != [{}] or not case.problem.functional.final_state_only:
        raise SpecError(
            "A tau sweep needs a payoff on the final state: digital, vanilla or european, with no "
            "early exercise. Use `mlmc convergence` for this one."
        )
    section = TauSweep.of(case)
    level = section.level or next(n for n in range(1, 9) if setup.steps(n) >= _DEFAULT_STEPS)
    levels = range(section.from_level or level, level + 1)
    if not levels:
        raise SpecError(
            f"It is above the sweep's level, {level}. Lower it.", "tau_sweep.from_level"
        )
    if not lookahead_steps(setup, levels[0]):
        raise SpecError(
            f"Level {levels[0]} has a single coarse step. Choose a finer one.", "tau_sweep"
        )
    purpose = f"tau sweep {section.endings}"
    count = section.samples or default_samples(source.effort(level))
    work = count * sum(source.effort(each) for each in levels)
    remedy = "Lower tau_sweep.level or tau_sweep.samples."
    source.require(work, f"The tau sweep on level {level}", remedy, level)
    source.progress.expect(work)
    return [Chunk(purpose, each, 0, count) for each in levels]


def tau_sweep(given: SpecSource) -> Results:
    source = _of_trees(given)
    setup, chunks = source.hierarchy.method.setup, planned_sweep(source)
    rows: list[Row] = []
    for chunk, tally in zip(chunks, source.draw(chunks), strict=True):
        moments, level = tally.moments["correction"], chunk.level
        taus = [steps * setup.h(level - 1) for steps in lookahead_steps(setup, level)]
        rows += [
            {"level": level, "tau": tau, "value": value, "value_se": error, "h": setup.h(level)}
            for tau, value, error in zip(taus, moments.mean, moments.mean_se, strict=True)
        ]
    clear = [row for row in rows if row["value"] > 3 * row["value_se"] > 0]

    # The power laws hold for h ≪ τ ≪ T, so the ends are left out where enough remains.
    finest = [row for row in clear if row["level"] == chunks[-1].level]
    early = [row for row in clear if row["tau"] > 1.5 * setup.refinement * row["h"]]
    inner = [row for row in finest if row in early and row["tau"] < setup.problem.horizon / 7.5]
    chosen = inner if len(inner) >= 3 else finest
    p, beta_c = _fit(chosen, "tau"), _rate_in_h(early, len(chunks))
    theory = DIGITAL[setup.accuracy] if jumps(setup.problem.functional) else None
    fits = {
        **{"p": -p.power, "p_se": p.error, "p_theory": theory and theory.p},
        **{"beta_c": beta_c.power, "beta_c_se": beta_c.error},
        "beta_c_theory": theory and theory.beta_c,
    }
    table = [row | {"samples": chunks[0].end, "fitted": row in chosen} | fits for row in rows]
    hidden = len(rows) - len(clear)
    warning = (
        f"{hidden} of {len(rows)} values are within three standard errors of zero, and are left "
        "out of the fit. Raise tau_sweep.samples to measure them."
    )
    return Results({"tau_sweep": table}, [warning] if hidden else [])


def _fit(rows: list[Row], against: str) -> Fit:
    return fit_power(*([row[name] for row in rows] for name in (against, "value", "value_se")))


def _rate_in_h(rows: list[Row], levels: int) -> Fit:
    """At the τ that all levels measure best."""
    at_tau = [[row for row in rows if row["tau"] == tau] for tau in {row["tau"] for row in rows}]
    fits = [_fit(each, "h") for each in at_tau if len(each) == levels > 1]
    return min(fits, key=lambda fit: fit.error, default=Fit())


STUDY = Study(TauSweep, planned_sweep, tau_sweep, of_the_mean=True)
