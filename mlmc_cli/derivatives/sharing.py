"""Several first derivatives from one path, and one moved path for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.derivatives.merging import merged, shape_of
from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.paths.planned import Planned
from mlmc_cli.paths.simulation import Simulation, Stretch
from mlmc_cli.paths.tallying import Block, Samples, twin_streams


@dataclass(frozen=True)
class Shared(Simulation):
    """Each part after the first has one number moved by its step, and gives one output."""

    parts: Sequence[Planned]
    steps: Array

    @property
    def cost(self) -> Cost:
        return self.parts[0].cost  # the random numbers are drawn once

    def samples(self, backend: Backend) -> Block:
        plans, cost = [part.plan for part in self.parts], self.cost
        alike = all(shape_of(plan) == shape_of(plans[0]) for plan in plans)
        routes = [backend.route(plan) for plan in ([merged(plans)] if alike else plans)]
        discounts = np.array([part.setup.problem.discount for part in self.parts])
        weights = discounts * [part.weight for part in self.parts]

        def slopes(values: Array, factors: Array) -> Array:
            moved = values[1:] * (factors[1:] / factors[0])[:, None]
            moved -= values[0]
            moved *= (factors[0] / self.steps)[:, None]
            return moved

        def block(stream: Any, count: int) -> Samples:
            streams = twin_streams(stream, len(routes))
            found = [route.run(own, count) for route, own in zip(routes, streams, strict=True)]
            outputs = np.reshape(found[0] if alike else found, (len(plans), -1, count))
            correction, fine = slopes(outputs[:, 0], weights), slopes(outputs[:, -1], discounts)
            return {"correction": correction, "fine": fine}, cost * count

        return block

    @property
    def width(self) -> int:
        return 4 * len(self.parts)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return self.parts[0].draw(stream)
