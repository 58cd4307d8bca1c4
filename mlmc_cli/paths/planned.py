"""Simulations in which every sample takes the same steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array, less_equal
from mlmc_cli.engine.kernel import Backend, Plan, Stage
from mlmc_cli.engine.moments import Cost, Moments, Tally
from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.paths.coupling import CoupledPaths, correction
from mlmc_cli.paths.drawing import draw_tree
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Sampler, Simulation, Stretch
from mlmc_cli.paths.tree import Fork

CORRECTION, FINE = sympy.symbols("correction fine_payoff")


@dataclass(frozen=True)
class Planned(Simulation):
    """The plan's outputs are the corrections and then, if it differs, the fine path's payoff.

    With `thresholds`, that last output is a value to be counted against them.
    """

    setup: Setup
    level: int
    plan: Plan
    corrections: int = 1
    weight: float | Array = 1.0  # turns sums over leaves into averages
    thresholds: Sequence[float] = ()
    forks: Sequence[Fork] = ()
    path_work: int | None = None  # of a single fine path, where the plan has more than one

    @property
    def cost(self) -> Cost:
        work, steps = self.plan.cost()
        path_work = work if self.path_work is None else self.path_work
        return Cost(work, steps, path_work, self.setup.steps(self.level))

    def sampler(self, backend: Backend) -> Sampler:
        run, cost, discount = backend.route(self.plan).run, self.cost, self.setup.problem.discount
        thresholds, groups = np.array(self.thresholds), backend.scramblings
        power_sums = backend.summer()
        count_below = backend.counter(thresholds) if len(thresholds) else None

        def summed(values: Array) -> Moments:
            return Moments(values.shape[1], power_sums(values))

        def summarise(values: Array) -> Moments:
            if count_below is None:
                return summed(values)
            hits = count_below(values[0]) * (np.nan if np.isnan(values.max()) else 1)
            return Moments.of_indicators(values.shape[1], hits)

        def by_group(outputs: Array) -> Array:
            """The sum of the corrections in each scrambling."""
            if self.corrections or count_below is None:
                return sums_by_group(outputs[: self.corrections or 1], groups)
            return np.column_stack(
                [count_below(outputs[-1, g::groups].copy()) for g in range(groups)]
            )

        apart = 0 < self.corrections < len(self.plan.outputs)

        def sample(stream: Any, count: int) -> Tally:
            corrections, fine, grouped = [], [], []
            for size in blocks(count, backend, len(self.plan.outputs)):
                outputs = run(stream, size)
                grouped += [by_group(outputs)] if groups else []
                fine.append(summarise(outputs[-1:]))
                corrections.append(summed(outputs[: self.corrections]) if apart else fine[-1])
            moments = {
                "correction": Moments.pooled(corrections).scaled(self.weight * discount),
                "fine": Moments.pooled(fine).scaled(discount),
            }
            if groups:
                means = np.sum(grouped, axis=0).ravel() * (self.weight * discount * groups / count)
                moments["scramblings"] = Moments.of_constants(count, means)
            return Tally(moments, cost * count)

        return sample

    def each_sample(self, outputs: Array) -> tuple[Array, Array]:
        """The corrections and the fine payoffs, with a row for each threshold."""
        fine, discount = outputs[-1:], self.setup.problem.discount
        if self.thresholds:
            fine = less_equal(fine, np.array(self.thresholds)[:, None])
        corrections = outputs[: self.corrections] if self.corrections else fine
        return corrections * (self.weight * discount), fine * discount

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return draw_tree(self.setup, self.level, self.forks, stream)


def sums_by_group(rows: Array, groups: int) -> Array:
    return np.ones(rows.shape[1] // groups) @ rows.reshape(len(rows), -1, groups)


def blocks(count: int, backend: Backend, numbers_per_sample: int) -> Iterator[int]:
    """Sizes that add up to `count`, and keep the arrays in the cache."""
    lanes = backend.narrowest
    size = max(backend.block // numbers_per_sample // lanes, 1) * lanes
    for first in range(0, count, size):
        yield min(size, count - first)


def finish(paths: CoupledPaths, stage: Stage, fine: list[Expr], coarse: list[Expr]) -> list[Expr]:
    """End a stage with the payoffs of the fine and coarse paths, and return the outputs."""
    outputs = [CORRECTION, FINE] if coarse else [FINE]
    values = [correction(fine, coarse), fine[0]] if coarse else fine
    stage.update(outputs, paths.guarded(stage, values))
    return outputs
