"""The `expect` section of a spec: what is known to be right."""

from typing import Annotated

from pydantic import AfterValidator

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import NonNegative, Number, OneOrMore
from mlmc_cli.studies.base import StudyOptions


def _band(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise SpecError("Give a band as [lowest, highest].")
    return ends


Band = Annotated[list[Number], AfterValidator(_band)]


class Expect(StudyOptions):
    """What `mlmc check` tests. Put it in a `compare` entry to test that label alone."""

    value: OneOrMore[Number] | None = None
    """The right value, which `estimate` must meet within 3 eps. A list for several rows.
    `complexity` measures its true error against it."""
    sweep: list[Number] | None = None
    """The right values of the rows of `sweep`, in their order. Its figure shows them."""
    fit: OneOrMore[Number] | None = None
    """The right numbers of `fit`, in the order of `vary`. Each must be met within 3 rtol."""
    tolerance: NonNegative = 0.0
    """The uncertainty of `value` itself, which is added to the 3 eps."""
    alpha: Band | None = None
    """[lowest, highest] for the rate of the level means."""
    beta: Band | None = None
    """The same for the level variances."""
    gamma: Band | None = None
    """The same for the work per sample."""
    strong_order: Band | None = None
    """The same for the rate of the distance between the fine and the coarse final state."""
    kurtosis: Band | None = None
    """The same for the largest kurtosis above level 0."""
    kurtosis_growth: Band | None = None
    """The same for the rate at which the kurtosis grows."""
    p: Band | None = None
    """The same for the tau sweep's exponent."""
    beta_c: Band | None = None
    """The same for the tau sweep's rate in h."""
    savings: Band | None = None
    """The same for the saving over single-level Monte Carlo at the smallest eps."""
    work: Band | None = None
    """The same for the work of `estimate`."""
