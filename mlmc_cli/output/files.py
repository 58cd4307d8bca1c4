"""Writing that leaves earlier results whole, whatever happens."""

import contextlib
import errno
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from mlmc_cli.errors import MlmcError

_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        remedy = "Make room"
        if isinstance(error, PermissionError):
            remedy = "If a program such as Excel has it open, close it"
        raise MlmcError(
            f"Cannot write {path}: {error.strerror or error}. That file is unchanged, and those "
            f"written before it are new. {remedy} or choose another --out, and run the same "
            "command again."
        ) from None


def _acquired(path: Path) -> BaseFileLock:
    try:
        lock: BaseFileLock = FileLock(path, timeout=0)
        lock.acquire()
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        logging.getLogger("mlmc_cli").warning(
            f"The file system of {path.parent} has no locks, so a file stands in for one."
        )
        lock = SoftFileLock(path.with_name(".soft.lock"), timeout=0)
        lock.acquire()
    return lock


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder and keep other runs out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(folder / ".lock")
    except Timeout as busy:
        raise MlmcError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another --out. "
            f"If none is running, delete {busy.lock_file}."
        ) from None
    except OSError as error:
        raise MlmcError(
            f"Cannot write to the folder {folder}: {error.strerror or error}. Choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()
