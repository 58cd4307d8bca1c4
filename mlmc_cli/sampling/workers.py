"""Who runs the chunks."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, Protocol

from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.sampling.hierarchy import AnyStated


class Workers(Protocol):
    """Runs chunks side by side."""

    fingerprint: str  # of the backend that they run

    @property
    def count(self) -> int: ...

    def prepare(self, hierarchy: AnyStated, chunks: Sequence[Chunk]) -> None:
        """Does whatever should not count as time spent sampling."""

    def run(
        self, hierarchy: AnyStated, identity: dict[str, Any], chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, Tally]]:
        """The chunks' tallies, in any order."""

    def close(self) -> None: ...


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


class Threads:
    """Both backends release the interpreter's lock while they compute."""

    def __init__(self, count: int | None, backend: Backend) -> None:
        self.count, self.fingerprint = count or usable_cores(), backend.fingerprint
        self._backend = backend
        self._pool = ThreadPoolExecutor(self.count, thread_name_prefix="mlmc")

    def prepare(self, hierarchy: AnyStated, chunks: Sequence[Chunk]) -> None:
        for chunk in {chunk[:2]: chunk for chunk in chunks}.values():
            hierarchy.prepare(chunk, self._backend)

    def run(
        self, hierarchy: AnyStated, identity: dict[str, Any], chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, Tally]]:
        if self.count == 1:
            yield from ((chunk, hierarchy.sample(chunk, self._backend)) for chunk in chunks)
            return
        waiting = iter(chunks)
        running: dict[Future[Tally], Chunk] = {}
        try:
            while True:
                for chunk in islice(waiting, 4 * self.count - len(running)):
                    running[self._pool.submit(hierarchy.sample, chunk, self._backend)] = chunk
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
