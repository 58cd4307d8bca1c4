"""A model of jumps alone, each of which adds fixed amounts: a network of reactions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import ZERO, evaluate, gradient, variables
from mlmc_cli.expressions.bounds import vanishes_at_zero
from mlmc_cli.problems.sde import Sde

_STEPS, _MOST_STEPS = 64, 4096  # of the rate equation


class Network(NamedTuple):
    """The equation, with the change that each kind of jump makes to each component."""

    sde: Sde
    changes: Array  # a row for each component, and a column for each reaction
    floors: Array  # 0 for a component that no reaction takes below it, and otherwise −inf

    def rates(self, state: Array, time: float) -> Array:
        """A row for each reaction, from a state with a row for each component."""
        point = self.sde.point(list(np.maximum(state, self.floors)), np.float64(time))
        found = np.empty((len(self.sde.jumps), state.shape[1]))
        for row, jump in zip(found, self.sde.jumps, strict=True):
            row[:] = evaluate(jump.rate, point)
        return found


@lru_cache(maxsize=32)
def network_of(sde: Sde) -> Network | None:
    if not sde.jumps or sde.walls or sde.random_start or any(map(sde.moves, sde.state)):
        return None
    changes = np.zeros((len(sde.state), len(sde.jumps)))
    for k, jump in enumerate(sde.jumps):
        if jump.rate is None or any(variables(value - x) for x, value in jump.updates.items()):
            return None
        for x, value in jump.updates.items():
            changes[sde.state.index(x), k] = evaluate(value - x)
    stays_positive = [
        sde.at_start(x) >= 0
        and all(
            vanishes_at_zero(jump.trigger, x)
            for jump, change in zip(sde.jumps, row, strict=True)
            if change < 0
        )
        for x, row in zip(sde.state, changes, strict=True)
    ]
    return Network(sde, changes, np.where(stays_positive, 0, -np.inf)[:, None])


class Activity(NamedTuple):
    """How much happens on a typical path, which decides between leaps and exact events."""

    events: Array  # of each kind, on one path
    reactions: float  # the horizon times the fastest rate at which the counts react to themselves


@lru_cache(maxsize=32)
def activity(sde: Sde, horizon: float) -> Activity:
    """From the rate equation dx/dt = Σ change·rate, which large counts follow."""
    network = network_of(sde)
    assert network
    slopes = [gradient(jump.rate) for jump in sde.jumps]
    state, time, fastest = np.array([list(sde.start.values())]).T, 0.0, 0.0
    events = np.zeros(len(sde.jumps))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            point = sde.point(list(state[:, 0]), np.float64(time))
            jacobian = network.changes @ [
                [evaluate(row.get(x, ZERO), point) for x in sde.state] for row in slopes
            ]
            fastest = max(fastest, float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobian))).max()))
            h = min(horizon / _STEPS, 0.25 / (fastest or 1e-300))
            rates = np.maximum(network.rates(state, time), 0)
            state, time, events = (
                state + h * network.changes @ rates,
                time + h,
                events + h * rates[:, 0],
            )
            if time >= horizon or not events.sum() < 1e18:
                break
    return Activity(events * horizon / time, horizon * fastest)
