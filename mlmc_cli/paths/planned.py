"""Simulations in which every sample takes the same steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.engine.functions import Array, less_equal
from mlmc_cli.engine.kernel import Backend, Plan, Stage
from mlmc_cli.engine.symbolic import Expr, Symbol
from mlmc_cli.paths.drawing import draw_tree
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation, Stretch
from mlmc_cli.paths.stepper import Stepper, correction
from mlmc_cli.paths.tallying import Block, Sampler, Samples, blocks, sums_by_group
from mlmc_cli.paths.tree import Fork

CORRECTION, FINE = sympy.symbols("correction fine_payoff")


@dataclass(frozen=True)
class Planned(Simulation):
    """A level that one plan simulates.

    The plan's first outputs are the `corrections`, and its last are the fine path's payoffs. Level
    0 may give the latter alone. With `thresholds`, the last output is counted against them.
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
    def _payoffs(self) -> int:
        functional = self.setup.problem.functional
        return 1 if functional.thresholds else len(functional.output_names)

    @property
    def cost(self) -> Cost:
        work, steps = self.plan.cost()
        path_work = work if self.path_work is None else self.path_work
        return Cost(work, steps, path_work, self.setup.steps(self.level))

    def sampler(self, backend: Backend) -> Sampler:
        """The tally of `samples`, but quicker: it scales moments, and only counts for a cdf."""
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
                return sums_by_group(outputs[: self.corrections or self._payoffs], groups)
            return np.column_stack(
                [count_below(outputs[-1, g::groups].copy()) for g in range(groups)]
            )

        apart = 0 < self.corrections < len(self.plan.outputs)

        def sample(stream: Any, count: int) -> Tally:
            corrections, fine, grouped = [], [], []
            for size in blocks(count, backend, len(self.plan.outputs)):
                outputs = run(stream, size)
                grouped += [by_group(outputs)] if groups else []
                fine.append(summarise(outputs[-self._payoffs :]))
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

    def samples(self, backend: Backend) -> Block:
        run, cost, discount = backend.route(self.plan).run, self.cost, self.setup.problem.discount

        def block(stream: Any, count: int) -> Samples:
            outputs = run(stream, count)
            fine = outputs[-self._payoffs :]
            if self.thresholds:
                fine = less_equal(fine, np.array(self.thresholds)[:, None])
            corrections = outputs[: self.corrections] if self.corrections else fine
            rows = {"correction": corrections * (self.weight * discount), "fine": fine * discount}
            return rows, cost * count

        return block

    @property
    def width(self) -> int:
        return 2 * len(self.setup.problem.functional.output_names)

    @property
    def fixed_plan(self) -> Plan:
        return self.plan

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return draw_tree(self.setup, self.level, self.forks, stream)


def numbered(first: Symbol, count: int) -> list[Symbol]:
    """A variable for each of `count` outputs."""
    return [first, *(sympy.Symbol(f"{first}{number:04}") for number in range(1, count))]


def finish(
    paths: Stepper, stage: Stage, fine: Sequence[Sequence[Expr]], coarse: Sequence[Sequence[Expr]]
) -> list[Symbol]:
    """Ends a stage with each fine and coarse path's payouts, and returns the plan's outputs."""
    count = len(fine[0])
    outputs, values = numbered(FINE, count), list(fine[0])
    if coarse:
        outputs = numbered(CORRECTION, count) + outputs
        values = corrections_of(fine, coarse) + values
    stage.update(outputs, paths.guarded(stage, values))
    return outputs


def corrections_of(fine: Sequence[Sequence[Expr]], coarse: Sequence[Sequence[Expr]]) -> list[Expr]:
    """Fine minus coarse in each output, from the payouts of each path."""
    return [
        correction([each[n] for each in fine], [each[n] for each in coarse])
        for n in range(len(fine[0]))
    ]
