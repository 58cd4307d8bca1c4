"""States that paths could reach under a strong push, however long that would take by chance."""

from dataclasses import replace

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.symbolic import ZERO, evaluate, parameter
from mlmc_cli.hierarchies.sde.analysis.survey import walked
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.walks.events import EventSimulation
from mlmc_cli.problems.jumps import with_higher_rates
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Sde

_STRENGTHS = 3.0, 12.0, 48.0  # standard deviations of the noise, in each time of reaction
_MOST_MOTIONS, _STEPS = 3, 128
_MOST_KINDS, _PATHS = 8, 16
_APART = 4.0  # standard deviations: the run's own paths reach anything nearer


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


def jumped_starts(setup: Setup, backend: Backend) -> list[Array]:
    """For the rarest kinds of jump, where a path may end if that kind comes far more often.

    The jumps are the model's own, so they keep counts whole, and conserve what it conserves.
    """
    problem, sde = setup.problem, setup.problem.sde

    def ends(own: Sde) -> Array:
        simulation = EventSimulation(setup.with_sde(own), 0)
        run = simulation.witnesses(backend, range(len(sde.state)))
        return run(backend.stream(np.random.SeedSequence(0), False), _PATHS)

    if all(jump.rate is None for jump in sde.jumps):
        return []
    found = []
    with np.errstate(all="ignore"):
        usual = ends(sde)
        centre, spread = np.median(usual, axis=1), usual.std(axis=1)
        point = sde.point(list(usual), np.float64(problem.horizon))
        rates = {
            number: float(np.abs(evaluate(jump.rate, point)).mean())
            for number, jump in enumerate(sde.jumps)
            if jump.rate is not None
        }
        for number in sorted(rates, key=rates.__getitem__)[:_MOST_KINDS]:
            factors = [1e30 if n == number else 1 for n in range(len(sde.jumps))]
            added = 2 * rates[number] + 3 / problem.horizon  # thrice as often, and a few times more
            pushed = ends(with_higher_rates(sde, factors, added))
            distances = (np.abs(pushed.T - centre) / (spread + 1e-100)).max(axis=1)
            furthest = int(np.where(np.isfinite(distances), distances, 0).argmax())
            found += [pushed[:, furthest]] if _APART < distances[furthest] < np.inf else []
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
