"""The error that each row of a result may have, where the rows have units of their own."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.goals import CLEAR_OF_ZERO, Goal, has_tried_enough
from mlmc_cli.driver.loop import Run
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.restarts.attempts import scouted
from mlmc_cli.problems.fields import Positive, within
from mlmc_cli.studies.base import SpecSource, StudyOptions

_DEFAULT_SHARE_OF_SPREAD = 5e-3
_DEFAULT_RTOL = 5e-3
_MOST_DEFAULT_WORK = 4e9  # as the pilot forecasts it


class Estimate(StudyOptions):
    """One value with its error bar."""

    eps: Annotated[Positive, within(1e-100, 1e100)] | None = None
    """The root-mean-square error. By default a power of ten near 1/500 of each output's spread."""
    rtol: Annotated[Positive, within(1e-12, 1)] | None = None
    """The error as a share of the value, or of the largest of several. With `eps` too, the looser
    one ends the run."""
    budget: Positive | None = None
    """The work to spend, in random numbers, for the best value that it buys. It overrules both."""


class Tolerance(NamedTuple):
    """A goal, with an eps of its own for each named output where the user has given none.

    Such an eps is in the output's units, and a variance gets it times the output's spread.
    """

    goal: Goal
    by_output: tuple[float, ...] = ()
    by_row: tuple[float, ...] = ()  # if given, each row's own eps, in that row's units

    @staticmethod
    def of_outputs(eps: Sequence[float] | Array, rtol: float) -> "Tolerance":
        return Tolerance(Goal(float(min(eps)), rtol), tuple(map(float, eps)))

    def times(self, factor: float) -> "Tolerance":
        goal = self.goal._replace(eps=factor * self.goal.eps, rtol=factor * self.goal.rtol)
        by_output, by_row = (tuple(factor * eps for eps in each) for each in self[1:])
        return Tolerance(goal, by_output, by_row)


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
    source, pilot = scouted(source)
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
    asked = Estimate.of(source.hierarchy)
    goal = Goal(asked.eps or 0.0, asked.rtol or 0.0, asked.budget or 0.0)
    if any(goal):
        return Tolerance(goal)
    # A far quantile varies far more than a mean does, and a share of its value suits it better.
    rtol = _DEFAULT_RTOL if source.hierarchy.spec.statistics != ["mean"] else 0.0
    return Tolerance.of_outputs(default_eps(source), rtol)


class Targets:
    """Each row may have the larger of its own `eps` and `rtol` times the size of its curve.

    A *curve* is `times` rows of one output and statistic, and its size is their largest value. A
    curve near 0 may also have its `floor`, but no more than `rtol` times the largest curve.
    """

    def __init__(self, eps: Array, rtol: float, times: int, floors: Array | None = None) -> None:
        self.eps, self.rtol, self._times = eps, rtol, times
        self._floors = 0 * eps if floors is None else floors
        self._scouted = np.full(len(eps), np.nan)  # the sizes that runs of their own have found
        self.least_aims = 0 * eps  # so that no large sum is planned on a value that may be 0
        self.lost = np.zeros(len(eps), dtype=bool)

    def _largest(self, values: Array) -> Array:
        """For each row, the largest absolute value in its curve."""
        return np.abs(np.reshape(values, (-1, self._times))).max(axis=1).repeat(self._times)

    def _asked(self, values: Array) -> Array:
        sizes = self._largest(values)
        sizes = np.where(sizes > 0, sizes, np.nan_to_num(self._scouted))
        floors = np.minimum(self._floors, self.rtol * sizes.max())
        return np.maximum.reduce([self.eps, self.rtol * sizes, floors])

    def tolerances(self, values: Array) -> Array:
        """A curve that is 0 borrows the largest tolerance, and converges only with no error."""
        asked = self._asked(values)
        return np.where(asked > 0, asked, asked.max() or self.rtol or 1.0)

    def learn(self, run: Run[Any]) -> NDArray[np.bool_]:
        """Takes note of a run's errors. Gives the rows that much work cannot tell from 0."""
        errors = self._largest(np.sqrt(run.assessment.squared_error))
        by_share = (self.eps == 0) & (self._floors < errors / 100)
        unclear = (
            by_share & (self._largest(run.values) < CLEAR_OF_ZERO * errors) & (errors < np.inf)
        )
        unclear &= ~(self._scouted > 0)
        self.lost = unclear & (has_tried_enough(run.assessment) | (self._scouted == 0))
        self.least_aims = np.where(self.lost, errors, errors / 4) * unclear
        return self.lost.copy()

    def unseen(self, run: Run[Any]) -> Iterator[range]:
        """The curves that are 0 on every sample, though the payoff has other outcomes."""
        blank = (self._asked(run.values) == 0) & np.isnan(self._scouted)
        blank &= self._largest(run.assessment.squared_error) > 0
        firsts = np.flatnonzero(blank[:: self._times]) * self._times
        return (range(first, first + self._times) for first in firsts)

    def scouted(self, rows: range, size: float) -> None:
        self._scouted[rows] = size
        self.lost[rows] = not size
        self.least_aims[rows] *= not size
