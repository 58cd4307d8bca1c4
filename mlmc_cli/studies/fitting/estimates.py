"""Fresh, audited estimates of the model's rows at one point, and what their errors do to a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlmc_cli.driver.batches import equal_ranges
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.moments import SCRAMBLINGS, Array
from mlmc_cli.driver.restarts.attempts import scouted
from mlmc_cli.driver.settings import IMAGINED_EVENTS
from mlmc_cli.studies.base import SpecSource
from mlmc_cli.studies.fitting.groups import Group, result_names
from mlmc_cli.studies.solving.tolerances import Tolerance, largest_by_output, spreads
from mlmc_cli.studies.values import SpecRun

_ROUGH_WORK, _ROUGH_SAMPLES, _ROUGH_RTOL = 5e5, (900, 10_000), 0.05
_ALIKE = 30.0  # tolerances within this factor of each other are met by the same samples
_SLIGHT = 0.01  # of a row's variance, on a level whose correlations are not worth measuring
_FEWEST_IN_A_BATCH, _BATCH_SHARE = 8, 1 / 512  # of the level's samples
# Of the variance that independent rows would give. It is added, because 32 batches show neither
# an exact cancellation nor what a rare outcome does to several rows.
_NEVER_CANCELLED = 0.02


def rough_tolerance(source: SpecSource, group: Group, data_size: Array) -> Tolerance:
    """What a few thousand samples give, unless the rows and their data are far smaller still."""
    source, pilot = scouted(source)
    names = result_names(source)
    sizes = np.full(len(names), np.inf)
    sizes[group.outputs] = np.where(data_size > 0, data_size, np.inf)
    seen = largest_by_output(source, np.abs(pilot[-1].moments["fine"].mean))
    size = np.maximum(seen, -largest_by_output(source, -sizes))
    affordable = 0 if source.hierarchy.ladder.is_opaque else _ROUGH_WORK / source.effort(0)
    samples = np.clip(affordable, *_ROUGH_SAMPLES)
    eps = np.minimum(spreads(source, pilot) / np.sqrt(samples), _ROUGH_RTOL * size)
    is_rare = bool((eps >= _ROUGH_RTOL * size).any())
    if len(eps) > 1 and not is_rare and (group.in_one_unit or eps.max() < _ALIKE * eps.min()):
        return Tolerance(Goal(float(eps.max())))
    # The pilot may have missed outcomes that are rare, and yet far larger than the data.
    return Tolerance.of_outputs(eps, _ROUGH_RTOL * is_rare)


@dataclass(frozen=True)
class Estimate:
    """One group's run. Arrays are of the group's own rows."""

    group: Group
    run: SpecRun
    tolerance: Tolerance
    purpose: str

    @property
    def values(self) -> Array:
        return self.run.values[self.group.outputs]

    @property
    def bias(self) -> Array:
        return self.run.assessment.bias[self.group.outputs]

    @property
    def rmse(self) -> Array:
        return np.sqrt(self.run.assessment.squared_error[self.group.outputs])

    @property
    def eps(self) -> Array:
        own = self.run.tolerances
        return np.full(len(self.values), self.run.eps) if own is None else own[self.group.outputs]

    @property
    def spreads(self) -> Array:
        """About the standard deviation of one sample."""
        return np.sqrt(self.run.assessment.seen_variances[:, self.group.outputs].sum(axis=0))

    @property
    def unseen(self) -> Array:
        """The part of the error that allows for rare outcomes. It falls as 1/samples."""
        state = self.run.assessment
        kurtoses = [np.nan_to_num(each.moments["correction"].kurtosis) for each in self.run.tallies]
        imagined = IMAGINED_EVENTS * state.seen_variances * kurtoses / state.counts[:, None]
        allowances = np.maximum(state.variances - state.seen_variances, imagined)
        return np.sqrt((allowances / state.counts[:, None]).sum(axis=0))[self.group.outputs]

    @property
    def work(self) -> float:
        return self.run.assessment.spent + self.run.abandoned

    @property
    def failure(self) -> str:
        return "" if self.run.passed[self.group.outputs].all() else self.run.failure

    def tightened(self, factor: float, harmless: Array) -> Tolerance:
        """The tolerance that takes each row's error to `factor` times this run's.

        No row is asked for less than its `harmless` error.
        """
        errors = np.sqrt(self.run.assessment.squared_error)
        wanted = np.maximum(factor * self.rmse, harmless)
        wanted = np.minimum(wanted, self.eps * max(factor, 1.0))
        names = self.run.hierarchy.outputs
        is_curve = "at" in names[0] or len(names) == 1
        is_alike = not self.run.hierarchy.trials and wanted.max() < _ALIKE * wanted.min()
        if is_curve or is_alike or (self.group.in_one_unit and not self.run.hierarchy.trials):
            return Tolerance(Goal(float(max(factor * errors.max(), wanted.min()))))
        by_row = np.maximum(errors, wanted.max())  # the rows that no observation is of
        by_row[self.group.outputs] = wanted
        return Tolerance(Goal(float(wanted.min())), by_row=tuple(by_row.tolist()))

    def variance_of(self, combinations: Array) -> Array:
        """The sampling variance of each combination of the rows, whose weights are a row each."""
        apart = combinations**2 @ self.run.assessment.sampling_variance[self.group.outputs]
        if len(self.values) == 1:
            return apart
        deviations, unknown = self._deviations
        together = ((combinations @ deviations) ** 2).sum(axis=1)
        at_worst = ((np.abs(combinations) @ unknown) ** 2).sum(axis=1)
        return together + at_worst + _NEVER_CANCELLED * apart

    @cached_property
    def _deviations(self) -> tuple[Array, Array]:
        """A matrix D with the rows' covariance D·Dᵀ, and the errors by level that it leaves out.

        A tally keeps no covariances. So the correlations come from the means of batches, and the
        variances from the run itself.
        """
        state, outputs = self.run.assessment, self.group.outputs
        errors = np.sqrt(state.variances / state.counts[:, None])[:, outputs]
        parts, unknown = [np.zeros((len(outputs), 0))], errors.copy()
        for level, own in enumerate(errors):
            if (own**2 > _SLIGHT * state.sampling_variance[outputs]).any():
                means = self._batch_means(level)[outputs]
                means -= means[:, :1].copy()  # so that equal means leave no rounding error
                means -= means.mean(axis=1, keepdims=True)
                sizes = np.linalg.norm(means, axis=1)
                parts.append(means * (own / np.where(sizes > 0, sizes, np.inf))[:, None])
                unknown[level] *= sizes == 0
        return np.hstack(parts), unknown.T

    def _batch_means(self, level: int) -> Array:
        tally = self.run.tallies[level]
        if "scramblings" in tally.moments:
            return tally.moments["scramblings"].mean.reshape(-1, SCRAMBLINGS)
        size = max(int(_BATCH_SHARE * tally.count), _FEWEST_IN_A_BATCH)
        chunks = equal_ranges(
            self.run.source, f"{self.purpose}, correlations", level, size, SCRAMBLINGS
        )
        return np.array(
            [each.moments["correction"].mean for each in self.run.source.draw(chunks)]
        ).T


@dataclass(frozen=True)
class Estimates:
    """All groups at one point. They are independent of each other."""

    point: Array
    parts: Sequence[Estimate]

    def joined(self, name: str) -> Array:
        """One of the parts' arrays, for all rows."""
        return np.concatenate([getattr(part, name) for part in self.parts])

    def errors_by_group(self, response: Array) -> tuple[Array, Array]:
        """The variance and the bias that each group gives each number.

        `response` has a row for each number, with its move for a unit error in each of the model's
        rows. No sign is known for a bias, so all are taken to act in one direction.
        """
        pairs = [(part, response[:, part.group.rows]) for part in self.parts]
        variances = np.array([part.variance_of(own) for part, own in pairs])
        with np.errstate(invalid="ignore"):  # an unknown bias, of a row that moves no number
            biases = [np.nansum(np.abs(own) * part.bias, axis=1) for part, own in pairs]
        return variances, np.array(biases)
