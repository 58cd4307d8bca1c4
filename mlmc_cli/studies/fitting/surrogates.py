"""Cheap versions of the model, whose values at nearby points share their random numbers.

Their noise then mostly cancels in a difference, which is all that a fit takes from them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.batches import equal_ranges
from mlmc_cli.driver.moments import SCRAMBLINGS, Array
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.studies.base import SpecSource
from mlmc_cli.studies.estimate import run_to
from mlmc_cli.studies.fitting.estimates import Estimate, Estimates
from mlmc_cli.studies.fitting.numbers import Numbers
from mlmc_cli.transforms.statistics.outcomes import Measured
from mlmc_cli.transforms.statistics.trials import outcome_of_spread

BATCHES = 8
_FEWEST_ON_A_LEVEL = 32


class Effort(NamedTuple):
    """What the surrogates may spend."""

    works: Sequence[float]  # for each group
    further_levels: int = 0  # beyond those of its estimate


class Readings(NamedTuple):
    """The model's rows, and the versions of them that show their errors."""

    values: Array
    jackknife: Array  # a row for each batch, with the values from all the others
    finer: Array  # with a forecast of what all further levels would add

    @staticmethod
    def stacked(parts: Sequence["Readings"]) -> "Readings":
        """Several points as one, along a new last axis."""
        return Readings(*(np.stack(each, axis=-1) for each in zip(*parts, strict=True)))


class Surrogate:
    """All groups, with the methods that their estimates have found."""

    def __init__(self, estimates: Estimates, numbers: Numbers, effort: Effort) -> None:
        self._parts = [
            (_Frozen if _can_be_frozen(part) else _Rerun)(
                part, numbers, work, effort.further_levels
            )
            for part, work in zip(estimates.parts, effort.works, strict=True)
        ]

    @property
    def work(self) -> float:
        return sum(part.work for part in self._parts)

    @property
    def unseen(self) -> Array:
        """What rare outcomes that these samples lack might add to each row."""
        return np.concatenate([part.unseen for part in self._parts])

    def values(self, point: Array) -> Array:
        """Raises an MlmcError where the model is not valid."""
        return np.concatenate([part.read(part.sums(point, 1)[0, 0]) for part in self._parts])

    def readings(self, point: Array) -> Readings:
        parts = [part.readings(point) for part in self._parts]
        return Readings(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _can_be_frozen(estimate: Estimate) -> bool:
    """Whether the rows follow from means, however far the point moves from the trial values."""
    case = estimate.run.hierarchy
    if case.trials and isinstance(case, Case) and (case.method.derivative or case.is_long_run):
        return False
    return case.known_value is None and not any(trial.level for trial in case.trials)


class _Part(ABC):
    def __init__(self, estimate: Estimate, numbers: Numbers, work: float, further: int) -> None:
        self.work = 0.0
        self._estimate, self._numbers, self._further = estimate, numbers, further
        self._run, self._outputs = estimate.run, estimate.group.outputs
        self._share = work / max(estimate.run.assessment.spent, 1.0)
        self.unseen = estimate.unseen / self._share
        self._purpose = f"{estimate.purpose}, surrogate"

    @abstractmethod
    def sums(self, point: Array, count: int) -> Array:
        """For each of so many batches: means summed over the levels, and the finest level's."""

    def read(self, means: Array) -> Array:
        """From such means to the rows."""
        return means

    def readings(self, point: Array) -> Readings:
        totals, finest = self.sums(point, BATCHES).swapaxes(0, 1)
        mean = totals.mean(axis=0)
        others = [self.read(mean + (mean - each) / (BATCHES - 1)) for each in totals]
        finer = self.read(mean + self._tail * finest.mean(axis=0))
        return Readings(self.read(mean), np.array(others), finer)

    @property
    def _tail(self) -> float:
        """All further corrections, over the finest."""
        state = self._run.assessment
        if self._run.hierarchy.ladder.exact or not state.bias.any():
            return 0.0
        return state.mean_decay.tail(state.finest + self._further)


class _Frozen(_Part):
    """The same levels, counts and random numbers at every point."""

    def sums(self, point: Array, count: int) -> Array:
        first = self._run.hierarchy
        spec = self._numbers.put(first.spec, point)
        try:
            case = first.with_same_method(spec)
        except SpecError:  # as when a term is 0 at the first point, and a shortcut relies on that
            case = first.restated(spec, fastest=True)
            case = case.with_trials(first.trials) if first.trials else case
        source = self._run.source.of(case)
        by_level = [
            self._means(source, level, samples, count) for level, samples in enumerate(self._counts)
        ]
        return np.stack([sum(by_level), by_level[-1]], axis=1)[..., self._outputs]

    def _means(self, source: SpecSource, level: int, samples: float, count: int) -> Array:
        """For each batch, the mean step of each row, and the distance of a mean from its trial."""
        tallies = self._run.tallies
        has_points = level < len(tallies) and "scramblings" in tallies[level].moments
        # The scramblings of Sobol points are batches already, but only of the steps.
        at_once = has_points and source.hierarchy.ladder.sobol and not source.hierarchy.trials
        parts = 1 if at_once else count
        drawn = source.draw(equal_ranges(source, self._purpose, level, samples / parts, parts))
        self.work += sum(tally.cost.effort for tally in drawn)
        if at_once and "scramblings" in drawn[0].moments:
            means = drawn[0].moments["scramblings"].mean.reshape(-1, count, SCRAMBLINGS // count)
            return np.stack([means.mean(axis=2).T] * 2, axis=1)
        if len(drawn) < count:
            drawn = source.draw(equal_ranges(source, self._purpose, level, samples / count, count))
        moments = [tally.moments for tally in drawn]
        return np.array(
            [[m["correction"].mean, m.get("first", m["correction"]).mean] for m in moments]
        )

    @property
    def _counts(self) -> list[float]:
        ladder, counts = self._run.hierarchy.ladder, list(self._share * self._run.assessment.counts)
        for _ in range(self._further if self._tail else 0):
            counts.append(counts[-1] / ladder.refinement)
        counts = counts[: ladder.base + 1] if ladder.exact else counts
        counts = counts[: ladder.limits.max_level + 1]
        fewest = 2 if self._run.hierarchy.deterministic else _FEWEST_ON_A_LEVEL
        return [max(count, fewest) for count in counts]

    def read(self, means: Array) -> Array:
        steps, shifts = means
        if not (trials := self._run.hierarchy.trials):
            return np.asarray(steps)
        values = []
        for output, step, shift in zip(self._outputs, steps, shifts, strict=True):
            trial, own = trials[output], step / trials[output].scale
            if trial.kind == "mean":
                values.append(trial.centre + own)
            else:
                values.append(outcome_of_spread(trial, Measured(own), Measured(shift)).value)
        return np.array(values)


class _Rerun(_Part):
    """Whole runs from the same seeds, for rows such as quantiles that need trials of their own."""

    def sums(self, point: Array, count: int) -> Array:
        first = self._estimate.group.case
        source = self._run.source.of(first.restated(self._numbers.put(first.spec, point), True))
        tolerance = self._estimate.tolerance.times(1 / math.sqrt(self._share))
        found = []
        for batch in range(count):
            run = run_to(source, tolerance, f"{self._purpose} {batch}")
            self.work += run.assessment.spent + run.abandoned
            finest = run.assessment.means[-1] * (run.assessment.finest > 0)
            found.append([run.values[self._outputs], finest[self._outputs]])
        return np.array(found)
