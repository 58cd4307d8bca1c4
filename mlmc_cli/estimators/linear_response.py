"""A control variate for leaps: the part of a payoff that is linear in the reactions' noise.

In a leap, reaction k happens N_k times, where its mean is a_k·h. The sum of w_k(t)·(N_k − a_k·h)
over all leaps has the mean 0 for any weights w that do not depend on the path. Here w_k(t) is the
change in the payoff that one more such reaction at t makes along the rate equation's solution. That
takes most of the variance out of a large population's payoff, as the linear noise approximation
predicts.
"""

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.symbolic import evaluate
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.reactions import Network


def response_weights(problem: Problem, network: Network, steps: int) -> Array:
    """The weights by step of an even grid, by output and by reaction.

    Derivatives are differences over one molecule, and are carried back from each output's time.
    """
    sde, h = network.sde, problem.horizon / steps
    nudges = np.hstack([np.zeros((len(sde.state), 1)), np.eye(len(sde.state))])
    states, jacobians = [np.array([list(sde.start.values())], dtype=float).T + nudges], []
    for step in range(steps):
        moved = states[-1] + h * network.changes @ network.rates(states[-1], step * h)
        jacobians.append(moved[:, 1:] - moved[:, :1])
        states.append(moved[:, :1] + nudges)
    functional, weights = problem.functional, []
    outputs = [(p, t) for p in functional.payouts for t in functional.times or [problem.horizon]]
    slopes = np.zeros((len(outputs), len(sde.state)))
    for step in reversed(range(steps)):
        for number, (payout, time) in enumerate(outputs):
            if round(time / h) == step + 1:
                around = states[step + 1]
                paid = evaluate(payout, sde.point(list(around), time)) + 0 * around[0]
                slopes[number] = paid[1:] - paid[0]
        before = slopes @ jacobians[step]
        weights.append((slopes + before) / 2 @ network.changes)
        slopes = before
    return np.nan_to_num(weights[::-1], nan=0, posinf=0, neginf=0)
