"""Keeps the kernels' machine code in the user's cache folder."""

import hashlib
import importlib.util
import os
import secrets
import shutil
import stat
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding
import numpy as np
import platformdirs

from mlmc_cli.engine.compiled.loader import MachineCode
from mlmc_cli.engine.compiled.stages import OneLoop, Tabled
from mlmc_cli.engine.kernel import Notify
from mlmc_cli.errors import CompilerError

MOST_KERNELS = 5000  # of about 20 kB each, over all releases
# Any other of Numba's settings may shape the code.
_HARMLESS = "NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER", "NUMBA_COLOR_SCHEME"
_LOCK = threading.RLock()
_ADDRESSES: dict[str, int] = {}
_Build = Callable[[str], tuple[int, MachineCode | None]]  # from a kernel's name


@cache
def build_fingerprint() -> str:
    """All that decides the machine code, besides a kernel's own source."""
    numba = importlib.util.find_spec("numba")
    if numba is None or numba.origin is None:
        raise ImportError("it is not installed")
    digest, folder = hashlib.sha256(), Path(__file__).parent
    shared = [folder.with_name(name) for name in ("scrambling.py", "guide.py")]
    for path in [
        *sorted(folder.glob("*.py")),
        *shared,
        *Path(numba.origin).parent.glob("_vers*py"),
    ]:
        digest.update(path.read_bytes())
    processor = llvmlite.binding.get_host_cpu_name()
    features = llvmlite.binding.get_host_cpu_features().flatten()
    versions = llvmlite.__version__, np.__version__, sys.version_info[:2]
    settings = [
        (k, v) for k, v in os.environ.items() if k.startswith("NUMBA_") and k not in _HARMLESS
    ]
    digest.update(f"{processor} {features} {versions} {sorted(settings)}".encode())
    with suppress(OSError):
        digest.update(Path(".numba_config.yaml").read_bytes())
    return digest.hexdigest()[:16]


class KernelCache:
    """Gives a kernel's address: from this process, from the folder, or by compiling it."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        self._said: set[str] = set()
        root = os.environ.get("MLMC_CACHE_DIR") or platformdirs.user_cache_dir("mlmc-cli")
        self._folder, self._pruned = Path(root) / "kernels" / build_fingerprint(), False
        if not os.access(self._folder, os.R_OK):  # a Numba that cannot start is noticed in time
            importlib.import_module("mlmc_cli.engine.compiled.compiler")

    def address(self, name: str, source: str) -> int:
        """Of a loop of the runtime, which Numba compiles from Python's source."""

        def build(key: str) -> tuple[int, MachineCode | None]:
            from mlmc_cli.engine.compiled.compiler import compiled

            return compiled(key, source)

        return self._address(name, source, build)

    def stage_address(self, name: str, program: OneLoop | Tabled) -> int:
        def build(_: str) -> tuple[int, MachineCode | None]:
            from mlmc_cli.engine.compiled.emitter import machine_code

            code = machine_code(program)
            return code.loaded(), code

        return self._address(name, repr(program), build)

    def _address(self, name: str, source: str, build: _Build) -> int:
        name = f"{name}_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
        with _LOCK:
            if name not in _ADDRESSES:
                _ADDRESSES[name] = self._stored(name) or self._compiled(name, build)
            return _ADDRESSES[name]

    def _stored(self, name: str) -> int:
        path = self._folder / f"{name}.o"
        try:
            if not self._is_private(self._folder.parent, self._folder, path):
                return 0
            code = MachineCode.from_bytes(path.read_bytes(), name)
        except OSError:
            return 0
        if code is None:
            self._say("The kernel cache was damaged, and is being rebuilt.")
            return 0
        with suppress(OSError):  # a cache that is read-only serves all the same
            os.utime(path)
        return code.loaded()

    def _compiled(self, name: str, build: _Build) -> int:
        self._say("Compiling kernels. This happens once for each kind of problem.")
        try:
            address, code = build(name)
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            raise CompilerError(
                f"The compiler has failed ({reason}). Install other versions of numba and "
                "llvmlite, or use --backend numpy."
            ) from error
        try:
            self._folder.parent.mkdir(0o700, parents=True, exist_ok=True)
            self._folder.mkdir(0o700, exist_ok=True)
            if code and self._is_private(self._folder.parent, self._folder):
                draft = self._folder / f"{name}.{secrets.token_hex(8)}.tmp"
                draft.touch(0o600)
                draft.write_bytes(code.to_bytes(name))
                draft.replace(self._folder / f"{name}.o")
        except OSError as error:
            self._say(
                f"The kernel cache cannot be written ({error.strerror or error}). Set "
                "MLMC_CACHE_DIR to keep compiled kernels."
            )
        if not self._pruned:
            self._pruned = True
            prune(self._folder.parent, MOST_KERNELS)
        return address

    def _is_private(self, *paths: Path) -> bool:
        """Whoever can write to the cache can run code as its user.

        The folder above a release's own may be open to a group, as earlier releases left it.
        """
        if not hasattr(os, "getuid"):  # Windows keeps a user's cache to that user
            return True
        for path in paths:
            status, others = path.stat(), stat.S_IWOTH
            others |= stat.S_IWGRP * (path != self._folder.parent)
            if status.st_mode & others or status.st_uid not in (0, os.getuid()):
                self._say(
                    f"Others may write to the kernel cache in {self._folder.parent}, so it is not "
                    "used. Set MLMC_CACHE_DIR to a folder of your own."
                )
                return False
        return True

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._notify(message)


def prune(kernels: Path, most: int) -> None:
    """Beyond `most` kernels, deletes those least recently used.

    Earlier releases kept a kernel as a folder beside a `.crc` file, and those count too.
    """
    with suppress(OSError):  # another process may be pruning
        builds = "[0-9a-f]" * 16  # MLMC_CACHE_DIR may hold a user's own files as well
        found = [*kernels.glob(f"{builds}/*.o"), *kernels.glob(f"{builds}/*.crc")]
        if len(found) > most:
            for path in sorted(found, key=os.path.getmtime)[: len(found) - most]:
                shutil.rmtree(path.with_suffix(""), ignore_errors=True)
                path.with_suffix(".py").unlink(missing_ok=True)
                path.unlink()
