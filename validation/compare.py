"""Judges the product's rows against the reference, and against a twin's.

Among thousands of rows a few are three errors off by chance, so such a row is only a suspect. It is
wrong if fresh seeds repeat the miss, or if the miss is far beyond chance.
"""

from dataclasses import dataclass, field

import numpy as np

from validation.generator.problem import Problem, reference_rows
from validation.identities import Twin
from validation.product import CRASHED, VALUE, Run
from validation.reference import Row
from validation.worker import InProcess

RIGHT = "right"
WRONG = "wrong"

# These count errors that combine eps with the error of what the product is compared with.
SUSPECT = 3
BEYOND_CHANCE = 5
FRESH_SEEDS = (1, 2)
STRONGER_EFFORT = 4


@dataclass(frozen=True)
class Verdict:
    """The judgement of one comparison. Errors are in units of the problem's eps, row by row."""

    verdict: str
    reason: str = ""
    seconds: float = 0
    values: list[float] = field(default_factory=list)
    expected: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    reference_errors: list[float] = field(default_factory=list)
    was_suspect: bool = False


def against_reference(problem: Problem, run: Run, worker: InProcess) -> Verdict:
    """Judges a run of the problem. A converged row can be wrong even if another is unfinished."""
    if not any(run.converged):
        return Verdict(run.status, run.reason, run.seconds)
    if len(run.values) != len(problem.rows):
        if run.status != VALUE:
            return Verdict(run.status, run.reason, run.seconds)
        return Verdict(WRONG, f"{len(run.values)} rows for {len(problem.rows)}.", run.seconds)
    values = _converged(run, len(problem.rows))
    expected, error = _columns(problem.rows)
    is_suspect = np.abs(values - expected) > SUSPECT * np.hypot(problem.eps, error)
    repeats = []
    if is_suspect.any():
        stronger = worker.call(reference_rows, problem.draft, STRONGER_EFFORT * problem.effort, 1)
        expected, error = _columns(stronger)
        for seed in FRESH_SEEDS:
            repeats.append(_converged(worker.run({**problem.spec, "seed": seed}), len(values)))
    return _judge(problem, run, values, repeats, expected, error, is_suspect)


def against_twin(problem: Problem, run: Run, twin: Twin, worker: InProcess) -> Verdict:
    """Judges an identity, given a run of the problem itself in which every row converged."""
    size = len(run.values)

    def converted(twin_run: Run) -> np.ndarray:
        if twin_run.status != VALUE:
            return np.full(size, np.nan)
        return twin.convert(np.array(twin_run.values))

    twin_run = worker.run(twin.spec)
    if twin_run.status != VALUE:
        return Verdict(twin_run.status, twin_run.reason, twin_run.seconds)
    values = converted(twin_run)
    expected = np.array(run.values)
    error = np.full(size, twin.error * problem.eps)
    is_suspect = np.abs(values - expected) > SUSPECT * np.hypot(problem.eps, error)
    repeats = []
    for seed in FRESH_SEEDS if is_suspect.any() else ():
        again = _converged(worker.run({**problem.spec, "seed": seed}), size)
        twin_again = converted(worker.run({**twin.spec, "seed": seed}))
        repeats.append(expected + twin_again - again)
    return _judge(problem, twin_run, values, repeats, expected, error, is_suspect)


def _judge(
    problem: Problem,
    run: Run,
    values: np.ndarray,
    repeats: list[np.ndarray],
    expected: np.ndarray,
    error: np.ndarray,
    is_suspect: np.ndarray,
) -> Verdict:
    misses = (np.array([values, *repeats]) - expected) / np.hypot(problem.eps, error)
    fresh = np.ma.masked_invalid(misses[1:])
    repeated_miss = np.ma.filled(fresh.mean(axis=0), 0) if repeats else 0
    is_repeated = (np.abs(misses[0]) > SUSPECT) & (repeated_miss * np.sign(misses[0]) > SUSPECT - 1)
    is_wrong = is_suspect & (is_repeated | (np.abs(misses[0]) > BEYOND_CHANCE))
    is_wrong |= np.array(run.converged).all() & ~np.isfinite(values)
    verdict = RIGHT if run.status == VALUE else run.status
    reason = run.reason
    if is_wrong.any():
        row = int(np.argmax(np.where(is_wrong, np.abs(misses[0]), 0)))
        again = ", ".join(f"{repeat[row]:.5g}" for repeat in repeats)
        verdict = WRONG
        reason = (
            f"Row {row + 1} is {values[row]:.5g} (fresh seeds: {again}) "
            f"for {expected[row]:.5g} ± {error[row]:.2g}, at eps {problem.eps:g}."
        )
    return Verdict(
        verdict=verdict,
        reason=reason,
        seconds=run.seconds,
        values=values.tolist(),
        expected=expected.tolist(),
        errors=((values - expected) / problem.eps).round(2).tolist(),
        reference_errors=(error / problem.eps).round(2).tolist(),
        was_suspect=bool(is_suspect.any()),
    )


def is_fault(verdict: str) -> bool:
    """Tells whether a verdict is one that no problem may have."""
    return verdict in (WRONG, CRASHED)


def _converged(run: Run, size: int) -> np.ndarray:
    """Gives the values, with NaN for each row that makes no claim."""
    if len(run.values) != size:
        return np.full(size, np.nan)
    return np.where(run.converged, run.values, np.nan)


def _columns(rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([row.value for row in rows]), np.array([row.error for row in rows])
