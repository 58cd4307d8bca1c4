"""Who runs the chunks on this machine, and how a chunk travels to another process."""

import json
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.errors import MlmcError, NumericalError
from mlmc_cli.execution.store import code_digest, decode, encode, identity_of
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.problems.plugins import LOADED_FILES, load_plugins
from mlmc_cli.version import __version__

_SECONDS_BEFORE_PROCESSES = 0.3
_ONE_THREAD_EACH = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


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


class Local:
    """Workers on this machine: threads for kernels, and processes for a user's own Python."""

    def __init__(self, count: int | None, backend: Backend) -> None:
        self.count, self.fingerprint = count or usable_cores(), backend.fingerprint
        self._backend = backend
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="mlmc")
        self._processes: Any = None
        self._seconds_alone = 0.0

    def prepare(self, hierarchy: AnyStated, chunks: Sequence[Chunk]) -> None:
        for chunk in {chunk[:2]: chunk for chunk in chunks}.values():
            hierarchy.prepare(chunk, self._backend)

    def run(
        self, hierarchy: AnyStated, identity: dict[str, Any], chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, Tally]]:
        if not hierarchy.holds_the_lock and (self.count == 1 or len(chunks) == 1):
            yield from ((chunk, hierarchy.sample(chunk, self._backend)) for chunk in chunks)
            return
        if not hierarchy.holds_the_lock:
            sample = partial(hierarchy.sample, backend=self._backend)
            yield from self._side_by_side(lambda each: self._threads.submit(sample, each), chunks)
            return
        # Processes are slow to start, so a short run does without them.
        waiting = list(chunks)
        while waiting and (self.count == 1 or self._seconds_alone < _SECONDS_BEFORE_PROCESSES):
            chunk, started = waiting.pop(), time.perf_counter()
            yield chunk, hierarchy.sample(chunk, self._backend)
            self._seconds_alone += time.perf_counter() - started
        if waiting:  # a sampler runs no kernel, so its workers take the backend that starts fastest
            yield from self._in_processes(job_of(hierarchy, identity, "numpy"), waiting)

    def _in_processes(self, job: str, chunks: Sequence[Chunk]) -> Iterator[tuple[Chunk, Tally]]:
        import loky  # unlike Python's own pool, it works in notebooks and in scripts with no guard

        self._processes = self._processes or loky.ProcessPoolExecutor(
            self.count, initializer=_serve_quietly, initargs=(os.getpid(),), env=_ONE_THREAD_EACH
        )
        left: set[Chunk] = set()  # those that were sent, and have not come back

        def submit(chunk: Chunk) -> Any:
            left.add(chunk)
            return self._processes.submit(run_chunk, job, json.dumps(chunk))

        try:
            for chunk, result in self._side_by_side(submit, chunks):
                left.discard(chunk)
                yield chunk, tally_of(result)
        except loky.BrokenProcessPool as error:
            levels = " or ".join(map(str, sorted({chunk.level for chunk in left})))
            raise MlmcError(
                f"The sampler crashed its process on level {levels}, or a worker died for lack of "
                "memory. Finished samples are kept. Mend the function, or try --workers 1."
            ) from error

    def _side_by_side(
        self, submit: Callable[[Chunk], Future[Any]], chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, Any]]:
        waiting = iter(chunks)
        running: dict[Future[Any], Chunk] = {}
        try:
            while True:
                for chunk in islice(waiting, 4 * self.count - len(running)):
                    running[submit(chunk)] = chunk
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._processes:
            self._processes.shutdown(wait=False, kill_workers=True)


def _serve_quietly(parent: int) -> None:
    """A worker leaves an interruption and stdout to its parent, and ends when the parent has.

    The parent names itself, because it may have ended before the worker could ask.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def watch() -> None:
        try:
            _wait_for_the_end_of(parent)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_the_end_of(parent: int) -> None:
    if sys.platform == "win32":  # where a parent's id never changes
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)


SAME_RELEASE = "Install the same release of mlmc-cli, and the same plugins, on every worker."
_PREPARING = threading.Lock()


def job_of(hierarchy: AnyStated, identity: dict[str, Any], backend: str) -> str:
    """All that `run_chunk` needs besides the chunk, as JSON."""
    plugins = [path for path in LOADED_FILES if Path(path).is_file()]
    job = {"identity": identity, "backend": backend, "plugins": plugins}
    return json.dumps(job | {"builder": hierarchy.builder, "shipment": hierarchy.shipment})


def tally_of(result: dict[str, Any], prefix: str = "") -> Tally:
    """From what `run_chunk` gave. Raises its error, if it had one."""
    if "error" in result:
        raise (NumericalError if result["numerical"] else MlmcError)(prefix + result["error"])
    return decode(result)


def release() -> str:
    return f"mlmc-cli {__version__} ({code_digest()})"


def describe_worker(backend: str) -> dict[str, str]:
    return {"release": release(), "fingerprint": load_backend(backend, _silence).fingerprint}


def _silence(_: str) -> None:
    pass


@lru_cache(maxsize=16)
def _built(job: str) -> tuple[AnyStated, Backend]:
    asked = json.loads(job)
    identity = asked["identity"]
    load_plugins(asked["plugins"])
    hierarchy = pkgutil.resolve_name(asked["builder"])(asked["shipment"], identity["seed"])
    found = identity_of(hierarchy, identity["backend"])
    if "packed" in asked["shipment"]:  # the function came with the job, so it is the same
        found["code"][1:] = identity["code"][1:]
    if found != identity:  # the worker may have joined after the first check
        raise MlmcError(f"it has another version: {release()}. {SAME_RELEASE}")
    return hierarchy, load_backend(asked["backend"], _silence)


def run_chunk(job: str, chunk_text: str) -> dict[str, Any]:
    """Runs on a worker, and gives the chunk's tally or an error as plain data."""
    chunk = Chunk(*json.loads(chunk_text))
    try:
        with _PREPARING:
            hierarchy, backend = _built(job)
            hierarchy.prepare(chunk, backend)
        return encode(hierarchy.sample(chunk, backend)) | {"fingerprint": backend.fingerprint}
    except MlmcError as error:
        return {"error": str(error), "numerical": isinstance(error, NumericalError)}
