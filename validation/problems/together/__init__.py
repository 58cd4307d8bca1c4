"""Problems in which two features meet, aimed at the places where a fault is likeliest."""

from validation.problems.together import (
    atoms,
    beside_atoms,
    discounts,
    edges,
    extremes,
    gaps,
    long_runs,
    penalties,
    slopes,
    thresholds,
    timers,
    triples,
)

__all__ = [
    "atoms",
    "beside_atoms",
    "discounts",
    "edges",
    "extremes",
    "gaps",
    "long_runs",
    "penalties",
    "slopes",
    "thresholds",
    "timers",
    "triples",
]
