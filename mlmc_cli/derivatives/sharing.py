"""Several first derivatives from one path, and one moved path for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.derivatives.differences import sampler_of, side_by_side
from mlmc_cli.derivatives.merging import merged, shape_of
from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.paths.planned import Planned
from mlmc_cli.paths.simulation import Sampler, Simulation, Stretch


@dataclass(frozen=True)
class Shared(Simulation):
    """Each part after the first has one number moved by its step, and gives one output."""

    parts: Sequence[Planned]
    steps: Array

    @property
    def cost(self) -> Cost:
        return self.parts[0].cost  # the random numbers are drawn once

    def sampler(self, backend: Backend) -> Sampler:
        plans, cost = [part.plan for part in self.parts], self.cost
        alike = all(shape_of(plan) == shape_of(plans[0]) for plan in plans)
        run = backend.route(merged(plans)).run if alike else side_by_side(plans, backend)
        discounts = np.array([part.setup.problem.discount for part in self.parts])
        weights = discounts * [part.weight for part in self.parts]

        def slopes(values: Array, factors: Array) -> Array:
            moved = values[1:] * (factors[1:] / factors[0])[:, None]
            moved -= values[0]
            moved *= (factors[0] / self.steps)[:, None]
            return moved

        def block(stream: Any, count: int) -> tuple[dict[str, Array], Cost]:
            outputs = np.reshape(run(stream, count), (len(plans), -1, count))
            correction, fine = slopes(outputs[:, 0], weights), slopes(outputs[:, -1], discounts)
            return {"correction": correction, "fine": fine}, cost * count

        return sampler_of(block, backend, 4 * len(plans))

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return self.parts[0].draw(stream)
