"""The process's own output streams, which must never be the reason that a run fails."""

import codecs
import io
import os
import sys
from typing import Any

_IN_ASCII = {
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "ε": "eps",
    "τ": "tau",
    "σ": "sigma",
    "±": "+/-",
    "²": "^2",
}
_IN_ASCII |= {
    "×": "x",
    "·": "*",
    "–": "-",
    "−": "-",
    "─": "-",
    "√": "sqrt",
    "Δ": "Delta ",
    "∫": "integral ",
    "…": "...",
}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """For a console whose encoding lacks a letter."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_IN_ASCII.get(c, "?") for c in error.object[error.start : error.end]), error.end


class _Pipe(io.FileIO):
    """Once its reader has gone, as `head` does, all that is written is dropped."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data) or 0
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
            return len(data)


def make_streams_safe(divert_native_output: bool = False) -> None:
    """With `divert_native_output`, what C or Fortran code prints goes to stderr instead."""
    codecs.register_error("spelt_out", _spelt_out)
    for name in "stdout", "stderr":
        stream = getattr(sys, name)
        if not hasattr(stream, "reconfigure"):
            continue
        stream.reconfigure(errors="spelt_out")
        if stream is getattr(sys, f"__{name}__") and not stream.isatty():
            descriptor = stream.fileno()
            if divert_native_output and name == "stdout" and sys.stderr:
                descriptor = os.dup(descriptor)
                os.dup2(2, 1)
            pipe = io.BufferedWriter(_Pipe(descriptor, "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(pipe, stream.encoding, "spelt_out", None, True))
