"""Estimators arrange a level's fine and coarse paths. Importing a module registers one."""

from mlmc_cli.estimators import (
    branching,
    bridge,
    conditional,
    events,
    leaps,
    plain,
    splitting,
    survival,
)
from mlmc_cli.estimators.base import Estimator

__all__ = [
    "Estimator",
    "branching",
    "bridge",
    "conditional",
    "events",
    "leaps",
    "plain",
    "splitting",
    "survival",
]
