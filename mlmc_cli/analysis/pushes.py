"""States that paths could reach under a strong push, however long that would take by chance."""

from dataclasses import replace

import numpy as np

from mlmc_cli.analysis.survey import walked
from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.symbolic import ZERO, parameter
from mlmc_cli.problems.problem import Problem

_STRENGTHS = 3.0, 12.0, 48.0  # standard deviations of the noise, in each time of reaction
_MOST_MOTIONS, _STEPS = 3, 128


def pushed_starts(problem: Problem) -> list[Array]:
    """For each direction, where the strongest push that does not overflow leaves a path.

    A push acts along a Brownian motion, so it keeps whatever the equation conserves. It lasts two
    times of reaction, and the path then has four to fall into the nearest well.
    """
    sde, found = problem.sde, []
    time = 1 / (sde.stiffness or 1)
    for k in range(min(sde.normals_per_step, _MOST_MOTIONS)):
        for side in 1, -1:
            reached = []
            for strength in _STRENGTHS:
                push = parameter("push", side * strength / time**0.5)
                drift = [
                    a + push * row.get(k, ZERO)
                    for a, row in zip(sde.drift, sde.rows.values(), strict=True)
                ]
                end = _typical_end(replace(problem, sde=replace(sde, drift=drift)), 2 * time)
                start = dict(zip(sde.start, end.tolist(), strict=True))
                if np.isfinite(end).all():
                    end = _typical_end(
                        replace(problem, sde=replace(sde, start=start, random_start=None)), 4 * time
                    )
                reached += [end] if np.isfinite(end).all() else []
            found += _distinct(reached, problem)
    return found


def _typical_end(problem: Problem, duration: float) -> Array:
    return walked(problem, duration / _STEPS, _STEPS).states[:, -1, 0]


def _distinct(ends: list[Array], problem: Problem) -> list[Array]:
    """The nearest and the furthest end. Noise that scales with the state can push it to nearly 0,
    from where it comes back only slowly, so such an end is left out."""
    start = np.array(list(problem.sde.start.values()))
    sane = [
        end
        for end in ends
        if (np.abs(end) > 1e-3 * np.abs(start)).all() or not problem.sde.second_order[0]
    ]
    return [sane[0], sane[-1]] if len(sane) > 1 else sane
