"""Problems as people from several fields would type them, each with an independent answer."""

from validation.problems import (
    contracts,
    derivatives,
    equations,
    exercise,
    exits,
    hidden,
    jumps,
    quiet,
    rare,
    shortcuts,
    statistics,
    stiff,
    together,
)
from validation.problems.base import PROBLEMS, Trial

__all__ = [
    "PROBLEMS",
    "Trial",
    "contracts",
    "derivatives",
    "equations",
    "exercise",
    "exits",
    "hidden",
    "jumps",
    "quiet",
    "rare",
    "shortcuts",
    "statistics",
    "stiff",
    "together",
]
