"""What ordinary Monte Carlo would need for the same error."""

import math

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.allocation import BIAS_SHARE_AT_CAP, variance_budget
from mlmc_cli.driver.hierarchy import Hierarchy, Pilot
from mlmc_cli.driver.loop import Run


def single_level_samples(run: Run[Hierarchy], eps: float) -> tuple[int, float]:
    """The level and the samples with which ordinary Monte Carlo is cheapest at the same error."""
    state, aim = run.assessment, settings.AIM * eps**2
    reliable = [tally for tally in run.tallies if tally.count >= Pilot().first and tally.cost.work]
    variance = (reliable or run.tallies)[-1].moments["fine"].variance
    tails = np.cumsum(state.means[::-1], axis=0)[::-1]
    options, bias = [], state.bias
    for level in range(state.finest, -1, -1):
        if level < state.finest:
            bias = np.maximum(bias, np.abs(tails[level + 1]) + state.bias)
            if bias.max() ** 2 > BIAS_SHARE_AT_CAP * aim:
                break
        count = max(math.ceil((variance / variance_budget(bias, aim)).max()), 1)
        cost = run.tallies[level].cost_per_sample
        options.append((count * max(cost.path_work, cost.path_steps), level, count))
    return min(options)[1:]
