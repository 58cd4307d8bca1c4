"""Verdicts as JUnit XML, which CI servers show as tests."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from mlmc_cli.errors import MlmcError
from mlmc_cli.output.files import write_atomically
from mlmc_cli.output.tables import shown
from mlmc_cli.rows import Row


class Verdict(NamedTuple):
    """One test. It has passed unless it has a `failure`, or a reason why it was `skipped`."""

    suite: str
    name: str
    failure: str = ""
    skipped: str = ""


def outside(value: float | None, row: Row) -> str:
    """Why a row with the columns `low`, `high` and `passed` has failed, or nothing."""
    band = f"{shown(row['low'], 6)} to {shown(row['high'], 6)}"
    return "" if row["passed"] else f"It is {shown(value, 6) or 'missing'}, and not in {band}."


def write_junit(path: Path, verdicts: Iterable[Verdict]) -> None:
    suites = defaultdict(list)
    for verdict in verdicts:
        suites[verdict.suite].append(verdict)
    root = Element("testsuites", _counts([each for own in suites.values() for each in own]))
    for name, own in suites.items():
        suite = SubElement(root, "testsuite", _counts(own), name=_legal(name))
        for verdict in own:
            case = SubElement(suite, "testcase", classname=_legal(name), name=_legal(verdict.name))
            for tag, message in ("failure", verdict.failure), ("skipped", verdict.skipped):
                if message:
                    SubElement(case, tag, message=_legal(message))
    indent(root)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, tostring(root, "utf-8", xml_declaration=True) + b"\n")
    except (OSError, ValueError, MlmcError):
        raise MlmcError(f"Cannot write {path}. Give --junit the name of another file.") from None


def _counts(verdicts: list[Verdict]) -> dict[str, str]:
    return {
        "tests": str(len(verdicts)),
        "failures": str(sum(bool(each.failure) for each in verdicts)),
        "errors": "0",
        "skipped": str(sum(bool(each.skipped) for each in verdicts)),
    }


def _legal(text: str) -> str:
    """XML has no way to write a control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
