"""Decides whether to search a problem's noise for rare paths, and on which level."""

from dataclasses import replace

import numpy as np

from mlmc_cli.choice.method import Method
from mlmc_cli.driver.hierarchy import Chunk, Search
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import MOTION
from mlmc_cli.importance.search import NoiseSearch

_SUSPECT_KURTOSIS = 25.0  # as for an event with a chance of 4%
_STEPS = 32  # on the level that is searched
_FEWEST_PATHS = 2048  # that the search must be able to afford


def with_shifts(
    method: Method, search: Search, seed: int, trusted: bool
) -> tuple[Method | None, float]:
    """The method with shifted noise if that is better, and the work of any search.

    A `trusted` problem is searched only if its pilot or its law shows that rare paths matter.
    """
    setup, kurtosis = method.setup, search.pilot[0].moments["fine"].kurtosis
    # Of a distribution function the common outputs set the work, and of statistics the rare ones.
    usual = np.max(kurtosis) if method.trials else np.nanmin([*kurtosis, np.inf])
    ordinary = usual < _SUSPECT_KURTOSIS
    if trusted and ordinary and not method.analysis.tail:
        return None, 0.0
    method, level = replace(method, estimator=method.estimator.for_rare_events()), setup.base
    while not method.exact and (setup.steps(level) < _STEPS or level < len(search.pilot) - 2):
        level += 1
    simulation = method.simulation(level)
    while (
        level > setup.base
        and simulation.cost
        and _FEWEST_PATHS * simulation.cost.effort > search.most_work
    ):
        simulation = method.simulation(level := level - 1)
    plan, cost = simulation.fixed_plan, simulation.cost
    if not plan or not cost or _FEWEST_PATHS * cost.effort > 4 * search.most_work:
        return None, 0.0
    guide = Guide(plan)
    # Other noise than the Brownian motions' and the start's has another meaning on each level.
    channels = [
        channel
        for channel, lane in guide.lanes.items()
        if lane.row < guide.normal_rows
        and (channel.role == MOTION or lane.draws == 1 or (method.exact and not setup.base))
    ]
    if not channels:
        return None, 0.0
    stream = Chunk("search", level, 0, 0).seed(seed)
    noise = NoiseSearch(simulation, channels, search.backend, stream, search.most_work)
    shifts = noise.shifts(search)
    return replace(method, shifts=shifts) if shifts else None, noise.work
