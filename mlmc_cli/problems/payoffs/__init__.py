"""The built-in payoffs. Importing a module registers its payoffs."""

from mlmc_cli.problems.payoffs import asian, barrier, lookback, path, stationary, stopped, terminal
from mlmc_cli.problems.payoffs.base import Context, Payoff

__all__ = [
    "Context",
    "Payoff",
    "asian",
    "barrier",
    "lookback",
    "path",
    "stationary",
    "stopped",
    "terminal",
]
