"""Problems that have the same value as a given one, and are cheaper to simulate."""

import math
from dataclasses import replace

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Clipped,
    Exp,
    Less,
    Parameter,
    evaluate,
    parameter,
    parts,
    variables,
)
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import RandomStart
from mlmc_cli.problems.shapes import Stopped, Stopping

_MOST_FOLDED = 40.0  # jumps on a path, on average


def with_jumps_at_the_start(problem: Problem) -> Problem | None:
    """Jumps that commute with the flow may all be taken first, if only the final state is paid.

    The start is then x0·exp(N·mean + √N·sd·Z), for a Poisson count N. Steps stay exact where they
    were, and Sobol points apply.
    """
    sde, jumps = problem.sde, problem.sde.lognormal_jumps
    if not jumps or not problem.functional.final_state_only:
        return None
    # Any other component that reads the price, such as a discount, would see the jumps too early.
    if any(jumps.price in inputs for x, inputs in sde.inputs.items() if x != jumps.price):
        return None
    if (mean := jumps.rate * problem.horizon) > _MOST_FOLDED:
        return None
    # Large jumps up make high counts carry the price's mean, so the terms go on beyond those too.
    reach = mean * max(math.exp(jumps.mean + jumps.sd**2 / 2), 1)
    if reach > _MOST_FOLDED or reach > 4 * mean + 1:
        return None
    terms = 8 * math.ceil((reach + 9 * math.sqrt(reach) + 12) / 8)
    chances = np.cumprod(np.append(math.exp(-mean), mean / np.arange(1, terms + 40)))
    beyond = np.cumsum(chances[::-1])[::-1][1 : terms + 1]
    uniform, normal = sympy.symbols("jump_count jump_sizes")
    count = sympy.Add(
        *(Less(uniform, Parameter(f"beyond{n:03}", float(p))) for n, p in enumerate(beyond))
    )
    sd = parameter("jump_sd", jumps.sd)
    sizes = parameter("jump_mean", jumps.mean) * count + sd * sympy.sqrt(count) * normal
    start = parameter("before_jumps", sde.at_start(jumps.price)) * Exp(sizes)
    random = RandomStart({jumps.price: start}, [normal], [uniform], sd**2 * count)
    return replace(problem, sde=replace(sde, jumps=(), lognormal_jumps=None, random_start=random))


def with_a_wall_at_zero(problem: Problem) -> Problem | None:
    """A component that stays at 0 once it gets there may be stopped, if it alone is paid."""
    sde, functional = problem.sde, problem.functional
    paid = variables(functional.payout) - {TIME}
    if len(paid) != 1 or not functional.final_state_only or functional.output_names != [{}]:
        return None
    (x,) = paid
    rooted = any(root.has(x) for b in sde.rows[x].values() for root in parts(b, Clipped))
    if (
        not rooted
        or sde.at_start(x) <= 0
        or sde.random_start
        or sde.jumps
        or sde.square_root
        or functional.whole
    ):
        return None
    if not sde.rests_at_zero(x):
        return None
    # Under a root of order 1/2 or more, the way to 0 is too slow for a wall to be felt.
    near, nearer = (
        evaluate(
            sde.variance_of(x),
            sde.point(list(sde.start.values()), 0.0) | {x: share * sde.at_start(x)},
        )
        for share in (1e-8, 1e-10)
    )
    if not nearer > near / 50:
        return None
    final = functional.payout.xreplace({TIME: parameter("horizon", problem.horizon)})
    rule = Stopping(
        domain=Less(ZERO, x),
        source=ZERO,
        potential=ZERO,
        terminal=final * parameter("discount", problem.discount),
    )
    boundary = parameter("absorbed", float(evaluate(final, {x: 0.0})) * problem.discount)
    stopped = Stopped(rule=rule, boundary=boundary, bounds=problem.bounds, jump=functional.jump)
    return replace(problem, functional=stopped, discount=1.0)
