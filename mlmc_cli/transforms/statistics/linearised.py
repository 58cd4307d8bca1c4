"""Statistics as means, by one step of Newton's method from a trial value.

Near a trial mean m, spread s or quantile q, each statistic of the outcome P is the mean of its
influence function, up to an error of second order:

- variance: (P − m)²
- sd: s + ((P − m)² − s²)/(2s)
- quantile(p): q + (p − 1{P ≤ q})/f, for the density f at q
- shortfall(p): q + max(P − q, 0)/(1 − p). Rockafellar and Uryasev, Journal of Risk 2 (2000).

A mean is something that the driver can estimate, with its bias. The indicator is smoothed over a
width w, as in Giles, Nagapetyan and Ritter, SIAM/ASA Journal on Uncertainty Quantification 3
(2015).
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.driver.moments import Array, Cost, Summed, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Sampler, Samples, Simulation, sampler_of
from mlmc_cli.rows import Row
from mlmc_cli.transforms.base import Need, Simulate, Transform, Wrapped
from mlmc_cli.transforms.statistics.steps import Steps
from mlmc_cli.transforms.statistics.sums import summed_steps

_IN_A_WINDOW = 48  # paths
_NARROW = 0.1  # of the tail's chance; the first window holds half of it


class Trial(NamedTuple):
    """One row of the result, and the point from which its step is taken.

    Where the law has atoms, a quantile is bracketed by the window q ± w. The step is then the plain
    indicator of lying above the window's `edge`, and `density` only sets how well that is measured.
    """

    kind: str  # mean, variance, sd, quantile or shortfall
    level: float
    outputs: Sequence[int]  # of the simulation; the row is the mean over them
    earlier: Sequence[int] = ()  # outputs with the same law, if the start has been forgotten
    centre: float = 0.0  # m or q
    width: float = 0.0  # s or w
    density: float = 0.0
    scale: float = 1.0  # the factor on the row, which gives all rows one tolerance
    edge: str = ""  # "upper" or "lower"; "neither" for a row that needs no samples
    grain: float = 0.0  # the spacing of atoms that lie so close that they are smoothed over
    slope: float = 0.0  # of the centre, by the number of a derivative
    fewest: float = 0.0  # samples, to show on which side of a gap the quantile lies

    def columns(self, of_output: Row, is_named: bool) -> Row:
        """The columns that name the row, from those of its output. A long run has no one time."""
        columns = {name: cell for name, cell in of_output.items() if name != "time"}
        if is_named:
            columns["statistic"] = f"{self.kind}({self.level:.15g})" if self.level else self.kind
        if "time" in of_output and not self.earlier:
            columns["time"] = of_output["time"]
        return columns

    def moved(self, shift: float) -> "Trial":
        """The trial for a problem whose number has moved by `shift`."""
        return self._replace(centre=self.centre + self.slope * shift)

    def least_samples(self, for_slope: bool) -> float:
        """So many that some dozens of them fall into a window that is narrow, or gives a slope."""
        if not self.level or self.edge:
            return 0.0
        chance = 2 * self.width * self.density
        is_narrow = chance < _NARROW * min(self.level, 1 - self.level)
        return _IN_A_WINDOW / chance if chance and (for_slope or is_narrow) else 0.0

    def unseen_size(self, outcome: float) -> float:
        """The size of the step that an outcome of this size would give."""
        if self.kind == "quantile":
            return 0.0 if self.edge == "neither" else self.scale / self.density
        sizes = {
            "mean": outcome,
            "variance": outcome**2,
            "sd": outcome,
            "shortfall": outcome / (1 - self.level),
        }
        return self.scale * sizes[self.kind]


@dataclass(frozen=True)
class Statistics(Transform):
    """Has an output for each trial, whose mean is that trial's step."""

    place = 20
    key = "statistics"
    trials: tuple[Trial, ...]
    for_slope: bool = False  # whether a derivative follows

    @property
    def needs(self) -> Collection[Need]:
        return [Need.OUTCOMES] if self._goes_beyond_means else []

    @property
    def spoils(self) -> Mapping[Need, str]:
        remedy = "Of the statistics, only a mean has one here. Use a sweep."
        return {Need.SECOND_DERIVATIVES: remedy} if self._goes_beyond_means else {}

    @property
    def _goes_beyond_means(self) -> bool:
        return any(trial.kind != "mean" for trial in self.trials)

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        trials = tuple(trial.moved(setup.problem.moved_by) for trial in self.trials)
        return Linearised(inner(setup, level), replace(self, trials=trials), level)

    def event_sizes(self, sizes: Array) -> Array:
        with np.errstate(over="ignore"):  # the square of a payoff's largest outcome may overflow
            return np.array([trial.unseen_size(sizes[trial.outputs[0]]) for trial in self.trials])

    def findings(
        self, earlier: list[Finding], eps: float, tallies: Sequence[Tally]
    ) -> list[Finding]:
        """The payoff's own tail says nothing of a step's. The pilot comes before any shift."""
        least = max(trial.least_samples(self.for_slope) for trial in self.trials)
        fewest = max(trial.fewest for trial in self.trials)
        wanted = [
            Finding("few paths lie near the quantile", samples=[least], force=Force.PRECAUTION),
            Finding("the quantile may lie across a gap", samples=[fewest], force=Force.ADVICE),
        ]
        return [each for each in wanted if each.samples[0] and eps < math.inf]

    def steps(self, rows: Mapping[str, Array], level: int) -> dict[str, Array]:
        """The rows of the trials' steps, from a level's rows of what its paths pay."""
        return Steps(self.trials, self.for_slope).of(rows, level)


@dataclass(frozen=True)
class Linearised(Wrapped):
    """The steps of several statistics, from a simulation whose samples are what paths pay."""

    statistics: Statistics
    level: int

    @property
    def width(self) -> int:
        trials = self.statistics.trials
        return self.inner.width + 2 * sum(len(trial.outputs) + 1 for trial in trials)

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.statistics.trials, self.statistics.for_slope)

    def changed(self, samples: Samples) -> Samples:
        rows, cost = samples
        return self._steps.of(rows, self.level), cost

    def sampler(self, backend: Backend) -> Sampler:
        """With no later transform, nobody needs the steps sample by sample."""
        block, summer = self.inner.samples(backend), backend.summer()

        def summed(stream: Any, count: int) -> tuple[Mapping[str, Array | Summed], Cost]:
            rows, cost = block(stream, count)
            return {**rows, **summed_steps(self._steps, rows, self.level, summer)}, cost

        return sampler_of(summed, backend, max(self.inner.width, len(self.statistics.trials)))
