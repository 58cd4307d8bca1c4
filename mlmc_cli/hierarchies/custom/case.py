"""A level function as a hierarchy."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Finding, Ladder, Pilot, Rates
from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.hierarchies.custom.forms import Caller, names_in
from mlmc_cli.hierarchies.custom.function import NEEDS_SINGLE_SAMPLES, LevelFunction, SamplerSection
from mlmc_cli.hierarchies.custom.mistakes import (
    MOST_UNVARIED,
    failure_notes,
    failures,
    mistakes,
    unshared_randomness,
)
from mlmc_cli.hierarchies.stated import S_co, Stated
from mlmc_cli.rows import Row
from mlmc_cli.transforms.statistics.linearised import Statistics, Trial

# Nothing here may depend on the clock, or the numbers would depend on the machine. So every
# function is taken to be costly at first, and gets more samples at a time as the run grows.
_PILOT = Pilot(first=16, least=8, new_level=4, probe=0, until_varied=MOST_UNVARIED)
_CHUNKS_PER_DOUBLING = 8
_MOST_IN_ONE_CALL, _MOST_NORMALS = 1 << 14, 1 << 23
# A call with Sobol points has a sample for each scrambling, which then takes 256 MB.
_MOST_DIMENSIONS_FOR_POINTS = 1 << 20


@dataclass(frozen=True, eq=False)
class SamplerCase(Stated[S_co]):
    """The levels that a user's function samples."""

    builder = "mlmc_cli.spec.cases:shipped_sampler"
    holds_the_lock = True

    spec: S_co
    section: SamplerSection
    function: LevelFunction
    points: bool
    statistics: Statistics | None = None
    # The outputs' names as the first tally gave them. Every case of one function shares the list.
    _seen: list[tuple[str, ...]] = field(default_factory=list)

    @staticmethod
    def of(spec: Any, function: LevelFunction | None = None) -> "SamplerCase[Any]":
        section = spec.sampler
        if spec.sampling == "sobol" and section.form != "normals":
            raise SpecError(
                "Sobol points need sampler.form: normals. Use that, or random.", "sampling"
            )
        if spec.statistics != ["mean"] and section.form == "sums":
            raise SpecError(NEEDS_SINGLE_SAMPLES, "statistics")
        function = function or LevelFunction.named(section.function)
        return SamplerCase(spec, section, function, spec.sampling == "sobol")

    def restated(self, spec: Any, fastest: bool = False) -> Self:
        same = spec.sampler.function == self.section.function
        return cast(Self, self.of(spec, self.function if same else None))

    def with_same_method(self, spec: Any) -> Self:
        return replace(self, spec=spec, section=spec.sampler)

    @cached_property
    def fastest(self) -> Self:
        dimension = self.section.dimension or math.inf  # which only the form normals has
        gains = self.spec.sampling == "auto" and dimension <= _MOST_DIMENSIONS_FOR_POINTS
        return replace(self, points=True) if gains and not self.points else self

    @property
    def _caller(self) -> Caller:
        call, seed = self.function.call, self.spec.seed
        return Caller(call, self.section, seed, self.points, self.statistics)

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        return self._caller.tally(chunk)

    def admit(self, level: int, tally: Tally) -> None:
        names = names_in(tally)
        if not self._seen:
            self._seen.append(names)
        if names != self._seen[0]:
            first, now = (", ".join(each[:20]) or "one" for each in (self._seen[0], names))
            raise MlmcError(
                f"On level {level}, {self.section.function} returned the outputs {now}, and "
                f"before that {first}. It must return the same ones every time, in one order, with "
                "a row for each sample."
            )

    def chunks(self, whole: Chunk, effort: float, backend: Backend) -> Iterator[Chunk]:
        fewest = SCRAMBLINGS if self.points else 2
        most = min(
            _MOST_IN_ONE_CALL / self.ladder.refinement ** (whole.level / 2),
            _MOST_NORMALS / (self.section.dimension or 1),
        )
        start = whole.start
        while start < whole.end:
            size = 1 << int(math.log2(max(min(start / _CHUNKS_PER_DOUBLING, most), fewest)))
            end = min((start // size + 1) * size, whole.end)
            yield whole._replace(start=start, end=end)
            start = end

    def h(self, level: int) -> float:
        return (self.spec.levels.h0 or 1.0) / self.ladder.refinement**level

    def effort(self, level: int) -> None:
        return None

    @property
    def rates(self) -> Rates:
        return Rates(self.section.alpha or math.nan, self.section.beta or math.nan, math.nan)

    @cached_property
    def ladder(self) -> Ladder:
        limits, last = self.limits, self.section.finest
        if "max_work" not in self.spec.model_fields_set:  # a cost may be in any unit
            limits = limits._replace(max_work=math.inf)
        if last is not None:
            limits = limits._replace(max_level=min(limits.max_level, last))
        # An exact level need not follow the rates of those before it, so a near one is sampled.
        pilot = _PILOT._replace(finest=last) if last is not None and last <= 4 else _PILOT
        if any(trial.edge for trial in self.trials):  # the steps on an atom are alike by design
            pilot = pilot._replace(until_varied=0)
        refinement = self.spec.levels.refinement or 2
        return Ladder(
            refinement,
            last_level=last,
            sobol=self.points,
            is_opaque=True,
            pilot=pilot,
            limits=limits,
        )

    def findings(self, eps: float, tallies: Sequence[Tally]) -> list[Finding]:
        found = self.statistics.findings([], eps, tallies) if self.statistics else []
        scales = np.array([trial.scale for trial in self.trials] or 1.0)
        return [*found, *mistakes(tallies, eps / scales)] if tallies else found

    def unseen_size(self, few_events: bool) -> float | Array:
        return self.statistics.event_sizes(np.zeros(len(self.paid))) if self.statistics else 0.0

    def counted(self, tallies: Sequence[Tally]) -> Row:
        return {"failed": sum(failures(tallies))} if self.section.on_failure == "redraw" else {}

    def notes(self, tallies: Sequence[Tally]) -> list[str]:
        notes = failure_notes(tallies) + ([] if self.statistics else unshared_randomness(tallies))
        if any(tally.moments["timed"].mean[0] for tally in tallies):
            notes.append(
                "The function returns no cost, so its time was measured, in microseconds. Reruns "
                "may then differ. Return the cost of a sample for the same numbers every time."
            )
        return notes

    @property
    def description(self) -> dict[str, Any]:
        return {
            "sampler": self.section.model_dump(mode="json", exclude_none=True),
            "sampling": "sobol" if self.points else "random",
            "levels": {"h0": self.h(0), "refinement": self.ladder.refinement},
        }

    @property
    def shipment(self) -> dict[str, Any]:
        if self.function.digest:  # the worker loads the plugin's file itself
            return super().shipment
        return super().shipment | {"packed": self.function.packed()}

    @property
    def variant(self) -> dict[str, Any]:
        return {"variant": json.loads(json.dumps(self.trials))} if self.trials else {}

    @property
    def foreign_code(self) -> list[str]:
        return [self.function.source_digest()[:16]]

    @property
    def in_words(self) -> str:
        options = ", ".join(f"{key} = {value}" for key, value in self.section.options.items())
        return f"Sampler {self.section.function}{f' with {options}' if options else ''}."

    @property
    def method_names(self) -> Row:
        return {"scheme": "", "estimator": "", "importance": False}

    # The outputs, and statistics of them.

    @property
    def paid(self) -> Sequence[Row]:
        names = self.section.outputs or (self._seen[0] if self._seen else ())
        return [{"output": name} for name in names] or [{}]

    @property
    def knows_its_outputs(self) -> bool:
        return bool(self._seen or self.section.outputs or self.section.form == "sums")

    @property
    def trials(self) -> Sequence[Trial]:
        return self.statistics.trials if self.statistics else ()

    def with_trials(self, trials: Iterable[Trial]) -> Self:
        return replace(self, statistics=Statistics(tuple(trials)))

    @property
    def afresh(self) -> Self:
        return replace(self, statistics=None)

    def outcomes(self, level: int, count: int, backend: Backend) -> tuple[Array, float]:
        """They are drawn here, and not by the workers, because no tally keeps single samples."""
        plain = replace(self, points=False)
        chunks = plain.chunks(Chunk("outcomes", level, 0, count), 1.0, backend)
        parts = list(map(plain._caller.drawn, chunks))
        return np.hstack([each.rows["fine"] for each in parts]), sum(each.cost for each in parts)
