"""The `sampler` section of a spec."""

import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    Formula,
    Positive,
    Section,
    Whole,
    read_number,
    within,
)
from mlmc_cli.statement.schema import Level


def _read_option(value: Any) -> Any:
    """A spec holds text alone.

    What reads as a whole number, a number or a truth value becomes one.
    """
    if isinstance(value, dict):
        return {key: _read_option(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_read_option, value))
    if not isinstance(value, str):
        return value
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    if re.fullmatch(r"[-+]?[0-9]{1,40}", value):
        return int(value)
    with suppress(SpecError):
        if value not in ("e", "horizon"):
            return read_number(value)
    return value


class SamplerSection(Section):
    """Your own function that samples a level, in place of `sde` and `payoff`."""

    function: Formula
    """The name of a function at the top level of a file that is given with `--plugin`."""
    options: Annotated[dict[str, Any], BeforeValidator(_read_option)] = {}
    """Keyword arguments for the function."""
    form: Annotated[Literal["samples", "normals", "sums"], LOOSE_SPELLING] = "samples"
    """How the function is called, and what it returns."""
    dimension: Annotated[Whole, within(1, 10_000_000)] | None = None
    """For the form `normals`: the standard normal numbers in one sample."""
    finest: Level | None = None
    """A level that has no bias, and is the last."""
    alpha: Positive | None = None
    """The power of h with which the corrections' mean falls. By default it is fitted."""
    beta: Positive | None = None
    """The same for their variance."""

    @model_validator(mode="after")
    def _dimension_for_normals(self) -> "SamplerSection":
        if self.form == "normals" and not self.dimension:
            raise SpecError(
                "The form normals needs the numbers in one sample. Add it.", "dimension"
            )
        if self.form != "normals" and self.dimension:
            raise SpecError(
                "It is for the form normals. Add form: normals, or remove it.", "dimension"
            )
        return self
