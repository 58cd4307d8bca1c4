"""The part of a spec that decides its samples."""

from typing import Annotated, Any

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from mlmc_cli.errors import SpecError
from mlmc_cli.estimators import Estimator
from mlmc_cli.problems.fields import (
    Positive,
    Section,
    Whole,
    clean_word,
    within,
)
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.payoffs import Payoff
from mlmc_cli.problems.registry import Entry
from mlmc_cli.schemes import Scheme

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


class Statement(Section):
    """A problem, and what is asked of its method."""

    sde: Annotated[Model, *_entry(Model)]
    """The equation."""
    horizon: Annotated[Positive, within(1e-30, 1e30)] = 1.0
    """The final time T."""
    payoff: Annotated[Payoff, *_entry(Payoff)]
    """What is averaged."""
    scheme: Annotated[Scheme | None, *_entry(Scheme, may_be_auto=True)] = None
    """The time stepping. `auto` takes the best sound one."""
    estimator: Annotated[Estimator | None, *_entry(Estimator, may_be_auto=True)] = None
    """A name, or a mapping with `type`. `auto` takes the best sound one."""
    levels: Levels = Field(default_factory=Levels)
    seed: Whole = 0
    """Decides every random number."""
    max_work: Positive = 1e13
    """The most random numbers that a study may draw for one label."""
