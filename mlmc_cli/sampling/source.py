"""A case's samples, wherever they come from. This is all that a study sees of the engine."""

import json
import math
import time
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Generic

from mlmc_cli.choice.case import Case, S_co
from mlmc_cli.choice.method import Method
from mlmc_cli.choice.statement import Statement
from mlmc_cli.engine.kernel import Backend, Notify
from mlmc_cli.engine.moments import Tally
from mlmc_cli.engine.scrambling import SCRAMBLINGS
from mlmc_cli.errors import LimitError, NumericalError
from mlmc_cli.paths.sharing import one_output
from mlmc_cli.sampling.chunks import SHARED, Chunk, ChunkRunner, cut, next_rung
from mlmc_cli.sampling.identity import identity_of
from mlmc_cli.sampling.store import SampleStore
from mlmc_cli.sampling.workers import Workers

_PROBE_SAMPLES = 128
_MOST_PROBE_WORK = 4096  # for one sample; the cost of finer levels is extrapolated
_MOST_PER_SAMPLE = 1e10  # beyond this, minutes would pass between stored chunks
_COMFORTABLE_PER_SAMPLE = 1e7


class Progress:
    """Hears how far a study is, in units of work. This one does nothing with it."""

    def begin(self, description: str) -> None: ...

    def expect(self, remaining: float) -> None: ...

    def advance(self, work: float, reused: bool) -> None: ...


@dataclass
class Ledger:
    """Time and work, summed over all the sources that a case has led to."""

    seconds: float = 0.0
    reused: float = 0.0
    drawn: float = 0.0


class Source(Generic[S_co]):
    def __init__(
        self,
        case: Case[S_co],
        backend: Backend,
        workers: Workers,
        progress: Progress,
        notify: Notify,
        folder: Path | None = None,
        fresh: bool = False,
    ) -> None:
        self.case, self.progress, self._workers = case, progress, workers
        self._runner = ChunkRunner(case.method, backend, case.spec.seed)
        self._identity = identity_of(case, workers.fingerprint)
        self._store = SampleStore(folder, self._identity, fresh, notify)
        self._efforts: dict[tuple[str, int], float] = {}
        self._sibling = partial(
            Source,
            backend=backend,
            workers=workers,
            progress=progress,
            notify=notify,
            folder=folder,
            fresh=fresh,
        )
        self._siblings: dict[str, Source[S_co]] = {}
        self.ledger, self.asked = Ledger(), 0.0
        self._joint: Source[S_co] | None = None
        self._output = 0
        self._kept: dict[Chunk, Tally] = {}  # of a joint source, for its other readers

    def of(self, case: Case[S_co]) -> "Source[S_co]":
        """The source of another case, on the same machine and with the same ledger."""
        if case is self.case:
            return self
        settings = case.spec.model_dump(mode="json", exclude={"sde", "payoff"})
        key = json.dumps([case.description, settings])
        if key not in self._siblings:
            self._siblings[key] = self._sibling(case)
            self._siblings[key].ledger = self.ledger
        return self._siblings[key]

    @property
    def fastest(self) -> "Source[S_co]":
        return self.of(self.case.fastest)

    def with_method(self, method: Method) -> "Source[S_co]":
        return self.of(replace(self.case, method=method))

    def through(self, joint: "Source[S_co]", output: int) -> "Source[S_co]":
        """The same case, read from one output of samples that several derivatives share."""
        reader = copy(self)
        reader._joint, reader._output = joint, output
        return reader

    def effort(self, level: int, purpose: str = "") -> float:
        """About the cost of one sample, before any is drawn."""
        if self._joint:
            return self._joint.effort(level, purpose)
        key = self._runner.kind(purpose), level
        if key not in self._efforts:
            cost = self._runner.simulation(purpose, level).cost
            self._efforts[key] = cost.effort if cost else self._probed(level)
        return self._efforts[key]

    def _probed(self, level: int) -> float:
        """The cost of a stopped path follows its exit time, which a few paths show."""
        guess = self.effort(level - 1) * self.case.method.setup.refinement if level else 1.0
        if guess > _MOST_PROBE_WORK:
            return guess
        (tally,) = self._run([Chunk("probe", level, 0, _PROBE_SAMPLES)], {level: guess})
        return 2 ** (round(2 * math.log2(tally.cost_per_sample.effort)) / 2)

    def require(self, work: float, what: str, remedy: str, level: int, purpose: str = "") -> None:
        """Refuse a request past the limits. `level` is the finest that it needs."""
        most, effort = self.case.spec.max_work, self.effort(level, purpose)
        most_per_sample = max(_MOST_PER_SAMPLE, most / 1000)
        if work <= most and effort <= most_per_sample:
            return
        method = self.case.method
        allowed = min(_COMFORTABLE_PER_SAMPLE, most * effort / work)
        smaller_tree = method.estimator.cheaper(method.setup, level, allowed)
        if work <= most:
            what, work = f"One sample on level {level}", effort
            limit = f"the limit of {most_per_sample:.3g} for a sample"
        else:
            limit = f"max_work = {most:.3g}"
        raise LimitError(
            f"{what} would need work of about {work:.2g} random numbers, which is over {limit}. "
            f"{smaller_tree or remedy} Or raise max_work."
        )

    def draw(self, ranges: Sequence[Chunk]) -> list[Tally]:
        """A tally for each range. The ranges have one purpose, and a level each."""
        efforts = {r.level: self.effort(r.level, r.purpose) for r in ranges}
        if self.case.method.sobol:
            ranges = [r._replace(end=r.end + -r.end % SCRAMBLINGS) for r in ranges]
        if ranges and ranges[0].purpose == SHARED:
            ranges = [r._replace(end=next_rung(r.end - 1)) for r in ranges]
        self.asked += sum((r.end - r.start) * efforts[r.level] for r in ranges)
        if self._joint:
            return [one_output(each, self._output) for each in self._joint.draw(ranges)]
        return self._run(ranges, efforts)

    def _run(self, ranges: Sequence[Chunk], efforts: dict[int, float]) -> list[Tally]:
        uneven = bool(self.case.problem.functional.stopping)
        pieces = [
            list(cut(whole, efforts[whole.level], self._runner.backend, uneven)) for whole in ranges
        ]
        chunks = [chunk for each in pieces for chunk in each]
        work = {chunk: (chunk.end - chunk.start) * efforts[chunk.level] for chunk in chunks}
        new = [chunk for chunk in chunks if chunk not in self._kept]
        tallies = {chunk: tally for chunk in new if (tally := self._store.get(chunk))}
        self.ledger.reused += sum(work[chunk] for chunk in tallies)
        self.progress.advance(sum(work[chunk] for chunk in tallies), reused=True)
        # The longest first, so that no worker is left alone with one at the end.
        missing = sorted((c for c in new if c not in tallies), key=lambda c: -work[c])
        self._workers.prepare(self._runner, missing)
        started = time.perf_counter()
        for chunk, tally in self._workers.run(self._runner, self._identity, missing):
            self._check(chunk.level, tally)
            tallies[chunk] = tally
            self._store.put(chunk, tally)
            self.ledger.drawn += work[chunk]
            self.progress.advance(work[chunk], reused=False)
        self.ledger.seconds += time.perf_counter() - started
        if self.case.method.sharing:
            tallies = self._kept = self._kept | tallies
        pooled = [Tally.pooled([tallies[chunk] for chunk in each]) for each in pieces]
        for whole, tally in zip(ranges, pooled, strict=True):
            self._check(whole.level, tally)
        return pooled

    def _check(self, level: int, tally: Tally) -> None:
        if not tally.finite:
            raise NumericalError(
                f"A sample on level {level} (h = {self.case.method.setup.h(level):g}) is not a "
                "finite number, or too large for its moments. "
                + self.case.problem.explain_failure()
            )


AnySource = Source[Statement]
