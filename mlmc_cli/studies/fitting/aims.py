"""How accurate the next estimates must be, for the least work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.studies.fitting.solution import Solution
from mlmc_cli.studies.solving.tolerances import Tolerance

AIM = 0.8  # of each number's tolerance, which leaves room for the local model's errors
# The last step must be short, so the round before it leaves errors of a few tolerances at most.
_BEFORE_THE_LAST, _LAST_FALL, _MOST_FALL = 3.0, 8.0, 12.0
# A run may fill its eps with bias, although the run before had little.
_LEAST_BIAS = 0.45
_HARMLESS = 0.02  # of a number's tolerance, for all rows together


class Aims(NamedTuple):
    """For each group, its tolerance and a forecast of its work."""

    tolerances: Sequence[Tolerance]
    works: Sequence[float]
    final_work: float  # of the round that would meet the numbers' tolerances


def next_aims(solution: Solution, tolerances: Array) -> Aims:
    """Each group's errors shrink by a factor f of its own, and its work grows as 1/f².

    For a given sum of the squared errors u², the work Σ w/f² is least where f⁴ goes as w/u².
    """
    parts = solution.estimates.parts
    variances, biases = solution.errors_by_group
    response = np.abs(solution.response) / tolerances[:, None]
    least = [response[:, p.group.rows] @ (p.rmse * (p.bias > 0)) * _LEAST_BIAS for p in parts]
    variances, biases = variances / tolerances**2, np.maximum(biases / tolerances, least)
    works = np.array([max(part.work, 1.0) for part in parts])
    shares = (variances + biases * biases.sum(axis=0)).max(axis=1)
    shape = (works / np.maximum(shares, 1e-12 * shares.max())) ** 0.25

    def excess(factors: Array) -> float:
        return float(np.sqrt(factors**2 @ variances + (factors @ biases) ** 2).max())

    def factors_for(aim: float) -> Array:
        factors = shape * aim / excess(shape)
        for _ in range(8):  # a group that is accurate enough already leaves more to the others
            factors = np.minimum(factors * aim / excess(np.minimum(factors, 1.0)), 1.0)
        return factors

    now = excess(np.ones(len(parts)))
    aim = AIM if now < _LAST_FALL * AIM else max(now / _MOST_FALL, _BEFORE_THE_LAST)
    factors = factors_for(min(aim, AIM * now))
    harmless = _HARMLESS / response.shape[1] / np.maximum(response.max(axis=0), 1e-150)
    return Aims(
        [p.tightened(f, harmless[p.group.rows]) for p, f in zip(parts, factors, strict=True)],
        (works / factors**2).tolist(),
        float(np.sum(works / factors_for(AIM) ** 2)),
    )
