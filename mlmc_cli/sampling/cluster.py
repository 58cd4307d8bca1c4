"""Chunks on a Dask cluster. A spec's description goes out, and moments come back."""

import json
import pkgutil
import platform
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import Backend, Notify
from mlmc_cli.errors import MlmcError, excerpt
from mlmc_cli.problems.plugins import LOADED_FILES, load_plugins
from mlmc_cli.sampling.chunks import decode, encode
from mlmc_cli.sampling.hierarchy import AnyStated
from mlmc_cli.sampling.identity import code_digest, identity_of
from mlmc_cli.version import __version__

_CONNECT_SECONDS = 10
_NOTICE_SECONDS = 5
_SAME_RELEASE = "Install the same release of mlmc-cli, and the same plugins, on every worker."
_PREPARING = threading.Lock()


class Cluster:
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
            # A task, because an adaptive cluster starts no worker without one.
            self._client.submit(abs, 0, pure=False).result()
        self._check_python()
        backend = self._backend

        def report() -> dict[str, str]:  # local, so that it is sent whole, and runs anywhere
            try:
                from mlmc_cli.sampling.cluster import describe_worker

                return describe_worker(backend)
            except Exception as error:
                return {"release": f"no usable mlmc-cli ({error})"}

        reports = self._client.run(report)
        for address, found in reports.items():
            if found["release"] != _release():
                raise MlmcError(
                    f"The worker at {address} has another version: {found['release']}, where this "
                    f"machine has {_release()}. {_SAME_RELEASE}"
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
        job = json.dumps(
            {"identity": identity, "backend": self._backend, "plugins": LOADED_FILES}
            | {"builder": hierarchy.builder, "shipment": hierarchy.shipment}
        )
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
                if "error" in result:
                    raise MlmcError(f"A worker failed: {result['error']}")
                if result["fingerprint"] not in self.fingerprint:
                    self._notify(
                        "A worker with another processor has joined. Its samples are kept, but "
                        "their last digits may not repeat."
                    )
                yield running.pop(future), decode(result)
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
            f"{_SAME_RELEASE}"
        )
    return MlmcError(
        f"The cluster was lost ({error!r}). Finished chunks are stored: run the same "
        "command again, with or without --scheduler, to go on."
    )


def _release() -> str:
    return f"mlmc-cli {__version__} ({code_digest()})"


def describe_worker(backend: str) -> dict[str, str]:
    return {"release": _release(), "fingerprint": load_backend(backend, _silence).fingerprint}


def _silence(_: str) -> None:
    pass


@lru_cache(maxsize=16)
def _built(job: str) -> tuple[AnyStated, Backend]:
    asked = json.loads(job)
    identity = asked["identity"]
    load_plugins(asked["plugins"])
    hierarchy = pkgutil.resolve_name(asked["builder"])(asked["shipment"], identity["seed"])
    if identity_of(hierarchy, identity["backend"]) != identity:  # it may have joined of late
        raise MlmcError(f"it has another version: {_release()}. {_SAME_RELEASE}")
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
        return {"error": str(error)}
