"""The studies by name. Registering one here gives it its command, its files and its figure.

This module imports nothing heavy, so that `mlmc --help` is quick. A study's own module is loaded
when it is needed, and has the rest in its `STUDY`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

COMBINED = "run"  # the outcome of `mlmc run`, which has the other studies' tables


class Table(NamedTuple):
    """The panels that draw a table: in its study's own figure, and in a combined one."""

    panels: Sequence[str] = ()
    in_combined: Sequence[str] = ()


class Listing(NamedTuple):
    """What is known of a study without loading it."""

    summary: str  # for the command's help
    module: str  # in `studies`
    section: str  # of the spec. It holds the study's options, and asks `mlmc run` for it
    tables: Mapping[str, Table]  # by the names of their files; the first is the main one
    flags: Sequence[str] = ()  # keys of the spec that the command has an option for
    spec_files: Sequence[str] = ()  # the findings that are specs, and so get a YAML file each


_TOLERANCE = "estimate.eps", "estimate.rtol", "estimate.budget"

STUDIES = {
    "estimate": Listing(
        "One value to a root-mean-square error, with its error bar.",
        module="estimate",
        section="estimate",
        tables={
            "estimate": Table(["value", "allocation", "cost"], ["value", "cost"]),
            "estimate_levels": Table(),
            "exercise": Table(["exercise"], ["exercise"]),
        },
        flags=_TOLERANCE,
    ),
    "convergence": Listing(
        "Mean, variance and work level by level, with fitted rates.",
        module="convergence",
        section="convergence",
        tables={
            "convergence": Table(
                ["variance", "mean", "work", "consistency", "strong_error"], ["variance", "mean"]
            ),
            "rates": Table(["rates"], ["rates"]),
            "points": Table(["points"], ["points"]),
        },
    ),
    "kurtosis": Listing(
        "Kurtosis level by level, with its growth rate.",
        module="convergence",
        section="convergence",
        tables={"kurtosis": Table(["kurtosis"], ["kurtosis"])},
    ),
    "complexity": Listing(
        "Work against eps and the true error, and the saving over one level.",
        module="complexity",
        section="complexity",
        tables={
            "complexity": Table(["samples", "total_work"], ["total_work"]),
            "complexity_levels": Table(),
            "complexity_summary": Table(["cost", "precision"], ["cost", "precision"]),
        },
    ),
    "tau_sweep": Listing(
        "How much of a correction is decided by time T - tau.",
        module="tau_sweep",
        section="tau_sweep",
        tables={"tau_sweep": Table(["tau"], ["tau"])},
    ),
    "paths": Listing(
        "Draw one sample with its tree, or many paths.",
        module="paths",
        section="paths",
        tables={"paths": Table(["tree", "paths"], ["paths"])},
    ),
    "greeks": Listing(
        "The value and its derivatives, each with its error bar.",
        module="greeks",
        section="greeks",
        tables={"greeks": Table(["greeks"], ["greeks"])},
        flags=["greeks.rtol"],
    ),
    "sweep": Listing(
        "A value for every point of the spec's sweep section, as curves.",
        module="sweep",
        section="sweep",
        tables={"sweep": Table(["sweep"], ["sweep"])},
        flags=_TOLERANCE,
    ),
    "fit": Listing(
        "Solve for an input, or fit numbers to data, with error bars.",
        module="fit",
        section="fit",
        tables={"fit": Table(), "fit_residuals": Table(["fit", "residuals"], ["fit", "residuals"])},
        flags=["fit.rtol"],
        spec_files=["fitted"],
    ),
    "check": Listing(
        "Test a spec's expect section; status 1 on a failure.",
        module="check",
        section="expect",
        tables={"check": Table()},
    ),
}
