"""Compiles functions, and keeps their source and machine code in the user's cache folder."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs

from mlmc_cli.engine.compiled import OPTIONS
from mlmc_cli.engine.compiled.intrinsics import STAGE_SIGNATURE
from mlmc_cli.engine.kernel import Notify

_LOCK = threading.RLock()
_COMPILED: dict[str, Any] = {}


@cache
def build_fingerprint() -> str:
    """All that decides the machine code. Numba's own cache does not look at imported files."""
    digest = hashlib.sha256()
    folder = Path(__file__).parent
    for path in [
        *sorted(folder.glob("*.py")),
        folder.with_name("scrambling.py"),
        folder.with_name("guide.py"),
    ]:
        digest.update(path.read_bytes())
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    digest.update(f"{processor} {features} {numba.__version__} {sys.version_info[:2]}".encode())
    return digest.hexdigest()[:16]


class KernelCache:
    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._said: set[str] = set()
        root = os.environ.get("MLMC_CACHE_DIR") or platformdirs.user_cache_dir("mlmc-cli")
        self._folder = Path(root) / "kernels" / build_fingerprint()

    def stage(self, name: str, source: str) -> int:
        """The address of a compiled stage."""

        def build(folder: Path) -> Any:
            path = folder.with_suffix(".py")
            if not path.exists() or path.read_bytes() != source.encode():
                draft = path.with_suffix(f".{os.getpid()}.tmp")
                draft.write_bytes(source.encode())
                draft.replace(path)
            spec = importlib.util.spec_from_file_location(f"_mlmc_{folder.name}", path)
            assert spec is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            exec(compile(source, path, "exec"), vars(module))
            return numba.cfunc(STAGE_SIGNATURE, cache=True, **OPTIONS)(module.stage)

        digest = hashlib.sha256(source.encode()).hexdigest()[:20]
        return self._load(f"{name}_{digest}", build).address

    def function(self, function: Callable[..., None], signature: Any, **options: Any) -> Any:
        """One of the runtime's functions, compiled."""
        settings = {**OPTIONS, "nogil": True, "cache": True, "no_cfunc_wrapper": True, **options}
        return self._load(function.__name__, lambda _: numba.njit(signature, **settings)(function))

    def _load(self, name: str, build: Callable[[Path], Any]) -> Any:
        with _LOCK:
            if name not in _COMPILED:
                try:
                    _COMPILED[name] = self._build(self._folder / name, build)
                except OSError as error:
                    self._say(
                        f"The kernel cache cannot be written ({error.strerror or error}), so a "
                        "temporary one is used. Set MLMC_CACHE_DIR to keep compiled kernels."
                    )
                    self._folder = Path(tempfile.mkdtemp(prefix="mlmc-kernels-"))
                    atexit.register(shutil.rmtree, self._folder, ignore_errors=True)
                    _COMPILED[name] = self._build(self._folder / name, build)
            return _COMPILED[name]

    def _build(self, folder: Path, build: Callable[[Path], Any]) -> Any:
        # Damaged machine code would crash the process, so it is checked before Numba reads it.
        seal = folder.with_suffix(".crc")
        before = _checksum(folder)
        intact = seal.exists() and seal.read_bytes() == before
        if not intact:
            if seal.exists():
                self._say("The kernel cache was damaged, and is being rebuilt.")
            self._say("Compiling kernels. This happens once for each kind of problem.")
            for path in _cached_files(folder):
                path.unlink(missing_ok=True)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled = build(folder)
        finally:
            numba.config.CACHE_DIR = users_choice
        if not intact or _checksum(folder) != before:
            seal.write_bytes(_checksum(folder))
        return compiled

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._notify(message)


def _cached_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("*/*.nb[ic]"))


def _checksum(folder: Path) -> bytes:
    return b"%08x" % zlib.crc32(b"".join(path.read_bytes() for path in _cached_files(folder)))
