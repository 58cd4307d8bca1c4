"""Puts the records of a draw into words and tables."""

import json
import statistics
from collections import Counter

from validation.compare import RIGHT, WRONG, is_fault
from validation.generator.features import AXES
from validation.generator.plan import missing_pairs, possible_pairs
from validation.product import CRASHED, NOT_CONVERGED, REFUSED, TOO_SLOW

VERDICTS = (RIGHT, WRONG, NOT_CONVERGED, REFUSED, TOO_SLOW, CRASHED)
LEAST_SHARE_WITH_A_VALUE = 0.9


def complaints(record: dict) -> list[str]:
    """Gives a line for the problem, and one for its identity, unless they are right."""
    features = " ".join(f"{axis}={name}" for axis, name in record["features"].items())
    lines = []
    for part in filter(None, (record, record.get("identity"))):
        if part["verdict"] != RIGHT:
            verdict = part["verdict"] + (f" in identity {part['name']}" if "name" in part else "")
            reason = " ".join(part["reason"].split())
            spec = json.dumps(part.get("spec"))
            lines.append(f"{record['number']} | {verdict} | {features} | {reason} | {spec}")
    return lines


def has_passed(records: list[dict]) -> bool:
    """Tells whether nothing is wrong or crashed, and enough problems gave a value."""
    everything = [*records, *_identities(records)]
    if any(is_fault(record["verdict"]) for record in everything):
        return False
    return _share_with_a_value(_judged(records)) >= LEAST_SHARE_WITH_A_VALUE


def summary(records: list[dict]) -> str:
    """Gives the Markdown that ends a run."""
    judged = _judged(records)
    identities = _identities(records)
    groups = {"all": judged}
    groups["values"] = [one for one in judged if one["features"]["derivative"] == "none"]
    groups["derivatives"] = [one for one in judged if one["features"]["derivative"] != "none"]
    for axis, names in AXES.items():
        for name in names:
            groups[f"{axis}: {name}"] = [one for one in judged if one["features"][axis] == name]
    for name in sorted({identity["name"] for identity in identities}):
        groups[f"identity: {name}"] = [one for one in identities if one["name"] == name]

    headings = ["problems", "count", *VERDICTS, "median seconds", "median visible fault"]
    table = [headings, ["---"] * len(headings)]
    table += [[title, *_cells(group)] for title, group in groups.items() if group]
    pairs = len(possible_pairs())
    covered = pairs - len(missing_pairs(one["features"] for one in judged))
    reference_seconds = sum(one.get("reference_seconds", 0) for one in records)
    closing = (
        f"{_share_with_a_value(judged):.1%} of {len(judged)} problems gave a value. "
        f"{len(records) - len(judged)} more were skipped or had no reference. "
        f"They held {covered} of the {pairs} possible pairs of features. "
        f"The reference took {reference_seconds:.0f} s, apart from its second looks at suspects."
    )
    return "\n".join([*(f"| {' | '.join(row)} |" for row in table), "", closing])


def _cells(group: list[dict]) -> list[str]:
    counts = Counter(one["verdict"] for one in group)
    seconds = statistics.median(one["seconds"] for one in group)
    faults = [one["visible_fault"] for one in group if "visible_fault" in one]
    fault = f"{statistics.median(faults):.1%}" if faults else ""
    return [str(len(group)), *(str(counts[name]) for name in VERDICTS), f"{seconds:.1f}", fault]


def _judged(records: list[dict]) -> list[dict]:
    return [record for record in records if record["verdict"] in VERDICTS]


def _identities(records: list[dict]) -> list[dict]:
    return [record["identity"] for record in records if "identity" in record]


def _share_with_a_value(judged: list[dict]) -> float:
    return sum(one["verdict"] in (RIGHT, WRONG) for one in judged) / max(len(judged), 1)
