"""The sections of a spec. Models, payoffs and estimators bring their own."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    WithJsonSchema,
    model_validator,
)

from mlmc_cli.errors import SpecError
from mlmc_cli.estimators import Estimator
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    NUMERIC,
    Formula,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Section,
    Whole,
    read_number,
    read_text,
    read_whole,
    within,
)
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Payoff
from mlmc_cli.problems.registry import Entry
from mlmc_cli.samplers.section import SamplerSection
from mlmc_cli.schemes import Scheme
from mlmc_cli.statement.schema import Level, Statement

SPEC_VERSION = 1
MOST_POINTS = 2500  # in a sweep


def _known_version(version: int) -> int:
    if version != SPEC_VERSION:
        raise SpecError(f"This release reads version {SPEC_VERSION}. Upgrade mlmc-cli, or write 1.")
    return version


def _band(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise SpecError("Give a band as [lowest, highest].")
    return ends


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


Text = Annotated[
    str, BeforeValidator(read_text), AfterValidator(_printable), Field(max_length=300), NUMERIC
]
Count = Annotated[Whole, within(2, 1e30)]
Band = Annotated[list[Number], AfterValidator(_band)]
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


class Estimate(Section):
    """One value with its error bar."""

    eps: Annotated[Positive, within(1e-100, 1e100)] | None = None
    """The root-mean-square error. By default a power of ten near 1/500 of each output's spread."""
    rtol: Annotated[Positive, within(1e-12, 1)] | None = None
    """The error as a share of the value, or of the largest of several. With `eps` too, the looser
    one ends the run."""
    budget: Positive | None = None
    """The work to spend, in random numbers, for the best value that it buys. It overrules both."""


class Greeks(Section):
    """The value and its derivatives, for `mlmc greeks`."""

    by: (
        Annotated[
            OneOrMore[Annotated[OneOrMore[Formula], Field(max_length=2)]], Field(max_length=200)
        ]
        | None
    ) = None
    """An item for each row: a key, or two for a second derivative. By default every parameter and
    number of the model, the horizon, and twice by the start."""
    rtol: Annotated[Positive, within(1e-9, 1)] = 0.01
    """Each row's error, as a share of its size, or of a small typical size if it is near 0. By
    default, cheap rows get a tenth of this."""


def _swept_values(entry: Any) -> list[str]:
    if not isinstance(entry, dict):
        values = [read_text(each) for each in (entry if isinstance(entry, list) else [entry])]
    elif entry.keys() != {"from", "to", "count"}:
        raise SpecError("Give a list of values, or a range as {from: 0.1, to: 0.4, count: 7}.")
    else:
        count = read_whole(entry["count"])
        ends = read_number(entry["from"]), read_number(entry["to"])
        values = [f"{x:.15g}" for x in np.linspace(*ends, min(max(count, 0), MOST_POINTS + 1))]
    if not values:
        raise SpecError("There is no value. Give at least one.")
    return values


def _few_enough(sweep: dict[str, list[str]]) -> dict[str, list[str]]:
    if math.prod(map(len, sweep.values())) > MOST_POINTS:
        raise SpecError(f"It has more than {MOST_POINTS:,} points, the limit. Use fewer values.")
    return sweep


_Swept = Annotated[
    list[str],
    BeforeValidator(_swept_values),
    WithJsonSchema({"type": ["array", "object", "number", "string"]}),
]


class Convergence(Section):
    """Statistics level by level, for `convergence` and `kurtosis`."""

    max_level: Level | None = None
    """The finest level. By default the finest that takes about a second, and at most 8."""
    samples: OneOrMore[Count] | None = None
    """Samples on each level, or a list from level 0 on. By default 1e5, or fewer if costly."""
    fit_from: Annotated[Level, within(1)] | None = None
    """The first level in the fits of rates. By default the finer half is fitted."""

    @model_validator(mode="after")
    def _enough(self) -> "Convergence":
        if self.samples and 1 < len(self.samples) <= (self.max_level or 0):
            message = (
                f"The list is too short. Give one number for each level 0 to {self.max_level}."
            )
            raise SpecError(message, "samples")
        return self


class Complexity(Section):
    """The adaptive driver's cost over several tolerances."""

    eps: OneOrMore[Annotated[Positive, within(1e-100, 1e100)]] | None = None
    """The tolerances. By default four, from ten times the default of `estimate` down to it."""
    repeats: Annotated[Whole, within(1, 100_000)] = 1
    """Independent runs at each tolerance."""


class TauSweep(Section):
    """E[E[ΔP | the path up to T − τ]²] for τ = T/2, T/4, ... down to one coarse step."""

    level: Annotated[Level, within(1)] | None = None
    """The level. By default the one with about 128 steps."""
    samples: Count | None = None
    """The number of trees. By default 1e5, or fewer if costly."""
    endings: Annotated[Whole, within(1, 4096)] = 1
    """Repeats of each leaf's last step. With a Milstein scheme, 32 gives far smaller errors."""
    from_level: Annotated[Level, within(1)] | None = None
    """Sweep every level from this one to `level`, and fit the value's rate in h too."""


class Paths(Section):
    """A drawing of one sample."""

    level: Level | None = None
    """The level. By default 3, and 1 for a domain."""


class Expect(Section):
    """What `mlmc check` tests. Put it in a `compare` entry to test that label alone."""

    value: OneOrMore[Number] | None = None
    """The right value, which `estimate` must meet within 3 eps. A list for several rows."""
    sweep: list[Number] | None = None
    """The right values of the rows of `sweep`, in their order. Its figure shows them."""
    tolerance: NonNegative = 0.0
    """The uncertainty of `value` itself, which is added to the 3 eps."""
    alpha: Band | None = None
    """[lowest, highest] for the rate of the level means."""
    beta: Band | None = None
    """The same for the level variances."""
    gamma: Band | None = None
    """The same for the work per sample."""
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


class Spec(Statement):
    """A problem, a method, and the studies to run."""

    version: Annotated[Whole, AfterValidator(_known_version)] = SPEC_VERSION
    """The version of the spec format."""
    title: Text = ""
    """Shown above tables and figures."""
    label: Text = "default"
    """The name of a `compare` entry in tables and legends."""
    estimate: Estimate = Field(default_factory=Estimate)
    convergence: Convergence = Field(default_factory=Convergence)
    complexity: Complexity = Field(default_factory=Complexity)
    tau_sweep: TauSweep = Field(default_factory=TauSweep)
    paths: Paths = Field(default_factory=Paths)
    greeks: Greeks = Field(default_factory=Greeks)
    sweep: Annotated[dict[str, _Swept], AfterValidator(_few_enough)] = {}
    """For `mlmc sweep`: dotted keys, each with a list of values or {from, to, count}."""
    expect: Expect = Field(default_factory=Expect)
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
