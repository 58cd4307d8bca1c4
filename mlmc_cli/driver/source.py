"""Where the driver gets a hierarchy's samples."""

import math
from collections.abc import Sequence
from typing import Any, Generic, Self, TypeVar

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Hierarchy
from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Tally
from mlmc_cli.errors import LimitError, NumericalError

H_co = TypeVar("H_co", bound=Hierarchy, covariant=True)

_MOST_PROBE_WORK = 4096  # for one sample; the cost of finer levels is extrapolated
_MOST_PER_SAMPLE = 1e10  # beyond this, minutes would pass between stored chunks
_COMFORTABLE_PER_SAMPLE = 1e7


class Progress:
    """Hears how far a study is, in units of work. This one does nothing with it."""

    def begin(self, description: str) -> None: ...

    def expect(self, remaining: float, is_certain: bool = True) -> None:
        """The work that the present run has left. An adaptive run can only guess at it."""

    def start_run(self, done: float, share: float) -> None:
        """For a study of many runs: the share that is `done`, and the `share` of this run."""

    def advance(self, work: float, reused: bool) -> None: ...


class Source(Generic[H_co]):
    """Draws samples one range after another, and keeps none of them.

    `StoredSource` does the same on several workers and with stored samples. `asked` is the
    work that has been asked of this source so far.
    """

    backend: Any = None  # what the hierarchy runs its kernels on

    def __init__(self, hierarchy: H_co, progress: Progress | None = None) -> None:
        self.hierarchy, self.progress = hierarchy, progress or Progress()
        self.asked = 0.0
        self.scouting: tuple[Any, list[Tally]] | None = None  # see `scouted`
        self._probes: dict[int, float] = {}

    def of(self, hierarchy: Hierarchy) -> Self:
        """The source of another hierarchy of the same kind."""
        return type(self)(hierarchy, self.progress)  # type: ignore[arg-type]

    def effort(self, level: int) -> float:
        """About the cost of one sample, before any is drawn."""
        known = self.hierarchy.effort(level)
        if known is None and not self.hierarchy.ladder.pilot.probe:
            return self._learnt(level)
        if known is None and level not in self._probes:
            self._probes[level] = self._probed(level)
        return self._probes[level] if known is None else known

    def _learnt(self, level: int) -> float:
        """The cost that the level's samples have had, or one that goes on from the levels below."""
        if level in self._probes or not level:
            return self._probes.get(level, 1.0)
        below = self._learnt(level - 1)
        seen = level > 2 and level - 1 in self._probes
        return below * max(
            below / self._learnt(level - 2) if seen else 0, self.hierarchy.ladder.refinement
        )

    def _probed(self, level: int) -> float:
        """A random cost is measured on a few samples, and rounded to a power of √2."""
        guess = self.effort(level - 1) * self.hierarchy.ladder.refinement if level else 1.0
        if guess > _MOST_PROBE_WORK:
            return guess
        (tally,) = self._run(
            [Chunk("probe", level, 0, self.hierarchy.ladder.pilot.probe)], {level: guess}
        )
        return 2 ** (round(2 * math.log2(tally.cost_per_sample.effort)) / 2)

    def draw(self, ranges: Sequence[Chunk]) -> list[Tally]:
        """A tally for each range. The ranges have one purpose, and do not overlap."""
        efforts = {each.level: self.effort(each.level) for each in ranges}
        ranges = [self._rounded_up(each) for each in ranges]
        self.asked += sum(each.count * efforts[each.level] for each in ranges)
        tallies = self._run(ranges, efforts)
        if not self.hierarchy.ladder.pilot.probe:
            for each, tally in zip(ranges, tallies, strict=True):
                self._probes[each.level] = tally.cost_per_sample.effort
        return tallies

    def topped_up(self, tallies: Sequence[Tally], wanted: Array, purpose: str) -> list[Tally]:
        """The tallies with `wanted` samples on each level, which may be more levels."""
        have = [tally.count for tally in tallies] + [0] * (len(wanted) - len(tallies))
        ranges = [Chunk(purpose, n, have[n], int(end)) for n, end in enumerate(wanted)]
        ranges = [each for each in ranges if each.count > 0]
        result = dict(enumerate(tallies))
        for chunk, tally in zip(ranges, self.draw(ranges), strict=True):
            result[chunk.level] = (
                Tally.pooled([result[chunk.level], tally]) if chunk.start else tally
            )
        return list(result.values())

    def _rounded_up(self, whole: Chunk) -> Chunk:
        """Every scrambling of Sobol points gets the same number of samples."""
        spare = -whole.end % SCRAMBLINGS if self.hierarchy.ladder.sobol else 0
        return whole._replace(end=whole.end + spare)

    def _run(self, ranges: Sequence[Chunk], efforts: dict[int, float]) -> list[Tally]:
        return [
            self._checked(each.level, self.hierarchy.sample(each, self.backend)) for each in ranges
        ]

    def _checked(self, level: int, tally: Tally) -> Tally:
        self.hierarchy.admit(level, tally)
        if not tally.finite:
            raise NumericalError(
                f"A sample on level {level} (h = {self.hierarchy.h(level):g}) is not a finite "
                f"number, or too large for its moments. {self.hierarchy.advice.on_failure()}"
            )
        return tally

    def require(self, work: float, what: str, remedy: str, level: int) -> None:
        """Refuses a request that is past the limits. `level` is the finest that it needs."""
        most, effort = self.hierarchy.ladder.limits.max_work, self.effort(level)
        most_per_sample = max(_MOST_PER_SAMPLE, most / 1000)
        if work <= most and effort <= most_per_sample:
            return
        advice = self.hierarchy.advice.on_cost(
            level, min(_COMFORTABLE_PER_SAMPLE, most * effort / work)
        )
        if work <= most:
            what, work = f"One sample on level {level}", effort
            limit = f"the limit of {most_per_sample:.3g} for a sample"
        else:
            limit = f"max_work = {most:.3g}"
        raise LimitError(
            f"{what} would need work of about {work:.2g} random numbers, which is over {limit}. "
            f"{advice or remedy} Or raise max_work."
        )


AnySource = Source[Hierarchy]
