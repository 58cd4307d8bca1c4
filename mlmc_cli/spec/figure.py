"""The sections of a spec that say how its figures look."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    Formula,
    Number,
    OneOrMore,
    Section,
    Text,
    Whole,
    within,
)
from mlmc_cli.spec.style_sheets import read_style

_PER_INCH = {"cm": 2.54, "mm": 25.4, "in": 1.0, "pt": 72.0}


def inches(length: str) -> float:
    """From a length with its unit, such as 8.6cm."""
    found = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*(cm|mm|in|pt)", length.strip().lower())
    if not found:
        raise SpecError(
            f"{excerpt(length)} is no length. Write a number with cm, mm, in or pt, as in 8.6cm."
        )
    size = float(found[1]) / _PER_INCH[found[2]]
    if not 1 <= size <= 50:
        raise SpecError(f"{excerpt(length)} is out of range. A figure takes from 1in to 50in.")
    return size


def _checked_length(text: str) -> str:
    inches(text)
    return text


Length = Annotated[Formula, AfterValidator(_checked_length)]
StyleSheet = Annotated[
    dict[str, str], BeforeValidator(read_style), WithJsonSchema({"type": ["string", "object"]})
]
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
    "strong_error",
    "rates",
    "cost",
    "precision",
    "fit",
    "residuals",
    "exercise",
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
    """How figures look, and the panels of the combined one that `mlmc run` draws."""

    panels: Annotated[OneOrMore[Panel], Field(max_length=12)] | None = None
    """The panels, row by row. By default the main ones of each study."""
    axis: Annotated[Literal["level", "h"], LOOSE_SPELLING] = "level"
    """The horizontal axis of the panels by level."""
    width: Length | None = None
    """With its unit, as in `8.6cm`, `3.4in` or `246pt`. By default it suits the panels."""
    height: Length | None = None
    """The same. By default it follows from the width and the panels."""
    font_size: Annotated[Number, within(3, 48)] | None = None
    """In points. By default 9."""
    style: StyleSheet | None = None
    """A Matplotlib style: a file beside the spec, a built-in one's name, or a mapping."""
    math: bool = False
    """Whether text between dollar signs, in titles and labels, is set as mathematics."""
