"""Turns walks into the rows of an answer, each with its own error."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from validation.reference import entries, statistics
from validation.reference.constants import read_constants
from validation.reference.noise import Noise
from validation.reference.notation import written_out
from validation.reference.time_scale import endless_width, finite_width, settling
from validation.reference.walk import Walk

# The work on the coarse grid, as `_work_per_path` counts it, for about a second in all.
WORK = 6e6
FEWEST_PATHS = 5000
MOST_PATHS = 80_000
CELLS = 24
# More paths than this at once would fall out of the processor's cache.
PATHS_AT_ONCE = 27_000
BATCHES = 40
# A bump, as a share of the number's scale.
BUMP = 0.1
# The share of an extrapolation's own size that is counted as its remaining bias.
BIAS_LEFT = 1 / 3

# A linear combination of specs. A value has one term, and a derivative is a difference.
Stencil = list[tuple[float, dict]]


@dataclass(frozen=True)
class Row:
    """One row of the answer. Its error is to be read as a standard error."""

    value: float
    error: float
    statistic: str
    # The standard deviation of the outcome, whatever the statistic or the derivative.
    spread: float
    is_on_atom: bool


def solve(spec: dict, effort: float = 1, seed: int = 0, scale: float | None = None) -> list[Row]:
    """Gives the rows of `sweep` if the spec has one, and otherwise those of `estimate`.

    The paths grow in proportion to `effort`, and steps and bumps shrink by its cube root. `scale`
    is a typical change of a derivative's number, and by default a third of the number itself.
    """
    sweep = spec.get("sweep", {})
    points = list(itertools.product(*(_swept_values(entry) for entry in sweep.values())))
    fineness = effort ** (1 / 3)
    rows = []
    with np.errstate(all="ignore"):
        for point in points:
            at_point = entries.replaced(spec, dict(zip(sweep, point, strict=True)))
            at_point, width = _with_time_scale(at_point)
            # Derivatives and sweeps take several walks, so each of those gets fewer paths.
            walks = len(points) * (2.5 if "derivative" in spec else 1)
            affordable = WORK / math.sqrt(walks) / _work_per_path(at_point, width)
            count = effort * np.clip(affordable, FEWEST_PATHS, MOST_PATHS)
            count = BATCHES * math.ceil(count / BATCHES)
            bump = BUMP / max(fineness, 1)
            rows += _solve_point(at_point, count, width / fineness, bump, seed, scale)
    return rows


def _solve_point(
    spec: dict, count: int, width: float, bump: float, seed: int, scale: float | None
) -> list[Row]:
    names = spec.get("statistics", "mean")
    names = names if isinstance(names, list) else [names]

    def measured(bump: float, is_fine: bool) -> tuple[np.ndarray, list]:
        total = 0
        for weight, moved in _stencil(spec, bump, scale):
            paid = _outcomes(moved, count, width, is_fine, seed)
            samples = [(name, sample) for output in paid for name in names for sample in output]
            total += weight * np.array([_whole_and_batches(*pair) for pair in samples])
        return total, samples

    fine, samples = measured(bump, is_fine=True)
    coarse, _ = measured(bump, is_fine=False)
    # The bias is of first order in the step and of second order in the bump.
    step_correction = fine - coarse
    bump_correction = np.zeros_like(fine)
    if "derivative" in spec:
        wide, _ = measured(2 * bump, is_fine=False)
        bump_correction = (coarse - wide) / 3
    best = fine + step_correction + bump_correction
    noise = best[:, 1:].std(axis=1, ddof=1) / math.sqrt(BATCHES)
    bias = BIAS_LEFT * np.hypot(step_correction[:, 0], bump_correction[:, 0])

    rows = []
    for index, (name, sample) in enumerate(samples):
        least_noise = 0 if "derivative" in spec else statistics.rank_error(name, sample)
        error = math.hypot(max(noise[index], least_noise), bias[index])
        is_on_atom = statistics.is_on_atom(name, sample)
        rows.append(Row(float(best[index, 0]), error, name, float(sample.std()), is_on_atom))
    return rows


def _with_time_scale(spec: dict) -> tuple[dict, float]:
    """Gives a spec that can be walked, and the width of its coarse steps."""
    if spec["payoff"]["type"] == "stationary":
        horizon, width = settling(spec, 2.5 * CELLS)
        return {**spec, "horizon": horizon}, width
    horizon = read_constants(written_out(spec)).constants["horizon"]
    if horizon == math.inf:
        return spec, endless_width(spec, CELLS / 2)
    return {"horizon": 1, **spec}, finite_width(spec, CELLS)


def _work_per_path(spec: dict, width: float) -> float:
    """Counts a pilot's steps, weighted by their parts. A timing would not be reproducible."""
    pilot = Walk(spec, 50, Noise(0))
    pilot.run(width, is_fine=False)
    equation = pilot.equation
    watched = len(pilot.stops) + len(pilot.account.records) + len(equation.walls) / 2
    weight = 1 + len(equation.names) + equation.noises + 3 * watched + 2 * len(pilot.rates)
    return weight * max(pilot.path_steps / pilot.count, 1)


def _stencil(spec: dict, bump: float, scale: float | None) -> Stencil:
    """Takes a central difference for each key of `derivative`."""
    keys = spec.get("derivative", [])
    stencil = [(1.0, spec)]
    for key in keys if isinstance(keys, list) else [keys]:
        amount = bump * (scale or _default_scale(spec, key))
        stencil = [
            (sign * weight / (2 * amount), entries.shifted(term, key, sign * amount))
            for weight, term in stencil
            for sign in (-1, 1)
        ]
    return stencil


def _default_scale(spec: dict, key: str) -> float:
    entry = entries.get(spec, key)
    first = entry[0] if isinstance(entry, list) else entry
    return abs(read_constants(written_out(spec)).number(first)) / 3 or 1.0


def _outcomes(spec: dict, count: int, width: float, is_fine: bool, seed: int) -> np.ndarray:
    """Gives what each path pays, on the axes output, time and path."""
    parts = []
    size = math.ceil(count / math.ceil(count / PATHS_AT_ONCE))
    for first in range(0, count, size):
        walk = Walk(spec, min(size, count - first), Noise((seed << 32) + first))
        walk.run(width, is_fine)
        parts.append(walk.account.paid)
    paid = np.concatenate(parts, axis=-1)
    if not np.isfinite(paid).all():
        raise ValueError("An outcome of the reference is not finite.")
    return paid


def _whole_and_batches(statistic: str, sample: np.ndarray) -> list[float]:
    """Measures the whole sample, and then each batch, whose scatter gives the standard error."""
    return [statistics.measure(statistic, part) for part in (sample, *np.split(sample, BATCHES))]


def _swept_values(entry: list | dict) -> list:
    if isinstance(entry, list):
        return entry
    return np.linspace(entry["from"], entry["to"], entry["count"]).tolist()
