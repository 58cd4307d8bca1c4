"""Two folders of results, matched by folder, study and label, with a verdict on each number."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mlmc_cli.errors import MlmcError
from mlmc_cli.output.diff.pairs import PAIRS, VALUE_TABLES, Pair, value_name
from mlmc_cli.output.results import Outcome, read_folders
from mlmc_cli.output.summary import row_keys
from mlmc_cli.rows import Row, Tables

FALSE_ALARM = 0.01  # for the whole comparison, shared out evenly by Bonferroni's inequality
_MOST_LISTED = 4
_OF_NO_EFFECT = "seed", "title", "figure", "style", "expect", "version", "max_work"


class Place(NamedTuple):
    """Where one label's results of one study are."""

    folder: str
    study: str
    label: str

    def __str__(self) -> str:
        label = f" ({self.label})" * (self.label != "default")
        return f"{Path(self.folder, self.study).as_posix()}{label}"


class Diff(NamedTuple):
    """A row for each number that was compared, and sentences on what was not."""

    verdicts: list[Row]
    not_compared: list[str]
    changed_entries: list[str]  # of the specs, where results differ

    @property
    def differences(self) -> list[Row]:
        return [row for row in self.verdicts if not row["passed"]]


def diff(old: Path, new: Path, work_factor: float | None = None) -> Diff:
    """Work is compared only if `work_factor` is given. Raises if nothing can be compared."""
    ours, theirs = _by_place(old), _by_place(new)
    skipped = [f"{place} is only in {old}." for place in ours if place not in theirs]
    skipped += [f"{place} is only in {new}." for place in theirs if place not in ours]
    pairs: list[tuple[Place, str, Pair]] = []
    for place in (each for each in ours if each in theirs):
        found = list(_pairs(place, ours[place], theirs[place]))
        found = [(table, pair) for table, pair in found if work_factor or not pair.is_work]
        pairs += [(place, table, pair) for table, pair in found]
        skipped += _left_out(place, ours[place], theirs[place], [pair for _, pair in found])
    if not pairs:
        reasons = [note for note in skipped if " is only in " not in note][:_MOST_LISTED] or [
            f"{old} has {_listed(ours)}, and {new} has {_listed(theirs)}. Results are matched by "
            "subfolder, study and label. Run the same studies in both, as `mlmc run` does."
        ]
        raise MlmcError(f"Nothing can be compared: {' '.join(reasons)}")
    chance = FALSE_ALARM / max(sum(pair.error > 0 for *_, pair in pairs), 1)
    verdicts = [
        {"folder": place.folder, "table": table, "label": place.label}
        | _verdict(pair, chance, work_factor or 0)
        for place, table, pair in pairs
    ]
    failed = [each[0] for each, row in zip(pairs, verdicts, strict=True) if not row["passed"]]
    changed = (
        key
        for place in dict.fromkeys(failed)
        for key in _changed_entries(_spec_of(ours[place], place), _spec_of(theirs[place], place))
    )
    return Diff(verdicts, skipped, list(dict.fromkeys(changed)))


def _listed(places: Collection[Place]) -> str:
    more = [f"{len(places) - _MOST_LISTED} more"] * (len(places) > _MOST_LISTED)
    names = [*map(str, list(places)[:_MOST_LISTED]), *more]
    return "; ".join(names) or "only checks or paths, which have no error bars"


def _by_place(top: Path) -> dict[Place, Outcome]:
    return {
        Place(folder.relative_to(top).as_posix(), outcome.study, row["label"]): outcome
        for folder, outcomes in read_folders(top).items()
        for outcome in outcomes
        if outcome.study in PAIRS
        for row in outcome.rows
    }


def _tables_of(outcome: Outcome, label: str) -> Tables:
    return {
        name: [row for row in rows if row["label"] == label]
        for name, rows in outcome.tables.items()
    }


def _pairs(place: Place, old: Outcome, new: Outcome) -> Iterator[tuple[str, Pair]]:
    ours, theirs = _tables_of(old, place.label), _tables_of(new, place.label)
    for table in (name for name in PAIRS if ours.get(name) and theirs.get(name)):
        try:
            yield from ((table, pair) for pair in PAIRS[table](ours, theirs))
        except (KeyError, TypeError, ValueError, ArithmeticError) as error:
            raise MlmcError(
                f"{place}: {table}.csv is incomplete in one of the folders ({error!r}). Run its "
                "study again."
            ) from error


def _left_out(place: Place, old: Outcome, new: Outcome, pairs: list[Pair]) -> Iterator[str]:
    """Sentences on those results of a label that both folders have, which were not compared."""
    ours, theirs = (_tables_of(each, place.label)[place.study] for each in (old, new))
    if place.study in VALUE_TABLES:
        names = [{value_name(row) or "the mean" for row in rows} for rows in (ours, theirs)]
        for own, others, side in (names[0], names[1], "old"), (names[1], names[0], "new"):
            if alone := sorted(own - others):
                more = f" and {len(alone) - 1} more" * (len(alone) > 1)
                yield f"{place} has the row {alone[0]}{more} in the {side} folder alone."
    elif (
        not pairs
        and place.study == "kurtosis"
        and "kurtosis_se" not in ours[0].keys() & theirs[0].keys()
    ):
        yield f"{place} is from a release that gave it no error bar."
    elif not pairs:
        yield (
            f"{place} has no step or tolerance in common. Give both runs the same levels.h0, eps "
            "and outputs."
        )
    elif row_keys(theirs[0]):
        yield f"{place} shows one of several outputs. Compare an estimate for the others."


def _verdict(pair: Pair, chance: float, work_factor: float) -> Row:
    old, new = pair.old or 0, pair.new
    if pair.is_work:
        low, high = 0.0, work_factor * old
    else:
        gap = pair.allowed_gap(chance)
        low, high = old - gap, old + gap
    row = {"row": pair.row, "quantity": pair.quantity, "old": pair.old, "new": new}
    return row | {"low": low, "high": high, "passed": new is not None and low <= new <= high}


def _spec_of(outcome: Outcome, place: Place) -> Mapping[str, Any]:
    return next((spec for spec in outcome.specs if spec["label"] == place.label), {})


def _changed_entries(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        yield from [key] * (old != new)
        return
    for name in (each for each in old if each in new and (key or each not in _OF_NO_EFFECT)):
        yield from _changed_entries(old[name], new[name], f"{key}.{name}".lstrip("."))
