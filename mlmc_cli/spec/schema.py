"""The whole of a spec. Models, payoffs, estimators and studies bring their own sections."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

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
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    Number,
    OneOrMore,
    Section,
    Text,
    Whole,
    within,
)
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Payoff
from mlmc_cli.problems.registry import Entry
from mlmc_cli.studies.base import Study, study_named

SPEC_VERSION = 1


def _known_version(version: int) -> int:
    if version != SPEC_VERSION:
        raise SpecError(f"This release reads version {SPEC_VERSION}. Upgrade mlmc-cli, or write 1.")
    return version


PanelKind = Literal[
    "variance",
    "mean",
    "work",
    "normalised_work",
    "kurtosis",
    "consistency",
    "samples",
    "total_work",
    "total_steps",
    "tau",
    "tree",
    "paths",
    "value",
    "allocation",
    "cdf",
    "density",
    "points",
    "greeks",
    "sweep",
    "curves",
]


class Style(Section):
    """How a label's curves are drawn."""

    line: Annotated[Literal["solid", "dashed", "dashdot", "dotted"], LOOSE_SPELLING] = "solid"
    """The line's style."""
    colour: Annotated[Whole, within(1, 8)] | None = None
    """A place in the palette, from 1 to 8. By default the labels take them in turn."""


class Panel(Section):
    """One panel of a figure. Its kind alone may stand for it."""

    kind: Annotated[PanelKind, LOOSE_SPELLING]
    """What is plotted."""
    title: Text = ""
    """Text above the panel."""
    labels: OneOrMore[Text] | None = None
    """The labels to draw. By default all."""
    single_level: OneOrMore[Text] | None = None
    """Labels whose single-level curve is drawn too. By default the label, if there is only one."""
    marks: OneOrMore[Number] | None = None
    """Heights at which to draw a horizontal line, such as a boundary."""

    output: Text | None = None
    """For `curves` and `value`: the named output to draw. By default all."""

    @model_validator(mode="before")
    @classmethod
    def _from_kind(cls, panel: Any) -> Any:
        return panel if isinstance(panel, dict) else {"kind": panel}


class Figure(Section):
    """The combined figure that `mlmc run` draws."""

    panels: Annotated[OneOrMore[Panel], Field(max_length=12)] | None = None
    """The panels, row by row. By default the main ones of each study."""
    axis: Annotated[Literal["level", "h"], LOOSE_SPELLING] = "level"
    """The horizontal axis of the panels by level."""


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
    *("sde", "payoff", "horizon", "tables", "statistics", "derivative", "bump"),
    *("scheme", "estimator", "tamed"),
)

# These two are resolved before a spec is validated.
LAYERS = {
    "compare": "A list of overrides, each with a `label`. Each gives one curve.",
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
