"""Signs that a level's statistics cannot be trusted."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.functions import Array
from mlmc_cli.sampling.hierarchy import AnyStated
from mlmc_cli.studies.findings import listed

HIGH_KURTOSIS = 100
_ROUNDING = 1e-13
_FEWEST_FOR_A_TEST = 30


def _is_flat(tally: Tally) -> NDArray[np.bool_]:
    """For each output: whether the correction varies by rounding errors at most."""
    correction, fine = tally.moments["correction"], tally.moments["fine"]
    return np.sqrt(correction.variance) <= _ROUNDING * np.sqrt(fine.variance)


def kurtosis(tally: Tally) -> Array:
    return np.where(_is_flat(tally), np.nan, tally.moments["correction"].kurtosis)


def consistency(tally: Tally, coarser: Tally) -> Array:
    """The correction's mean against the difference of fine means, in three standard errors.

    Above 1, the coarse path of a level is not distributed as the fine path of the one before.
    """
    correction, fine, before = (
        tally.moments["correction"],
        tally.moments["fine"],
        coarser.moments["fine"],
    )
    gap = np.abs(correction.mean - (fine.mean - before.mean))
    # A level with few samples may have seen no event at all, so both share the larger variance.
    spread = np.sqrt(np.maximum(fine.variance, before.variance))
    random = [each for each in (tally, coarser) if each.cost.work]
    noise = correction.mean_se + spread * sum(1 / math.sqrt(each.count) for each in random)
    rounding = 1e-12 * (np.abs(fine.mean) + np.abs(before.mean)) + 1e-300
    return gap / (3 * noise + rounding)


def consistency_warning(tallies: Sequence[Tally]) -> list[str]:
    warnings = []
    broken = [
        level
        for level in range(1, len(tallies))
        if min(tallies[level].count, tallies[level - 1].count) >= _FEWEST_FOR_A_TEST
        and consistency(tallies[level], tallies[level - 1]).max() > 1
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
        value = kurtosis(tally)[np.argmax(tally.moments["correction"].variance)]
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
