"""A hierarchy's samples from stored chunks, and from workers where none are stored."""

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self, TypeVar
from weakref import WeakValueDictionary

from mlmc_cli.driver.chunks import SHARED, Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.source import Progress, Source
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.execution.store import StoreFolder, identity_of
from mlmc_cli.execution.workers import Workers
from mlmc_cli.hierarchies.stated import AnyStated

Stated_co = TypeVar("Stated_co", bound=AnyStated, covariant=True)


@dataclass
class Site:
    """Where samples are drawn and stored, with the time and the work that they have taken."""

    backend: Backend
    workers: Workers
    progress: Progress
    stores: StoreFolder
    seconds: float = 0.0
    reused: float = 0.0
    drawn: float = 0.0


class StoredSource(Source[Stated_co]):
    """Cuts each range into chunks, and runs those that no earlier run has stored."""

    def __init__(self, hierarchy: Stated_co, site: Site) -> None:
        super().__init__(hierarchy, site.progress)
        self.site, self.backend = site, site.backend
        self._identity = identity_of(hierarchy, site.workers.fingerprint)
        self._store = site.stores.open(self._identity)
        self._others: WeakValueDictionary[Any, Self] = WeakValueDictionary()
        self._joint: Self | None = None
        self._output = 0
        self._kept: dict[Chunk, Tally] | None = None  # of a joint source, for its other readers

    def of(self, hierarchy: Any) -> Self:
        if hierarchy is self.hierarchy:
            return self
        return self._others.get(hierarchy) or self._others.setdefault(
            hierarchy, type(self)(hierarchy, self.site)
        )

    def through(self, joint: Self, output: int) -> Self:
        """The same hierarchy, read from one output of samples that several hierarchies share."""
        reader = copy(self)
        reader._joint, reader._output = joint, output
        joint._kept = joint._kept or {}
        return reader

    def effort(self, level: int) -> float:
        return self._joint.effort(level) if self._joint else super().effort(level)

    def _rounded_up(self, whole: Chunk) -> Chunk:
        whole = super()._rounded_up(whole)
        if whole.purpose != SHARED:
            return whole
        end = self.hierarchy.rung_after(whole.end - 1, self.effort(whole.level))
        return whole._replace(end=end)

    def _run(self, ranges: Sequence[Chunk], efforts: dict[int, float]) -> list[Tally]:
        if self._joint:
            return [each.output(self._output) for each in self._joint._run(ranges, efforts)]
        site = self.site
        pieces = [list(self.hierarchy.chunks(r, efforts[r.level], site.backend)) for r in ranges]
        work = {chunk: chunk.count * efforts[chunk.level] for each in pieces for chunk in each}
        tallies = {} if self._kept is None else self._kept
        stored = {c: tally for c in work if c not in tallies and (tally := self._store.get(c))}
        tallies |= {chunk: self._checked(chunk.level, tally) for chunk, tally in stored.items()}
        site.reused += sum(work[chunk] for chunk in stored)
        self.progress.advance(sum(work[chunk] for chunk in stored), reused=True)

        # The longest go first, so that no worker is left alone with one at the end.
        missing = sorted((c for c in work if c not in tallies), key=lambda c: -work[c])
        site.workers.prepare(self.hierarchy, missing)
        started = time.perf_counter()
        for chunk, tally in site.workers.run(self.hierarchy, self._identity, missing):
            tallies[chunk] = self._checked(chunk.level, tally)
            self._store.put(chunk, tally)
            site.drawn += work[chunk]
            self.progress.advance(work[chunk], reused=False)
        site.seconds += time.perf_counter() - started
        return [
            self._checked(whole.level, Tally.pooled([tallies[chunk] for chunk in each]))
            if len(each) > 1
            else tallies[each[0]]
            for whole, each in zip(ranges, pieces, strict=True)
        ]
