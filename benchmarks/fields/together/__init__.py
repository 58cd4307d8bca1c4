"""Problems in which two features meet, aimed at the places where a fault is likeliest."""

from benchmarks.fields.together import (
    atoms,
    discounts,
    edges,
    extremes,
    long_runs,
    penalties,
    slopes,
    thresholds,
)

__all__ = [
    "atoms",
    "discounts",
    "edges",
    "extremes",
    "long_runs",
    "penalties",
    "slopes",
    "thresholds",
]
