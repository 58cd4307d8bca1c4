"""Weighted sums of several simulations of one level, on the same random numbers."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from mlmc_cli.derivatives.stacking import carried_rows, stacked
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend, Plan
from mlmc_cli.observers.stopped_step import WITHIN
from mlmc_cli.observers.stopping import StoppedSimulation
from mlmc_cli.paths.planned import Planned, blocks, sums_by_group
from mlmc_cli.paths.simulation import Sampler, Simulation, Stretch

_Part = tuple[Array, Array, Cost]  # corrections and fine payoffs by output and sample, and cost
_Runner = Callable[[Any, int], list[_Part]]


@dataclass(frozen=True)
class Differenced(Simulation):
    """`weights` has a row for the derivative, and may have one for the bias of its bump, which
    gives the moments `residual`."""

    parts: Sequence[Simulation]
    weights: Array

    @property
    def cost(self) -> Cost | None:
        costs = [cost for part in self.parts if (cost := part.cost)]
        return sum(costs, Cost()) if costs else None

    def sampler(self, backend: Backend) -> Sampler:
        run = (_planned if self.cost else _stopped)(self.parts, backend)

        def combined(parts: Sequence[Array]) -> Array:
            # Against the first part, so that a payoff which does not move gives an exact zero.
            return np.tensordot(self.weights[:, 1:], np.subtract(parts[1:], parts[0]), 1)

        def block(stream: Any, count: int) -> tuple[dict[str, Array], Cost]:
            corrections, fine, costs = zip(*run(stream, count), strict=True)
            rows = dict(zip(("correction", "residual"), combined(corrections), strict=False))
            return rows | {"fine": combined(fine)[0]}, sum(costs, Cost())

        return sampler_of(block, backend, 4 * len(self.parts) * self._outputs)

    @property
    def _outputs(self) -> int:
        return len(cast(Planned, self.parts[0]).setup.problem.functional.output_names)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return self.parts[0].draw(stream)


def sampler_of(
    block: Callable[[Any, int], tuple[dict[str, Array], Cost]],
    backend: Backend,
    numbers_per_sample: int,
) -> Sampler:
    """`block` gives each sample's values, by the name of their moments."""
    power_sums, groups = backend.summer(), backend.scramblings

    def tally(stream: Any, count: int) -> Tally:
        rows, cost = block(stream, count)
        moments = {name: Moments(count, power_sums(each)) for name, each in rows.items()}
        if groups:
            means = sums_by_group(rows["correction"], groups).ravel() * (groups / count)
            moments["scramblings"] = Moments.of_constants(count, means)
        return Tally(moments, cost)

    def sample(stream: Any, count: int) -> Tally:
        sizes = blocks(count, backend, numbers_per_sample)
        with np.errstate(all="ignore"):
            return Tally.pooled([tally(stream, size) for size in sizes])

    return sample


def side_by_side(plans: Sequence[Plan], backend: Backend) -> Callable[[Any, int], list[Array]]:
    """Gives each plan's outputs on the same random numbers."""
    routes = [backend.route(plan) for plan in plans]
    return lambda stream, count: [
        route.run(own, count)
        for route, own in zip(routes, _streams(stream, len(routes)), strict=True)
    ]


def _streams(stream: Any, count: int) -> list[Any]:
    """Each gives the same numbers. The last is the stream itself, and so moves it on."""
    return [*(deepcopy(stream) for _ in range(count - 1)), stream]


def _planned(simulations: Sequence[Simulation], backend: Backend) -> _Runner:
    parts = cast(Sequence[Planned], simulations)
    run, costs = side_by_side([part.plan for part in parts], backend), [part.cost for part in parts]
    return lambda stream, count: [
        (*part.each_sample(outputs), cost * count)
        for part, outputs, cost in zip(parts, run(stream, count), costs, strict=True)
    ]


def _stopped(simulations: Sequence[Simulation], backend: Backend) -> _Runner:
    samplers = [part.ready(backend) for part in cast(Sequence[StoppedSimulation], simulations)]
    route = backend.route(stacked([sampler.plan for sampler in samplers]))

    def run(stream: Any, count: int) -> list[_Part]:
        sources = []
        for sampler, own in zip(samplers, _streams(stream, len(samplers)), strict=True):
            starts = sampler.starts(own, count)
            unset = np.zeros((len(carried_rows(sampler.plan)) - len(starts) - 1, starts.shape[1]))
            sources.append(np.vstack([starts, unset, starts[WITHIN]]))
        ends = np.split(
            route.run(stream, count, np.vstack(sources)), np.cumsum([len(each) for each in sources])
        )
        settled = [
            sampler.settled(stream, own[:-1]) for sampler, own in zip(samplers, ends, strict=False)
        ]
        return [(correction[:-1], fine[:-1], cost) for correction, fine, cost in settled]

    return run
