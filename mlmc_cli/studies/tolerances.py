"""The error that each row of a result may have, where the rows have units of their own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.restarts import scouted
from mlmc_cli.studies.findings import SpecSource

_DEFAULT_SHARE_OF_SPREAD = 5e-3
_DEFAULT_RTOL = 5e-3
_MOST_DEFAULT_WORK = 4e9  # as the pilot forecasts it


class Tolerance(NamedTuple):
    """A goal, with an eps of its own for each named output where the user has given none.

    Such an eps is in the output's units, and a variance gets it times the output's spread.
    """

    goal: Goal
    by_output: tuple[float, ...] = ()

    @staticmethod
    def of_outputs(eps: Sequence[float] | Array, rtol: float) -> "Tolerance":
        return Tolerance(Goal(float(min(eps)), rtol), tuple(map(float, eps)))

    def times(self, factor: float) -> "Tolerance":
        goal = self.goal._replace(eps=factor * self.goal.eps, rtol=factor * self.goal.rtol)
        return Tolerance(goal, tuple(factor * eps for eps in self.by_output))


def largest_by_output(source: SpecSource, values: Array) -> Array:
    """For each named output, the largest of its values over all times or thresholds."""
    names = {row.get("output") for row in source.hierarchy.outputs}
    return np.reshape(values, (len(names), -1)).max(axis=1)


def spreads(source: SpecSource, pilot: Sequence[Tally]) -> Array:
    """Each output's standard deviation, or a tenth of its size where the pilot saw no spread."""
    fine = pilot[-1].moments["fine"]
    spread = largest_by_output(source, np.sqrt(fine.variance))
    size = largest_by_output(source, np.abs(fine.mean))
    unseen = largest_by_output(source, source.hierarchy.unseen_size(False) + 0 * fine.mean)
    stand_in = np.select([size > 0, unseen > 0], [size, unseen], 1.0) / 10
    return np.where(spread > 1e-12 * size, spread, stand_in)


def default_eps(source: SpecSource) -> list[float]:
    """For each output, a share of its standard deviation, rounded down to a power of ten.

    That takes 40,000 to four million samples. It is up to 100 times larger if they are costly.
    """
    source, pilot = scouted(source, "scale")
    state = assess(source.hierarchy, pilot)
    root_work = np.sqrt(state.seen_variances * state.efforts[:, None]).sum(axis=0)  # at eps = 1
    affordable = largest_by_output(source, root_work) / math.sqrt(_MOST_DEFAULT_WORK)
    found = []
    for spread, least in zip(spreads(source, pilot), affordable, strict=True):
        power = math.floor(math.log10(spread * _DEFAULT_SHARE_OF_SPREAD))
        found.append(float(f"1e{power + sum(10.0**each < least for each in (power, power + 1))}"))
    return found


def tolerance_of(source: SpecSource) -> Tolerance:
    """What the spec asks for, or else the default."""
    spec = source.hierarchy.spec
    goal = Goal(spec.estimate.eps or 0.0, spec.estimate.rtol or 0.0, spec.estimate.budget or 0.0)
    if any(goal):
        return Tolerance(goal)
    # A far quantile varies far more than a mean does, and a share of its value suits it better.
    rtol = _DEFAULT_RTOL if spec.statistics != ["mean"] else 0.0
    return Tolerance.of_outputs(default_eps(source), rtol)
