"""Hunts for values that are wrong and marked converged, among problems drawn from a seed."""

import argparse
import json
import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from pandas import DataFrame

import mlmc_cli
from mlmc_cli.execution.workers import usable_cores
from validation.drawn import KINDS, drawn

_SUSPECT, _FRESH_SEEDS, _WRONG = 3.0, 8, 1.7  # errors over eps
_MOST_WORK = 2e9


def _error(spec: dict[str, Any], right: float, seed: int) -> tuple[float, str]:
    """Over eps. It is NaN, with the reason, if the run gave no converged value."""
    try:
        result = mlmc_cli.load(spec | {"seed": seed, "max_work": _MOST_WORK}, workers=1).estimate()
    except mlmc_cli.MlmcError as error:
        return np.nan, str(error)
    row = result.table.iloc[0]
    return (
        ((row["value"] - right) / row["eps"], "")
        if result.converged
        else (np.nan, result.warnings[-1])
    )


def tried(number: int, seed: int) -> dict[str, Any]:
    """A suspect is judged by its RMSE on fresh seeds, and is wrong in any case beyond 5 eps."""
    logging.disable()
    kind, spec, right = drawn(seed, number)
    started = time.perf_counter()
    error, reason = _error(spec, right, number)
    seconds, wrong = time.perf_counter() - started, abs(error) > 5
    if abs(error) > _SUSPECT:
        fresh = [_error(spec, right, number + 10**6 * (n + 1))[0] for n in range(_FRESH_SEEDS)]
        wrong |= np.sqrt(np.mean(np.nan_to_num(fresh) ** 2)) > _WRONG
        reason = (
            f"{'WRONG' if wrong else 'cleared'}: {error:.1f} eps, and then {np.round(fresh, 1)}"
        )
    if reason:
        print(f"{number} {kind}: {reason}\n  {json.dumps(spec)} = {right:.7g}", flush=True)
    return {
        "kind": kind,
        "error": error,
        "wrong": wrong,
        "no value": np.isnan(error),
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--kinds", type=int, nargs="*", help="places in validation.drawn.KINDS")
    given = parser.parse_args()
    numbers = [n for n in range(given.count) if not given.kinds or n % len(KINDS) in given.kinds]
    with ProcessPoolExecutor(usable_cores()) as pool:
        found = DataFrame(pool.map(partial(tried, seed=given.seed), numbers))
    print("| kind | problems | wrong | no value | RMSE/ε | most seconds |\n|" + " --- |" * 6)
    for kind, own in [*found.groupby("kind"), ("all", found)]:
        counts = f"{len(own)} | {own['wrong'].sum()} | {own['no value'].sum()}"
        print(
            f"| {kind} | {counts} | {(own['error'] ** 2).mean() ** 0.5:.2f} | "
            f"{own['seconds'].max():.1f} |"
        )
    sys.exit(bool(found["wrong"].any() or found["no value"].mean() > 0.02))


if __name__ == "__main__":
    main()
