"""A spec with its layers resolved: one checked case for each label."""

import logging
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, cast

from pydantic import ValidationError

from mlmc_cli.catalogue import STUDIES
from mlmc_cli.errors import SpecError, excerpt, under
from mlmc_cli.garbage import few_collections
from mlmc_cli.hierarchies.custom.case import SamplerCase
from mlmc_cli.hierarchies.custom.function import LevelFunction
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.stated import Stated
from mlmc_cli.hierarchies.statement import PROBLEM_KEYS
from mlmc_cli.spec.compare import Label, labels_of
from mlmc_cli.spec.hints import calendar_dates
from mlmc_cli.spec.messages import explain, located
from mlmc_cli.spec.nodes import Node, from_python, merged
from mlmc_cli.spec.schema import LAYERS, SECTIONS, SamplerSpec, Spec
from mlmc_cli.studies.base import study_named
from mlmc_cli.studies.points import as_cell, case_at
from mlmc_cli.transforms.statistics.linearised import Trial

SpecCase = Stated[Spec]

_MOST_ERRORS = 20
# An override of these reaches every label. Of the other keys, a label keeps its own.
_EFFORT_KEYS = ["seed", "max_work"]
_EFFORT_KEYS += [each.section for name, each in STUDIES.items() if study_named(name).sets_effort]


@few_collections()
def build_cases(
    document: Node, overrides: Sequence[Node], quick: bool, function: LevelFunction | None = None
) -> list[SpecCase]:
    """Raises one SpecError with every mistake. `function` is a sampler that was given in Python."""
    given = reduce(merged, overrides, Node({}, document.origin))
    layers = _layered(document, given, quick)
    dates = (each for root, _ in layers for each in calendar_dates(root.only(PROBLEM_KEYS)))
    for warning in dict.fromkeys(dates):
        logging.getLogger("mlmc_cli").warning(warning)
    errors: dict[str, None] = {}
    cases: list[SpecCase] = []
    for root, label in layers:
        case, found = _checked(root, function, label)
        errors |= dict.fromkeys(found)
        if case and any(case.spec.label == other.spec.label for other in cases):
            message = f"{excerpt(case.spec.label)} is used twice. Give each entry its own label."
            errors[located(root, ["label"], message)] = None
        cases += [case] if case else []
    if not quick and not errors and _has_quick(document):
        for root, _ in _layered(document, given, quick=True):
            errors |= dict.fromkeys(_unknown_keys(root))
    if errors:
        more = [f"... and {len(errors) - _MOST_ERRORS} more."] * (len(errors) > _MOST_ERRORS)
        raise SpecError("\n".join([*list(errors)[:_MOST_ERRORS], *more]))
    return cases


def _has_quick(document: Node) -> bool:
    entries = document.locate(["compare"]).value
    return any(
        "quick" in n.entries for n in [document, *(entries if isinstance(entries, list) else [])]
    )


def _quick_of(node: Node, quick: bool) -> Node:
    section = node.entries.get("quick", Node(None, node.origin))
    if section.value is not None and not isinstance(section.value, dict):
        raise SpecError(located(node, ["quick"], "Expected a mapping of overrides."))
    return Node(section.entries if quick else {}, section.origin)


def _layered(document: Node, given: Node, quick: bool) -> list[tuple[Node, Label | None]]:
    quickened = _quick_of(merged(document, given), quick)
    base = reduce(merged, [document, quickened, given])
    roots: list[tuple[Node, Label | None]] = []
    for label in labels_of(base):
        entry = label.entry
        efforts = quickened.only(_EFFORT_KEYS), _quick_of(entry, quick), given.only(_EFFORT_KEYS)
        # A label that is named after its values must keep them.
        layers = [entry] if label.point else [entry, *efforts]
        roots.append((_with_sections(reduce(merged, layers, base).without(*LAYERS)), label))
    return roots or [(_with_sections(base.without(*LAYERS)), None)]


def _with_sections(root: Node) -> Node:
    """A section with nothing in it still asks for its study."""
    empty = [key for key in SECTIONS if key in root.entries and root.entries[key].value is None]
    return Node(
        root.entries | {key: Node({}, root.entries[key].origin) for key in empty}, root.origin
    )


def _checked(
    root: Node, function: LevelFunction | None = None, label: Label | None = None
) -> tuple[SpecCase | None, Iterable[str]]:
    try:
        spec = _validated(root)
        case = SamplerCase.of(spec, function) if "sampler" in root.entries else Case.of(spec)
        return _at_its_point(case, label) if label else case, []
    except SpecError as error:
        return None, explain(root, error)
    except ValidationError as error:
        errors = list(explain(root, error))
        faulty = {(detail["loc"] or ["sde"])[0] for detail in error.errors()}
        if (
            not faulty & {"sde", "parameters", "tables"} and "sampler" not in root.entries
        ):  # expressions are read only in a sound spec
            faulty |= {"horizon"} if "payoff" in faulty else set()  # only some payoffs allow inf
            rest = root.only(key for key in PROBLEM_KEYS if key not in faulty)
            rest = Node(
                {"payoff": from_python({"type": "european", "value": 0}, root.origin)}
                | rest.entries,
                root.origin,
            )
            errors += [
                line
                for line in _checked(rest)[1]
                if "horizon" not in faulty or "horizon" not in line
            ]
        return None, errors


def _at_its_point(case: SpecCase, label: Label) -> SpecCase:
    with under("compare"):
        case = cast(SpecCase, case_at(case, label.items, "compare")) if label.items else case
    case.spec.compared.update({key: as_cell(text, case) for key, text in label.point.items()})
    return case


def _unknown_keys(root: Node) -> Iterable[str]:
    """A misspelt key in `quick` is an error even without `--quick`."""
    try:
        _validated(root)
    except ValidationError as error:
        return [line for line in explain(root, error) if "Unknown" in line]
    return []


def _validated(root: Node) -> Spec:
    return (SamplerSpec if "sampler" in root.entries else Spec).model_validate(root.plain())


def shipped_sampler(shipment: dict[str, Any], seed: int) -> SpecCase:
    """A sampler's case on a worker, from its `shipment`."""
    entries = {**shipment, "seed": seed}
    function = LevelFunction.unpacked(entries.pop("packed")) if "packed" in entries else None
    trials = [Trial(*each) for each in entries.pop("variant", ())]
    case = SamplerCase.of(SamplerSpec.model_validate(entries), function)
    return case.with_trials(trials) if trials else case
