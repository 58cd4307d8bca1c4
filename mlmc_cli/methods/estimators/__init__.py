"""Estimators arrange a level's fine and coarse paths. Importing a module registers one."""

from mlmc_cli.methods.estimators import (
    branching,
    bridge,
    conditional,
    events,
    leaps,
    plain,
    splitting,
    survival,
)

__all__ = [
    "branching",
    "bridge",
    "conditional",
    "events",
    "leaps",
    "plain",
    "splitting",
    "survival",
]
