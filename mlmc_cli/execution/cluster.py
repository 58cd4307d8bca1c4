"""Chunks on a Dask cluster."""

import json
import platform
import queue
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.kernel import Notify
from mlmc_cli.errors import MlmcError, excerpt
from mlmc_cli.execution.workers import SAME_RELEASE, job_of, release, run_chunk, tally_of
from mlmc_cli.hierarchies.stated import AnyStated

_CONNECT_SECONDS = 10
_NOTICE_SECONDS = 5


class Cluster:
    """Runs chunks on the workers of a Dask scheduler."""

    def __init__(self, address: str, backend: str, notify: Notify) -> None:
        try:
            import distributed
        except ImportError:
            raise MlmcError(
                'A cluster needs Dask. In the clone of mlmc-cli, run: pip install ".[cluster]"'
            ) from None
        self._backend, self._notify = backend, notify
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise MlmcError(
                f"No Dask scheduler answers at {excerpt(address)} ({error}). Start one with "
                "`dask scheduler`, and give its address, such as tcp://127.0.0.1:8786."
            ) from None
        try:
            self.fingerprint = self._checked_workers()
        except BaseException as error:
            self.close()
            if isinstance(error, MlmcError) or not isinstance(error, Exception):
                raise
            raise _lost(error) from error

    @property
    def count(self) -> int:
        return sum(self._client.nthreads().values())

    def _checked_workers(self) -> str:
        if not self.count:
            self._notify("The scheduler has no workers yet. Waiting for one.")
        # An adaptive cluster starts no worker without a task, and retires one that holds no result.
        self._anchor = self._client.submit(abs, 0, pure=False)
        self._anchor.result()
        self._check_python()
        backend = self._backend

        def report() -> dict[str, str]:  # local, so that it is sent whole, and runs anywhere
            try:
                from mlmc_cli.execution.workers import describe_worker

                return describe_worker(backend)
            except Exception as error:
                return {"release": f"no usable mlmc-cli ({error})"}

        reports = self._client.run(report)
        for address, found in reports.items():
            if found["release"] != release():
                raise MlmcError(
                    f"The worker at {address} has another version: {found['release']}, where this "
                    f"machine has {release()}. {SAME_RELEASE}"
                )
        fingerprints = sorted({found["fingerprint"] for found in reports.values()})
        if len(fingerprints) > 1:
            self._notify("The workers' processors differ, so the last digits may not repeat.")
        return " and ".join(fingerprints)

    def _check_python(self) -> None:
        """First, because a function from another Python kills the worker that loads it."""
        ours = platform.python_version()
        for address, found in self._client.get_versions()["workers"].items():
            theirs = found["host"]["python"]
            if theirs.split(".")[:2] != ours.split(".")[:2]:
                raise MlmcError(
                    f"The worker at {address} has Python {theirs}, where this machine has {ours}. "
                    "Use the same version on all."
                )

    def prepare(self, hierarchy: AnyStated, chunks: Sequence[Chunk]) -> None:
        """Each worker compiles when its first chunk comes."""

    def run(
        self, hierarchy: AnyStated, identity: dict[str, Any], chunks: Sequence[Chunk]
    ) -> Iterator[tuple[Chunk, Tally]]:
        job = job_of(hierarchy, identity, self._backend)
        threads, counted = self.count, time.monotonic()
        waiting, finished = iter(chunks), queue.SimpleQueue[Any]()
        running: dict[Any, Chunk] = {}
        try:
            while True:
                if self._client.status != "running":
                    raise ConnectionError("it closed the connection")
                if time.monotonic() > counted + _NOTICE_SECONDS:  # workers come and go
                    threads, counted = self.count, time.monotonic()
                for chunk in islice(waiting, max(4 * threads + 4 - len(running), 0)):
                    future = self._client.submit(run_chunk, job, json.dumps(chunk), pure=False)
                    running[future] = chunk
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=_NOTICE_SECONDS)
                except queue.Empty:
                    if not threads:
                        self._notify(
                            "The cluster has no workers. Waiting; finished chunks are kept."
                        )
                    continue
                result = future.result()
                tally = tally_of(result, "A worker failed: ")
                if result["fingerprint"] not in self.fingerprint:
                    self._notify(
                        "A worker with another processor has joined. Its samples are kept, but "
                        "their last digits may not repeat."
                    )
                yield running.pop(future), tally
        except MlmcError:
            raise
        except Exception as error:  # Dask has many, and they differ between its releases
            raise _lost(error) from error

    def close(self) -> None:
        self._client.close(timeout=_CONNECT_SECONDS)


def _lost(error: Exception) -> MlmcError:
    if "deserializ" in str(error) or isinstance(error, ImportError):
        return MlmcError(
            "The scheduler cannot load the tasks. It needs mlmc-cli and this Python version too. "
            f"{SAME_RELEASE}"
        )
    return MlmcError(
        f"The cluster was lost ({error!r}). Finished chunks are stored: run the same "
        "command again, with or without --scheduler, to go on."
    )
