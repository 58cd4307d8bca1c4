"""One level's samples under a mixture of shifts."""

from collections.abc import Callable
from typing import cast

import numpy as np

from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Tally
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.scrambling import directions
from mlmc_cli.engine.sobol import SobolBackend, SobolStream, scrambling_keys
from mlmc_cli.importance.given import GivenBackend, GivenStream
from mlmc_cli.importance.shifts import Shifts, log_density_ratio
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.paths.tallying import Samples, sampler_of


def weighted_sampler(
    simulation: Simulation, shifts: Shifts, level: int, backend: Backend, points: bool
) -> Callable[[SobolStream, int], Tally]:
    """Fine and coarse paths share their weight. With `points`, the numbers are Sobol's."""
    assert simulation.fixed_plan
    guide = Guide(simulation.fixed_plan)
    block = simulation.samples(cast(Backend, GivenBackend(backend)))
    means, shares, normals = shifts.means(guide), np.array(shifts.shares), guide.normal_rows
    # One more number picks the shift. It gets the first dimension, which is spread most evenly.
    table = np.array([directions(int(d)) for d in (*(guide.dimensions + 1), 0)])
    fill, centre = backend.point_filler(), np.array(shifts.centre)[:, None]

    def drawn(stream: SobolStream, count: int) -> Array:
        numbers = np.empty((len(table), count))
        if points:
            keys = scrambling_keys(stream.scrambling, len(table))
            fill(table, keys, stream.position // SCRAMBLINGS, normals, numbers)
        else:
            generator = np.random.default_rng([*stream.scrambling, stream.position])
            generator.standard_normal(out=numbers[:normals])
            numbers[normals:] = 1 - generator.random((len(table) - normals, count))
        stream.position += count
        return numbers

    def weighted(stream: SobolStream, count: int) -> Samples:
        numbers = drawn(stream, count)
        numbers[:normals] += means[:, np.searchsorted(np.cumsum(shares)[:-1], numbers[-1])]
        weights = np.exp(-log_density_ratio(numbers[:normals], means, shares))
        rows, cost = block(GivenStream(stream.random, numbers[:-1]), count)
        usual = {"fine": centre, "correction": 0.0 if level else centre}
        return {
            name: usual.get(name, 0.0) + weights * (values - usual.get(name, 0.0))
            for name, values in rows.items()
        }, cost

    tallied = cast(Backend, SobolBackend(backend)) if points else backend
    return sampler_of(weighted, tallied, simulation.width + len(table))
