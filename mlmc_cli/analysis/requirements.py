"""What the analysis of a problem requires of a run: its finest level, and its samples."""

import math

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.driver.hierarchy import Requirement
from mlmc_cli.paths.setup import Setup

_HITS = 32  # samples that should meet a pulse which is shorter than their level's step


def _level_below(setup: Setup, step: float) -> int:
    """The first level whose coarse path, too, takes steps no longer than `step`."""
    finer = math.ceil(math.log(setup.h(setup.base) / step, setup.refinement) - 1e-9)
    return setup.base + max(finer, 0) + 1


def resolved_time(analysis: Analysis, setup: Setup) -> Requirement | None:
    """The steps must follow everything that varies in time."""
    if not (scale := analysis.time_scale):
        return None
    level, samples = _level_below(setup, scale.step), []
    if setup.problem.time_jumps and setup.problem.switches_on_grid is None:
        # Each step reads such a jump at one random time.
        samples = [_HITS * setup.refinement ** max(level - 2 - n, 0) for n in range(level + 1)]
    reason = f"{scale.cause} changes within a time of about {scale.step:.2g}"
    return Requirement(reason, level, samples)


def faithful_steps(analysis: Analysis, setup: Setup) -> Requirement | None:
    """The error of the steps must be smaller than the spread that the noise gives the paths."""
    scheme, step = setup.scheme, analysis.crossing_step
    if (
        scheme.has_brownian_path
        and not scheme.keeps_energy
        and not scheme.is_exact(setup.problem.sde)
    ):
        step = min(step, analysis.faithful_step)
    if step >= setup.h0:
        return None
    reason = "coarser steps move the paths by more than the noise does"
    return Requirement(reason, _level_below(setup, step))


def seen_tail(analysis: Analysis, eps: float) -> Requirement | None:
    """Some samples must reach the rare outcomes that carry more than `eps` of the mean."""
    if eps == math.inf or not (tail := analysis.tail):
        return None
    reason = "the mean depends on very rare outcomes"
    if tail.spread > 1:
        reason += f" (check sigma: the logarithm's spread is {tail.spread:.3g})"
    return Requirement(reason, samples=[tail.samples_needed(eps)])
