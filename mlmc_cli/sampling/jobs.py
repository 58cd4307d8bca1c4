"""Chunks in another process. A hierarchy's description goes out, and moments come back."""

import json
import pkgutil
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.errors import MlmcError, NumericalError
from mlmc_cli.problems.plugins import LOADED_FILES, load_plugins
from mlmc_cli.sampling.chunks import decode, encode
from mlmc_cli.sampling.hierarchy import AnyStated
from mlmc_cli.sampling.identity import code_digest, identity_of
from mlmc_cli.version import __version__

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
