"""An average over dates that need not lie on the grid."""

import math
from collections import defaultdict

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Leg
from mlmc_cli.engine.symbolic import Argument, Expr
from mlmc_cli.observers.watcher import Rule, Watcher
from mlmc_cli.paths.tree import Tree
from mlmc_cli.problems.shapes.needs import Segment


class DatedAverage:
    """A step with dates in it adds weights times its two ends, and one normal for all between."""

    def __init__(self, watcher: Watcher, bridge: bool) -> None:
        self.paths, self.watching = watcher.paths, watcher.watching
        self._weights = [
            [Argument(f"{name}{j:04}") for name in ("left", "right", "spread")]
            for j in range(self.paths.substeps)
        ]

        def update(summary: Expr, segment: Segment, number: int) -> Expr:
            left, right, spread = self._weights[number]
            between = spread * sympy.sqrt(segment.variance * segment.h) * segment.draw
            return summary + left * segment.start + right * segment.end + between

        rule = Rule(self.watching.watches[0], update, None, bridge, filled_in=True)
        self._unwatched = Tree(self.paths)
        self._on_grid = watcher.step([rule])
        self._off_grid = watcher.step([rule._replace(draw="normal")]) if bridge else self._on_grid

    def legs(self, level: int) -> list[Leg]:
        paths, dates = self.paths, self.watching.averaged_dates
        substeps, steps = paths.substeps, paths.setup.steps(level)
        shares: dict[int, list[list[float]]] = defaultdict(lambda: [[] for _ in range(substeps)])
        for date in dates:
            position = date / paths.setup.h(level)
            position = round(position) if abs(position - round(position)) < 1e-7 else position
            step = min(max(math.ceil(position) - 1, 0), steps - 1)
            shares[step // substeps][step % substeps].append(min(position - step, 1))
        legs: list[Leg] = []
        done = 0
        for coarse_step, by_step in shares.items():
            weights = np.array([_date_weights(np.array(each)) for each in by_step]) / len(dates)
            names = [name for row in self._weights for name in row]
            extra = dict(zip(names, weights.ravel().tolist(), strict=True))
            stage = self._off_grid if weights[:, 2].any() else self._on_grid
            legs += self._unwatched.between(level, done, coarse_step * substeps)
            legs.append(paths.leg(stage, level, coarse_step, moves=True, extra=extra))
            done = (coarse_step + 1) * substeps
        return [*legs, *self._unwatched.between(level, done, steps)]


def _date_weights(shares: Array) -> tuple[float, float, float]:
    """For sorted shares of a step. A standard bridge has covariance s(1 − u) for s ≤ u."""
    variance = np.sum((2 * np.cumsum(shares) - shares) * (1 - shares))
    return float(np.sum(1 - shares)), float(np.sum(shares)), math.sqrt(variance)
