"""The whole of a spec. Models, payoffs, estimators and studies bring their own sections."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    create_model,
    model_validator,
)

from mlmc_cli.catalogue import STUDIES
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.custom.function import SamplerSection
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.problems.fields import Text, Whole
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Payoff
from mlmc_cli.problems.registry import Entry
from mlmc_cli.spec.figure import Figure, Style
from mlmc_cli.studies.base import Study, study_named

SPEC_VERSION = 1


def _known_version(version: int) -> int:
    if version != SPEC_VERSION:
        raise SpecError(f"This release reads version {SPEC_VERSION}. Upgrade mlmc-cli, or write 1.")
    return version


def _section_of(study: Study) -> tuple[Any, Any]:
    is_model = isinstance(study.options, type)
    return study.options, Field(default_factory=study.options) if is_model else {}


if TYPE_CHECKING:
    _WithStudies = Statement
else:
    _WithStudies = create_model(
        "_WithStudies",
        __base__=Statement,
        **{each.section: _section_of(study_named(name)) for name, each in STUDIES.items()},
    )


class Spec(_WithStudies):
    """A problem, a method, and the studies to run."""

    version: Annotated[Whole, AfterValidator(_known_version)] = SPEC_VERSION
    """The version of the spec format."""
    title: Text = ""
    """Shown above tables and figures."""
    figure: Figure = Field(default_factory=Figure)
    style: Style = Field(default_factory=Style)

    @cached_property
    def compared(self) -> dict[str, float | str]:
        """The label's value for each key, if `compare` is a mapping."""
        return {}


class SamplerSpec(Spec):
    """A spec whose levels come from a user's own function."""

    sde: None = None  # type: ignore[assignment]
    payoff: None = None  # type: ignore[assignment]
    sampler: SamplerSection

    @model_validator(mode="before")
    @classmethod
    def _without_an_equation(cls, entries: Any) -> Any:
        for key in _OF_AN_EQUATION:
            if entries.get(key) is not None:
                message = (
                    "It is for an equation, and a sampler takes the place of that. Remove one."
                )
                raise SpecError(message, key)
        return entries


_OF_AN_EQUATION = (
    *("sde", "payoff", "horizon", "tables", "derivative", "bump"),
    *("scheme", "estimator", "tamed"),
)

# These two are resolved before a spec is validated.
LAYERS = {
    "compare": (
        "Several labels, each run by itself: a list of overrides that each have a `label`, or a "
        "mapping from dotted keys to values, as in `sweep`."
    ),
    "quick": "Overrides that `--quick` applies. A `compare` entry may have its own.",
}
SECTIONS: dict[str, Any] = {
    name: field.annotation
    for name, field in Spec.model_fields.items()
    if field.default_factory and field.annotation
}
ENTRIES: dict[str, type[Entry]] = {
    "sde": Model,
    "payoff": Payoff,
    "scheme": Scheme,
    "estimator": Estimator,
}
