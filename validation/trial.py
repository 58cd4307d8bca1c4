"""Takes one numbered problem from its features to its record."""

import dataclasses
import math
import random
import time

from validation import compare
from validation.generator.plan import features_of
from validation.generator.problem import Problem, make_problem
from validation.identities import IDENTITIES
from validation.product import VALUE, Run
from validation.worker import InProcess

SKIPPED = "skipped"
NO_REFERENCE = "no reference"
# These apply to almost any problem, so they would crowd out the others at equal weights.
COMMON_IDENTITIES = {
    "unit_of_time": 1,
    "flat_table": 1,
    "idle_jump": 1,
    "plain_method": 2,
    "implicit_steps": 2,
}
OTHER_WEIGHT = 4


def try_problem(
    seed: int, number: int, worker: InProcess, identity_share: float = 0, effort: float = 1
) -> dict:
    """Draws, runs and judges a problem. The record can be written as JSON."""
    features = features_of(seed, number)
    record = {"number": number, "features": features}
    try:
        problem, seconds = worker.call(_timed_problem, features, f"{seed} {number}", effort)
    except ValueError as error:
        return {**record, "verdict": NO_REFERENCE, "reason": str(error)}
    record["reference_seconds"] = seconds
    if problem is None:
        reason = "The answer is 0, has no spread, or is the slope of a quantile on an atom."
        return {**record, "verdict": SKIPPED, "reason": reason}
    run = worker.run(problem.spec)
    record.update(dataclasses.asdict(compare.against_reference(problem, run, worker)))
    record.update(eps=problem.eps, visible_fault=_visible_fault(problem), spec=problem.spec)
    generator = random.Random(f"{seed} {number} identity")
    if generator.random() < identity_share and run.status == VALUE:
        record["identity"] = _try_identity(problem, run, worker, generator)
    return record


def _timed_problem(
    features: dict[str, str], seed: str, effort: float
) -> tuple[Problem | None, float]:
    started = time.process_time()
    problem = make_problem(features, seed, effort)
    return problem, time.process_time() - started


def _try_identity(problem: Problem, run: Run, worker: InProcess, generator: random.Random) -> dict:
    twins = {name: identity(problem) for name, identity in IDENTITIES.items()}
    names = [name for name, twin in twins.items() if twin is not None]
    weights = [COMMON_IDENTITIES.get(name, OTHER_WEIGHT) for name in names]
    name = generator.choices(names, weights)[0]
    verdict = compare.against_twin(problem, run, twins[name], worker)
    return {"name": name, **dataclasses.asdict(verdict), "spec": twins[name].spec}


def _visible_fault(problem: Problem) -> float:
    """Gives the least share by which all rows must be off for one of them to become a suspect."""
    return min(
        compare.SUSPECT * math.hypot(problem.eps, row.error) / abs(row.value)
        for row in problem.rows
        if row.value
    )
