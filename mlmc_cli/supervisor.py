"""Reports a sampler that ends its own process, as a fault in C or a STOP in Fortran does.

No Python runs after such an end, and its status may even be 0. So a command with a plugin goes on
in a child process, and the parent only waits. They share two numbers: the level that is being
sampled, and whether the child has ended as it should. Without `fork`, as on Windows, there is no
parent, and `faulthandler` names the function.
"""

import mmap
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mlmc_cli.errors import MlmcError

_SHARED = mmap.mmap(-1, 2)
_LEVEL, _FINISHED = 0, 1  # places in it. The level is stored plus one, so that 0 is no call


@contextmanager
def sampling(level: int) -> Iterator[None]:
    """Marks a call of the user's function."""
    _SHARED[_LEVEL] = level + 1
    try:
        yield
    finally:
        _SHARED[_LEVEL] = 0


def mark_finished() -> None:
    _SHARED[_FINISHED] = 1


def go_on_under_supervision() -> None:
    """Returns in the child alone. The parent ends when the child has, with its status."""
    if not hasattr(os, "fork"):
        return
    reader, writer = os.pipe()
    if not (child := os.fork()):
        os.close(writer)
        threading.Thread(target=_end_with_the_parent, args=(reader,), daemon=True).start()
        return

    def forward(number: int, _frame: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, number)

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, forward)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if not _SHARED[_FINISHED]:
        how = signal.strsignal(-status) if status < 0 else f"it ended with status {status}"
        what = (
            f"The sampler crashed its process on level {_SHARED[_LEVEL] - 1}"
            if _SHARED[_LEVEL]
            else "The process ended before the command had, perhaps in a plugin"
        )
        remedy = "Mend the code, or see whether it ran out of memory. Finished samples are kept."
        with suppress(OSError):
            os.write(2, f"Error: {what} ({how}). {remedy}\n".encode())
        status = MlmcError.status
    os._exit(status if status >= 0 else 128 - status)


def _end_with_the_parent(reader: int) -> None:
    os.read(reader, 1)  # nothing is ever written, so this returns when the pipe closes
    os._exit(1)
