"""Finished chunks on disk, so that a run which is stopped can go on.

A store is a text file that only grows. Each line is a CRC-32 in hexadecimal, a space, and JSON.
The first line is a header with the format's version; each further line is one chunk. A line that
was cut short or damaged costs only its own chunk.
"""

import contextlib
import hashlib
import json
import zlib
from pathlib import Path
from typing import Any

from mlmc_cli.engine.kernel import Notify
from mlmc_cli.engine.moments import Tally
from mlmc_cli.sampling.chunks import Chunk, decode, encode

STORE_VERSION = 1
_MOST_BYTES = 50_000_000  # in all the stores of one folder, before the oldest go


class SampleStore:
    """`identity` is all that decides the samples. Without a folder, nothing is kept."""

    def __init__(
        self, folder: Path | None, identity: dict[str, Any], fresh: bool, notify: Notify
    ) -> None:
        self._header = {"format": "mlmc-samples", "version": STORE_VERSION, "identity": identity}
        name = hashlib.sha256(json.dumps(self._header, sort_keys=True).encode()).hexdigest()[:24]
        self._path = folder / f"{name}.jsonl" if folder else None
        self._notify, self._fresh = notify, fresh
        self._stored: dict[Chunk, bytes] = {}
        if self._path:
            try:
                self._open(self._path)
            except OSError as error:
                self._give_up(error)

    def _open(self, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
        header = _line(self._header)
        if lines[:1] == [header]:
            for line in lines[1:]:
                if line == _sealed(line[9:-1]):
                    self._stored[Chunk(*json.loads(line[9:])["chunk"])] = line
        if not lines and not self._fresh:
            self._explain_new_start(path.parent)
        intact = [header, *self._stored.values()]
        if lines != intact:
            if lines:
                self._notify(
                    "Some stored samples were damaged or cut short, and will be drawn again."
                )
            draft = path.with_suffix(".tmp")
            draft.write_bytes(b"".join(intact))
            draft.replace(path)
        path.touch()
        _prune(path)

    def _explain_new_start(self, folder: Path) -> None:
        ours = json.loads(json.dumps(self._header))["identity"]
        for path in folder.glob("*.jsonl"):
            with contextlib.suppress(ValueError, KeyError, TypeError), path.open("rb") as file:
                theirs = json.loads(file.readline()[9:])["identity"]
                if all(theirs[key] == ours[key] for key in ("problem", "seed")):
                    other = "processor or backend" if theirs["code"] == ours["code"] else "release"
                    self._notify(
                        f"The stored samples come from another {other}, whose last digits differ, "
                        "so new ones are drawn."
                    )
                    return

    def get(self, chunk: Chunk) -> Tally | None:
        line = None if self._fresh else self._stored.get(chunk)
        return decode(json.loads(line[9:])) if line else None

    def put(self, chunk: Chunk, tally: Tally) -> None:
        if not self._path or chunk in self._stored:
            return
        self._stored[chunk] = _line({"chunk": chunk, **encode(tally)})
        try:
            with self._path.open("ab") as file:
                file.write(self._stored[chunk])
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._path = None
        reason = error.strerror or error
        self._notify(f"Samples cannot be stored ({reason}), so this run could not be resumed.")


def _sealed(payload: bytes) -> bytes:
    return b"%08x %s\n" % (zlib.crc32(payload), payload)


def _line(record: dict[str, Any]) -> bytes:
    return _sealed(json.dumps(record, separators=(",", ":"), sort_keys=True).encode())


def _prune(in_use: Path) -> None:
    with contextlib.suppress(OSError):
        others = [(path.stat(), path) for path in in_use.parent.glob("*.jsonl") if path != in_use]
        total = 0
        for status, path in sorted(others, key=lambda each: -each[0].st_mtime):
            if total > _MOST_BYTES:
                path.unlink()
            total += status.st_size
