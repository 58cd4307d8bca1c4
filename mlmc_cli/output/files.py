"""Writing that leaves earlier results whole, whatever happens."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from mlmc_cli.errors import MlmcError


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
        raise MlmcError(
            f"Cannot write {path}: {error.strerror or error}. Earlier files are unchanged. Make "
            "room or choose another --out, and run the same command again."
        ) from None


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder and keep other runs out of it. The lock ends with the process."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise MlmcError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another --out."
        ) from None
    except OSError as error:
        raise MlmcError(
            f"Cannot write to the folder {folder}: {error.strerror or error}. Choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()
