"""A hierarchy that a spec states, so that its samples can be stored, shipped and reported."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from mlmc_cli.driver.chunks import Chunk, next_rung
from mlmc_cli.driver.hierarchy import Hierarchy, Limits
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.rows import Row
from mlmc_cli.transforms.statistics.linearised import Trial

S = TypeVar("S", bound=Statement)
S_co = TypeVar("S_co", bound=Statement, covariant=True)


class Reasons(NamedTuple):
    """Why a method was chosen, and why each other scheme and estimator was not."""

    chosen: Sequence[str] = ()
    passed_over: Sequence[str] = ()


class Runnable(ABC):
    """What the execution needs to cut samples into chunks, ship them and store them."""

    builder: ClassVar[str]  # "module:function", which makes it again from its shipment and seed
    # Whether it holds Python's global lock. Threads then gain nothing, and processes run it.
    holds_the_lock: ClassVar[bool] = False

    @property
    @abstractmethod
    def description(self) -> dict[str, Any]:
        """All that decides the samples besides the seed, as a spec without `auto`."""

    @property
    def variant(self) -> dict[str, Any]:
        """What else decides the samples, which a run has found and no spec can say."""
        return {}

    @property
    def shipment(self) -> dict[str, Any]:
        """What a worker on another machine builds the hierarchy from."""
        return self.description | self.variant

    @property
    @abstractmethod
    def foreign_code(self) -> list[str]:
        """Hashes of the user's own code that the samples depend on."""

    @abstractmethod
    def chunks(self, whole: Chunk, effort: float, backend: Backend) -> Iterable[Chunk]:
        """Cuts a range at points that are the same for every range. See `chunks.cut`."""

    def rung_after(self, count: int, effort: float) -> int:
        """The next count at which a range for `SHARED` may end. No sample is taken as cheap."""
        return next_rung(count, math.inf)

    def prepare(self, chunk: Chunk, backend: Backend) -> object:
        """Does what should not count as time spent sampling, such as compiling."""
        return None


class Reported(ABC):
    """What a result says of a hierarchy, beside its numbers."""

    @property
    @abstractmethod
    def in_words(self) -> str:
        """The problem in one line."""

    @property
    @abstractmethod
    def method_names(self) -> Row:
        """The columns that name the method in a result: `scheme`, `estimator` and any others."""

    @property
    def reasons(self) -> Reasons:
        return Reasons()

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def notices(self) -> list[str]:
        """Those of the warnings that should come before a long run, and not after it."""
        return []

    def notes(self, tallies: Sequence[Tally]) -> list[str]:
        """Warnings about what the samples show."""
        return []

    def counted(self, tallies: Sequence[Tally]) -> Row:
        """Further columns of a result, from the tallies that it rests on."""
        return {}

    @property
    def deterministic(self) -> bool:
        """Whether the problem has no noise, so that corrections need not vary."""
        return False

    @property
    def strong_order(self) -> float | None:
        """The theory's power of h for the distance between the fine and the coarse path."""
        return None

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the mean can have."""
        return -math.inf, math.inf


class Paying(ABC):
    """What statistics, and outputs with a tolerance each, need of what a sample pays."""

    @property
    @abstractmethod
    def paid(self) -> Sequence[Row]:
        """The columns that name each number that a sample pays, before any statistic of it."""

    @property
    def knows_its_outputs(self) -> bool:
        """Whether `paid` holds yet. A user's function shows its outputs with its first sample."""
        return True

    @property
    def is_long_run(self) -> bool:
        """Whether the outputs are early and late times of one law, which is to be settled."""
        return False

    @property
    def known_value(self) -> float | None:
        """What every sample pays, if that is known from the start."""
        return None

    @property
    def possible_outcomes(self) -> tuple[float, float] | None:
        """The least and the most that a sample can pay, unless the outputs are derivatives."""
        return -math.inf, math.inf

    @property
    @abstractmethod
    def trials(self) -> Sequence[Trial]:
        """The trial of each output, if the outputs are the steps of statistics."""

    @abstractmethod
    def with_trials(self, trials: Iterable[Trial]) -> Self: ...

    @property
    @abstractmethod
    def afresh(self) -> Self:
        """The hierarchy on the same levels, without what a study or a run has added to it."""

    @abstractmethod
    def outcomes(self, level: int, count: int, backend: Backend) -> tuple[Array, float]:
        """What some fine samples pay, with a row for each output, and their work."""


class Stated(Runnable, Reported, Paying, Hierarchy, Generic[S_co]):
    """A hierarchy with its spec, from which a study makes related ones."""

    spec: S_co

    @abstractmethod
    def restated(self, spec: Any, fastest: bool = False) -> Self:
        """The hierarchy, or its `fastest`, of a spec that differs from this one's in entries."""

    @abstractmethod
    def with_same_method(self, spec: Any) -> Self:
        """The hierarchy of a spec with other numbers, on this one's levels and random numbers.

        It raises a SpecError if the method is not sound there.
        """

    @property
    def fastest(self) -> Self:
        """The hierarchy for a study that wants the answer, and not the levels."""
        return self

    @property
    def outputs(self) -> Sequence[Row]:
        """For each output, the columns that name it."""
        names, is_named = self.paid, "statistics" in self.spec.model_fields_set
        return [trial.columns(names[trial.outputs[0]], is_named) for trial in self.trials] or names

    @property
    def limits(self) -> Limits:
        return Limits(self.spec.levels.min, self.spec.levels.max, self.spec.max_work)

    @property
    def resolved(self) -> dict[str, Any]:
        """A spec that gives this hierarchy again."""
        given = {"version", "label", "seed", "levels", *self.spec.model_fields_set}
        spec = self.spec.model_dump(mode="json", include=given, exclude_none=True)
        description = self.description
        return spec | description | {"levels": spec["levels"] | description["levels"]}


AnyStated = Stated[Statement]
