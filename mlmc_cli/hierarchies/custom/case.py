"""A level function as a hierarchy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Finding, Force, Ladder, Pilot, Rates
from mlmc_cli.driver.moments import SCRAMBLINGS, Tally
from mlmc_cli.driver.telescoping import broken_levels
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.custom.forms import Caller
from mlmc_cli.hierarchies.custom.function import LevelFunction, SamplerSection
from mlmc_cli.hierarchies.stated import S_co, Stated
from mlmc_cli.rows import Row

# Nothing here may depend on the clock, or the numbers would depend on the machine. So every
# function is taken to be costly at first, and gets more samples at a time as the run grows.
_PILOT = Pilot(first=16, least=8, new_level=4, probe=0, until_varied=1 << 20)
_CHUNKS_PER_DOUBLING = 8
_MOST_IN_ONE_CALL, _MOST_NORMALS = 1 << 14, 1 << 23


@dataclass(frozen=True, eq=False)
class SamplerCase(Stated[S_co]):
    """The levels that a user's function samples."""

    builder = "mlmc_cli.spec.cases:shipped_sampler"
    holds_the_lock = True

    spec: S_co
    section: SamplerSection
    function: LevelFunction
    points: bool

    @staticmethod
    def of(spec: Any, function: LevelFunction | None = None) -> "SamplerCase[Any]":
        section = spec.sampler
        if spec.sampling == "sobol" and section.form != "normals":
            raise SpecError(
                "Sobol points need sampler.form: normals. Use that, or random.", "sampling"
            )
        function = function or LevelFunction.named(section.function)
        return SamplerCase(spec, section, function, spec.sampling == "sobol")

    def restated(self, spec: Any) -> Self:
        same = spec.sampler.function == self.section.function
        return replace(self, **vars(self.of(spec, self.function if same else None)))

    @cached_property
    def fastest(self) -> Self:
        gains = self.section.form == "normals" and self.spec.sampling == "auto"
        return replace(self, points=True) if gains and not self.points else self

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        return Caller(self.function.call, self.section, self.spec.seed, self.points).tally(chunk)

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
        return list(_mistakes(tallies)) if tallies else []

    def notes(self, tallies: Sequence[Tally]) -> list[str]:
        notes = _unshared_randomness(tallies)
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
            return self.description
        return self.description | {"packed": self.function.packed()}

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


_UNCOUPLED = 0.7  # of the fine samples' variance; independent samples give 2


def _mistakes(tallies: Sequence[Tally]) -> Iterator[Finding]:
    """The usual mistakes in a level function, as its samples show them."""
    if any(tally.moments["repeats"].mean[0] > 0 for tally in tallies):
        yield Finding(
            "the function ignores its generator and repeats its samples, so the error bar means "
            "nothing",
            "Draw all random numbers from the generator that it is given, and do not seed one.",
            force=Force.FATAL,
        )
    yield from broken_levels(tallies, "Compute the two in the same way.")
    if not any(tally.moments["correction"].variance.any() for tally in tallies):
        yield Finding(
            f"all {tallies[0].count:,} samples were the same, so nothing is known of rare ones"
        )


def _unshared_randomness(tallies: Sequence[Tally]) -> list[str]:
    variances = [
        [t.moments[name].variance[0] for name in ("correction", "fine")] for t in tallies[1:]
    ]
    weights = [tally.count for tally in tallies[1:]]
    if len(variances) < 2:
        return []
    correction, fine = np.average(variances[len(variances) // 2 :], 0, weights[len(weights) // 2 :])
    if not correction > _UNCOUPLED * fine > 0:
        return []
    return [
        "The variance of the corrections does not fall from level to level. Fine and coarse may "
        "not share their randomness: compute both from the same random numbers."
    ]
