"""The tail of a payoff that divides by something near zero, or adds up Pareto draws.

There P(|P| > x) falls as x^−a. With a < 2 the variance is infinite, and with a ≤ 1 so is the mean.
Samples then show too low a value and too small an error, however many they are. With the sizes in
falling order x₁ ≥ x₂ ≥ …, Hill's estimate of 1/a is the mean of i·log(xᵢ/xᵢ₊₁) over the first k:
Annals of Statistics 3 (1975), 1163–1174.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.symbolic import Exp, Expr, Log, parts, variables
from mlmc_cli.expressions.bounds import bounds_of
from mlmc_cli.hierarchies.sde.analysis.partial_terms import divides, entry_in_words, partial_terms
from mlmc_cli.problems.problem import Problem

FEWEST_SAMPLES = 8192
# A power law is as heavy among the very largest samples as in these further ranges of ranks. A rare
# payout beside a usual one is heavy only where the two meet.
_RANKS = 48, 160, 512
_LEAST_SHARE = 0.55  # of the whole tail's heaviness, in each range: over three standard errors off
_FINITE_VARIANCE = 2.0


class PowerTail(NamedTuple):
    """The share `chance` of the samples lies further than `size` from their median."""

    power: float  # a
    chance: float
    size: float

    def mean_beyond(self, chance: float) -> float:
        """What the largest outcomes add to the mean, if together they have that chance.

        Those beyond a size x, with the chance p, add p·x·a/(a − 1), and x grows as p^(−1/a).
        """
        if self.power <= 1:
            return math.inf
        of_the_seen = self.chance * self.size * self.power / (self.power - 1)
        return float(of_the_seen * (chance / self.chance) ** (1 - 1 / self.power))


def power_tail(samples: Array) -> PowerTail | None:
    """The tail, if it leaves no finite variance. Its index is taken one standard error low."""
    count = _RANKS[-1]
    largest = np.sort(np.abs(samples - np.median(samples)))[::-1][: count + 1]
    if not (np.isfinite(largest).all() and largest[-1] > 0):
        return None
    # Under a power law, these are independent and exponential, with the mean 1/a.
    spacings = np.arange(1, count + 1) * -np.diff(np.log(largest))
    means = [spacings[: _RANKS[0]].mean()]
    means += [np.median(spacings[first:end]) / math.log(2) for first, end in pairwise(_RANKS)]
    if min(means) < _LEAST_SHARE * spacings.mean() or spacings.mean() < 1 / _FINITE_VARIANCE:
        return None
    power = (1 - 1 / math.sqrt(count)) / spacings.mean()
    return PowerTail(float(power), count / len(samples), float(largest[-1]))


def unbounded_entry(problem: Problem) -> str:
    """An entry that may give a payoff a power tail, in words, or nothing.

    It divides, or raises e to an exponential draw. A drift's or a diffusion's pole does not count,
    since the large steps that it gives on a coarse grid are no outcomes of the equation.
    """
    for key, written in problem.formulas.items():
        is_a_coefficient = key.startswith(("sde.drift", "sde.diffusion")) or key.endswith(".rate")
        if not is_a_coefficient and _may_have_a_power_tail(written.expression):
            return entry_in_words(key, problem)
    start = problem.sde.random_start
    return "sde.state" if start and any(map(_may_have_a_power_tail, start.values.values())) else ""


def _may_have_a_power_tail(expression: Expr) -> bool:
    has_a_pole = any(
        divides(term) or (term.is_Pow and variables(term.exp)) for term in partial_terms(expression)
    )
    is_pareto = any(parts(each, Log) for each in parts(expression, Exp))
    return (has_a_pole or is_pareto) and not np.isfinite(bounds_of(expression)).all()
