"""A study's results in a folder: its tables, and the record of the run beside them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlmc_cli.catalogue import COMBINED, STUDIES
from mlmc_cli.errors import MlmcError
from mlmc_cli.output.files import write_atomically
from mlmc_cli.output.spec_files import as_yaml
from mlmc_cli.output.tables import read_csv, to_csv
from mlmc_cli.rows import Row, Tables

RECORD_VERSION = 1


@dataclass(frozen=True)
class Outcome:
    """One study's tables, with the record of its run."""

    study: str
    tables: Tables
    record: Mapping[str, Any]  # empty, if the tables were found without it

    @property
    def rows(self) -> list[Row]:
        return next(iter(self.tables.values()))

    @property
    def specs(self) -> Sequence[Mapping[str, Any]]:
        return self.record.get("specs", [])

    @property
    def compared(self) -> Mapping[str, Row]:
        """For each label, its value of each key, if the spec's `compare` is a mapping."""
        return self.record.get("compared", {})

    @property
    def title(self) -> str:
        return self.specs[0].get("title", "") if self.specs else ""

    @property
    def figure_section(self) -> Mapping[str, Any]:
        """That of the first label's spec."""
        return self.specs[0].get("figure", {}) if self.specs else {}

    @property
    def warnings(self) -> Sequence[str]:
        return self.record.get("warnings", [])

    def save(self, folder: Path) -> list[Path]:
        files = {f"{name}.csv": to_csv(rows) for name, rows in self.tables.items()}
        files = {} if self.study == COMBINED else files
        for name in STUDIES[self.study].spec_files if self.study in STUDIES else ():
            files[f"{name}.yaml"] = as_yaml(self.record[name])
        record = {"format": "mlmc-run", "version": RECORD_VERSION, **self.record}
        text = json.dumps(record, indent=1, ensure_ascii=False)
        files[f"{self.study}.json"] = f"{text}\n".encode()
        for name, content in files.items():
            write_atomically(folder / name, content)
        return [folder / name for name in files]


@contextmanager
def complete(outcome: Outcome, folder: Path) -> Iterator[None]:
    """Blames a stored outcome for any column or entry that turns out to be missing."""
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        message = f"The {outcome.study} results in {folder} are incomplete ({error!r})."
        raise MlmcError(f"{message} Run the study again.") from error


def read_folder(folder: Path) -> list[Outcome]:
    outcomes = []
    for study, listing in STUDIES.items():
        names = list(listing.tables)
        paths = {name: folder / f"{name}.csv" for name in names}
        if paths[names[0]].is_file():
            tables = {name: read_csv(path) for name, path in paths.items() if path.is_file()}
            outcomes.append(Outcome(study, tables, _read_record(folder / f"{study}.json")))
    if record := _read_record(folder / f"{COMBINED}.json"):
        parts = [each for each in outcomes if each.study in record.get("studies", [])]
        tables = {name: rows for each in parts for name, rows in each.tables.items()}
        outcomes += [Outcome(COMBINED, tables, record)] if tables else []
    return outcomes


def read_folders(top: Path) -> dict[Path, list[Outcome]]:
    """The results in a folder, and in all folders below it."""
    if not top.is_dir():
        raise MlmcError(f"{top} is no folder. Name the folder that a study wrote its tables to.")
    folders = sorted({path.parent for path in top.rglob("*.csv")})
    found = {folder: outcomes for folder in folders if (outcomes := read_folder(folder))}
    if not found:
        raise MlmcError(f"{top} has no result tables. Run a study first, such as `mlmc estimate`.")
    return found


def _read_record(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        record = json.loads(path.read_bytes())
        newer = record["version"] > RECORD_VERSION
    except (OSError, ValueError, TypeError, KeyError) as error:
        remedy = "Delete it, or run its study again."
        raise MlmcError(f"Cannot read the record {path} ({error}). {remedy}") from None
    if newer:
        raise MlmcError(f"{path} was written by a later release. Upgrade mlmc-cli to open it.")
    return record
