"""Finished chunks on disk, so that a run which is stopped can go on.

A store is a text file that only grows. Each line is a CRC-32 in hexadecimal, a space, and JSON.
The first line is a header with the format's version; each further line is one chunk. A line that
was cut short or damaged costs only its own chunk.
"""

import contextlib
import hashlib
import json
import math
import zlib
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.engine.kernel import Notify
from mlmc_cli.hierarchies.stated import AnyStated

STORE_VERSION = 1
_MOST_BYTES = 50_000_000  # in all the stores of one folder, before the oldest go
# This file is as old as the last command. That command's stores are kept whatever their size.
_LATEST = "../.started"


class SampleStore:
    """The chunks of one `identity`, which is all that decides them. Without a folder, none."""

    def __init__(
        self, folder: Path | None, identity: dict[str, Any], fresh: bool, notify: Notify
    ) -> None:
        self._header = _header(identity)
        self._path = folder / _file_name(identity) if folder else None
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


def _header(identity: dict[str, Any]) -> dict[str, Any]:
    return {"format": "mlmc-samples", "version": STORE_VERSION, "identity": identity}


def _file_name(identity: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(_header(identity), sort_keys=True).encode())
    return f"{digest.hexdigest()[:24]}.jsonl"


class StoreFolder:
    """The stores in one folder, for the length of one command.

    The folder is listed and pruned once, before the first store opens. So a command never deletes
    its own samples, and its thousandth store opens as quickly as its first.
    """

    def __init__(self, folder: Path | None, fresh: bool, notify: Notify) -> None:
        self._folder, self._fresh, self._notify = folder, fresh, notify
        self._open: WeakValueDictionary[str, SampleStore] = WeakValueDictionary()

    def open(self, identity: dict[str, Any]) -> SampleStore:
        if not self._folder:
            return SampleStore(None, identity, self._fresh, self._notify)
        name, earlier = _file_name(identity), self._earlier
        if name not in earlier and not self._fresh:
            self._explain_new_start(identity)
        return self._open.get(name) or self._open.setdefault(
            name, SampleStore(self._folder, identity, self._fresh, self._notify)
        )

    @cached_property
    def _earlier(self) -> set[str]:
        """The names of the stores that earlier commands left, once the oldest have gone."""
        assert self._folder
        kept: set[str] = set()
        with contextlib.suppress(OSError):
            files = [(path.stat(), path) for path in self._folder.glob("*.jsonl")]
            total, latest = 0, self._folder / _LATEST
            began = latest.stat().st_mtime if latest.exists() else math.inf
            for status, path in sorted(files, key=lambda each: -each[0].st_mtime):
                if total > _MOST_BYTES and status.st_mtime < began:
                    path.unlink()
                else:
                    kept.add(path.name)
                total += status.st_size
            self._folder.mkdir(exist_ok=True)
            latest.touch()
        return kept

    @cached_property
    def _code_by_problem(self) -> dict[int, list[str]]:
        assert self._folder
        found = {}
        for name in self._earlier:
            with (
                contextlib.suppress(OSError, ValueError, KeyError, TypeError),
                (self._folder / name).open("rb") as file,
            ):
                theirs = json.loads(file.readline()[9:])["identity"]
                found[_problem_key(theirs)] = theirs["code"]
        return found

    def _explain_new_start(self, identity: dict[str, Any]) -> None:
        if code := self._code_by_problem.get(_problem_key(identity)):
            other = "processor or backend" if code == identity["code"] else "release or plugin"
            self._notify(
                f"The stored samples come from another {other}, whose numbers may differ, so new "
                "ones are drawn."
            )


def _problem_key(identity: dict[str, Any]) -> int:
    return hash(json.dumps([identity["problem"], identity["seed"]], sort_keys=True))


# The packages whose code can change a sample. A test holds the list to the import contract.
NUMERICAL = (
    *("execution", "hierarchies", "transforms", "methods"),
    *("problems", "expressions", "engine", "driver"),
)


@cache
def code_digest() -> str:
    """A hash of all the source that can change a sample."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in NUMERICAL:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def identity_of(hierarchy: AnyStated, backend_fingerprint: str) -> dict[str, Any]:
    """All that decides a hierarchy's samples. It is the key under which they are stored."""
    problem = hierarchy.description | hierarchy.variant
    if tables := hierarchy.spec.named_tables:  # their numbers would swamp the store
        problem["tables"] = {name: table.digest for name, table in tables.items()}
    return {
        "problem": problem,
        "seed": hierarchy.spec.seed,
        "backend": backend_fingerprint,
        "code": [code_digest(), *hierarchy.foreign_code],
    }


def encode(tally: Tally) -> dict[str, Any]:
    """Plain numbers, for the store and the network."""
    moments = {name: each.sums.tolist() for name, each in tally.moments.items()}
    return {"count": tally.count, "cost": list(vars(tally.cost).values()), "moments": moments}


def decode(data: dict[str, Any]) -> Tally:
    moments = {
        name: Moments(data["count"], np.array(sums)) for name, sums in data["moments"].items()
    }
    return Tally(moments, Cost(*data["cost"]))
