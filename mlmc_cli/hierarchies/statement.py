"""The part of a spec that decides its samples."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.hierarchies.vocabulary import Vocabulary, vocabulary_of
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    NUMERIC,
    Formula,
    Formulas,
    OneOrMore,
    Positive,
    Section,
    Text,
    Unbounded,
    Whole,
    clean_word,
    read_number,
    read_text,
    squashed,
    within,
)
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Payoff
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import Entry
from mlmc_cli.problems.tables.section import TableSection
from mlmc_cli.problems.tables.stated import StatedTable

MOST_STATISTICS = 100
_PLAIN = {"mean": "mean", "variance": "variance", "sd": "sd", "median": "quantile(0.5)"}
_PLAIN |= dict.fromkeys(("std", "stdev", "stddev", "standarddeviation"), "sd")
_ALL_KINDS = (
    "There are five kinds, as in statistics: [mean, variance, sd, quantile(0.25), "
    "shortfall(0.99)]. Each comes with its standard error, and others follow from them."
)
_HINTS = {
    "var": "Write variance, or quantile(0.99) for a value at risk.",
    **dict.fromkeys(("percentile", "valueatrisk", "quantiles", "q", "p"), "Write quantile(0.99)."),
    **dict.fromkeys(("cvar", "es", "expectedshortfall", "tvar"), "Write shortfall(0.99)."),
    **dict.fromkeys(
        ("skewness", "skew", "kurtosis", "moment"),
        "For other moments, name outputs, as in value: {third: x^3}.",
    ),
    **dict.fromkeys(
        ("min", "max", "minimum", "maximum", "range"),
        "The extremes of samples have no limit. Write quantile(0.001) or quantile(0.999).",
    ),
    **dict.fromkeys(
        ("histogram", "hist", "pdf", "density", "cdf", "ecdf", "distribution"),
        "For the whole law, write payoff: {type: cdf, of: x, at: [90, 100, 110]}.",
    ),
    **dict.fromkeys(
        ("cov", "covariance", "correlation"),
        "Name outputs for it, as in value: {a: x1, b: x2, ab: x1*x2}.",
    ),
}


def read_statistic(value: Any) -> str:
    if isinstance(value, dict):
        raise SpecError(f"List them, each with its level in brackets. {_ALL_KINDS}")
    text = read_text(value).strip()
    word, _, rest = text.partition("(")
    word = squashed(word)
    if word in _PLAIN and not rest:
        return _PLAIN[word]
    if word not in ("quantile", "shortfall"):
        hint = _HINTS.get(word.rstrip("0123456789"), _ALL_KINDS)
        raise SpecError(f"Unknown statistic {excerpt(text)}. {hint}")
    if not rest.endswith(")") or "," in rest or "=" in rest:
        raise SpecError(f"Give it one level, as in {word}(0.99), and list it again for another.")
    if not 0 < (level := read_number(rest[:-1])) < 1:
        raise SpecError(
            f"The level must lie between 0 and 1, as in {word}(0.99), and not {level:g}."
        )
    return f"{word}({level:.15g})"


StatisticName = Annotated[str, BeforeValidator(read_statistic), NUMERIC]


def kind_and_level(name: str) -> tuple[str, float]:
    """Such as ("quantile", 0.99). The level of a statistic that has none is 0."""
    kind, _, rest = name.partition("(")
    return kind, float(rest[:-1] or 0)


PROBLEM_KEYS = ("parameters", "define", "tables", "sde", "horizon", "payoff")

Level = Annotated[Whole, within(0, 100)]


def _entry(kind: type[Entry], may_be_auto: bool = False) -> tuple[Any, ...]:
    def read(section: Any) -> Entry | None:
        named = section.get("type") if isinstance(section, dict) and len(section) == 1 else section
        if may_be_auto and (section is None or clean_word(named) == "auto"):
            return None
        return kind.registry.read(section)

    def write(entry: Entry | None) -> Any:
        return entry.as_section() if entry else "auto"

    reference = WithJsonSchema({"title": kind.registry.kind})
    return PlainValidator(read), PlainSerializer(write), reference


class Levels(Section):
    """The time grids: h = h0 / refinement^level."""

    h0: Positive | None = None
    """The step on level 0, which must divide the horizon. By default it suits the problem."""
    refinement: Annotated[Whole, within(2, 1024)] | None = None
    """Fine steps per coarse step. By default 2, and 4 for a domain."""
    min: Level | None = None
    """The adaptive driver goes to this level at least. By default 2."""
    max: Level = 20
    """The adaptive driver goes no further than this level."""

    @model_validator(mode="after")
    def _ordered(self) -> "Levels":
        if self.min is not None and self.min > self.max:
            raise SpecError(
                f"It is above levels.max, {self.max}. Raise that, or lower this.", "min"
            )
        return self


def _checked_horizon(horizon: float) -> float:
    if horizon <= 0:
        raise SpecError(f"It must be above 0, not {horizon:g}.")
    if not 1e-30 <= horizon <= 1e30 and horizon != math.inf:
        raise SpecError(f"{horizon:g} is over the limit: a horizon lies from 1e-30 to 1e30.")
    return horizon


def _on_or_off(word: Any) -> Any:
    """Other readers of YAML turn `off` into false."""
    word = clean_word(str(word))
    return {"false": "off", "no": "off", "true": "auto", "on": "auto"}.get(word, word)


class Statement(Section):
    """A problem, and what is asked of its method."""

    label: Text = "default"
    """The name of a `compare` entry in tables and legends."""
    parameters: dict[str, Formulas] = {}
    """Named numbers, for every expression and numeric entry. They may use each other. A list is a
    vector, as in `sum(w*x)` and `w[2]`."""
    define: dict[str, Formula] = {}
    """Named expressions of the state, t and each other. A key such as `bond(u)` defines a
    function."""
    tables: dict[str, TableSection] = {}
    """Named tables, each of which is a function in every expression."""
    sde: Annotated[Model, *_entry(Model)]
    """The equation."""
    horizon: Annotated[Unbounded, AfterValidator(_checked_horizon)] = 1.0
    """The final time T. A payoff with a domain may have `inf`."""
    payoff: Annotated[Payoff, *_entry(Payoff)]
    """What is averaged."""
    statistics: Annotated[OneOrMore[StatisticName], Field(max_length=MOST_STATISTICS)] = ["mean"]
    """Of what a path pays: `mean`, `variance`, `sd`, `quantile(p)` and `shortfall(p)`, which is the
    mean of the highest 1 − p of the outcomes."""
    derivative: Annotated[OneOrMore[Formula], Field(max_length=2)] | None = None
    """Makes the problem its derivative by a number of the spec, such as `sde.x0`, `sde.x0[2]`,
    `parameters.r` or `horizon`. Two of them give a second derivative."""
    bump: Annotated[Positive, within(1e-9, 1)] | None = None
    """Takes a derivative by differences, with this first bump as a share of the number's own scale.
    The driver shrinks it until its bias is small."""
    scheme: Annotated[Scheme | None, *_entry(Scheme, may_be_auto=True)] = None
    """The time stepping. `auto` takes the best sound one."""
    estimator: Annotated[Estimator | None, *_entry(Estimator, may_be_auto=True)] = None
    """A name, or a mapping with `type`. `auto` takes the best sound one."""
    sampling: Annotated[Literal["auto", "random", "sobol"], LOOSE_SPELLING] = "auto"
    """Where the random numbers come from. `auto` takes Sobol points in `estimate`, `sweep` and
    `greeks` where they help, and pseudo-random numbers in the studies of levels."""
    tamed: bool = True
    """Whether `euler` and `milstein` shorten a step that a nonlinear drift would overshoot. With
    `false` they are as in the textbook."""
    importance: Annotated[Literal["auto", "off"], BeforeValidator(_on_or_off)] = "auto"
    """`auto` shifts the noise where rare paths carry the value, in `estimate`, `sweep` and
    `greeks`."""
    levels: Levels = Field(default_factory=Levels)
    seed: Whole = 0
    """Decides every random number."""
    max_work: Positive = 1e13
    """The most random numbers that a study may draw for one label."""

    _vocabulary: Vocabulary = PrivateAttr(default_factory=Vocabulary)
    _entries: dict[str, Any] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _with_named_numbers(cls, entries: Any, read: Callable[[Any], Self]) -> Self:
        if not isinstance(entries, dict):
            return read(entries)
        with (vocabulary := vocabulary_of(entries)).in_force():
            statement = read(entries)
        statement._vocabulary = vocabulary
        statement._entries = entries
        return statement

    @property
    def vocabulary(self) -> Vocabulary:
        return self._vocabulary

    @property
    def numbers(self) -> Mapping[str, Any]:
        """Every name that stands for a number, or for a list of them."""
        return self._vocabulary.numbers

    @property
    def named_tables(self) -> Mapping[str, StatedTable]:
        return self._vocabulary.tables

    @cached_property
    def written_tables(self) -> dict[str, Any]:
        """The tables with their numbers, so that a record or a worker needs no file."""
        return {name: table.as_section() for name, table in self.named_tables.items()}

    @property
    def written(self) -> Mapping[str, Any]:
        """The problem's entries as they were typed."""
        return {key: self._entries[key] for key in PROBLEM_KEYS if key in self._entries}

    @property
    def self_contained(self) -> dict[str, Any]:
        """All entries as they were typed, with the numbers of tables and styles for their files."""
        entries = _copied(self._entries) | ({"tables": self.written_tables} if self.tables else {})
        if "figure" in entries:
            entries["figure"] = dict(self)["figure"].model_dump(mode="json", exclude_unset=True)
        return dict(entries)

    def typed(self, key: str) -> Any:
        return self._entries.get(key, "")

    def rewritten(self, change: Callable[[dict[str, Any]], object], without: str = "") -> Self:
        """Read again, after `change` has edited a copy of the entries as they were typed."""
        entries = {key: _copied(entry) for key, entry in self._entries.items() if key != without}
        for key, selector in ("sde", "model"), ("payoff", "type"):
            if not isinstance(entries.get(key, {}), dict):
                entries[key] = {selector: entries[key]}
        change(entries)
        try:
            return self.model_validate(entries)
        except ValidationError as error:
            first = error.errors()[0]
            reason = first.get("ctx", {}).get("error") or first["msg"]
            raise SpecError(
                str(reason), ".".join(p for p in first["loc"] if isinstance(p, str))
            ) from None

    def by(self, keys: list[str]) -> Self:
        """The derivative by these numbers, or with none the value."""
        spec = self.model_copy(update={"derivative": keys or None})
        spec._entries = self._entries | {"derivative": keys or None}
        return spec

    def without_studies(self) -> "Statement":
        """The same problem and method, which are quicker to read again than a whole spec."""
        fields = Statement.model_fields
        bare = Statement.model_construct(
            self.model_fields_set & fields.keys(), **{key: getattr(self, key) for key in fields}
        )
        bare._vocabulary = self._vocabulary
        bare._entries = {key: entry for key, entry in self._entries.items() if key in fields}
        return bare

    def problem(self) -> Problem:
        if self.payoff.finds_its_horizon and "horizon" in self.model_fields_set:
            raise SpecError(
                f"A {self.payoff.name} payoff finds its own run's length. Remove it.", "horizon"
            )
        with self._vocabulary.in_force():
            whole = self.statistics != ["mean"]
            damped = bool(self.scheme and self.scheme.stiff_decay is not None)
            return Problem.of(self.sde, self.payoff, self.horizon, self.tamed, whole, damped)


def _copied(entry: Any) -> Any:
    if isinstance(entry, dict):
        return {key: _copied(each) for key, each in entry.items()}
    return list(map(_copied, entry)) if isinstance(entry, list) else entry
