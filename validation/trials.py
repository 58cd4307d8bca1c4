"""Are values right on users' own problems? `estimate` as users call it, over many seeds."""

import argparse
import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from pandas import DataFrame, concat

import mlmc_cli
from mlmc_cli.errors import LimitError
from mlmc_cli.execution.workers import usable_cores
from validation.problems import PROBLEMS

MOST_POOLED_RMSE, LEAST_POOLED_COVERAGE = 1.0, 0.94
MOST_RMSE, LEAST_COVERAGE, SECOND_LOOK = 1.2, 0.9, 200


class _OutOfTime(BaseException):
    """No `Exception`, so that the product does not take it for a failure of its own."""


@contextmanager
def _for_at_most(seconds: float) -> Iterator[None]:
    """Leaves the block after that much processor time. 0 sets no limit, and needs no Unix."""

    def leave(*_: object) -> None:
        raise _OutOfTime

    if not seconds:
        yield
        return
    signal.signal(signal.SIGPROF, leave)
    signal.setitimer(signal.ITIMER_PROF, seconds, 5)  # again, in case a callback swallows it
    try:
        with suppress(_OutOfTime):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def runs(name: str, seeds: range, overrides: dict[str, str], limit: float = 0) -> DataFrame:
    """A row for each seed and threshold, as far as `limit` seconds for each seed reach in all."""
    _, spec, answer = PROBLEMS[name]
    right, tables = np.atleast_1d(answer()), []
    with _for_at_most(limit * len(seeds)):
        for seed in seeds:
            tables.append(_run(spec | {"seed": seed}, overrides, right))
    return concat(tables or [_no_value(seeds[0])]).assign(problem=name, group=PROBLEMS[name].group)


def _no_value(seed: int) -> DataFrame:
    unknown = dict.fromkeys(["error", "covered", "work", "seconds", "warnings"], np.nan)
    return DataFrame({"seed": [seed], "converged": False, **unknown})


def _run(spec: dict, overrides: dict[str, str], right: np.ndarray) -> DataFrame:
    started = time.perf_counter()
    experiment = mlmc_cli.load(spec, overrides, workers=1)
    is_swept = "sweep" in spec and "value" not in spec.get("expect", {})
    try:
        result = experiment.sweep() if is_swept else experiment.estimate()
    except LimitError:
        return _no_value(spec["seed"])
    found = result.table
    rounding = 1e-3 * found["eps"]  # of the right value, where ours is exact
    low, high = found["interval_low"] - rounding, found["interval_high"] + rounding
    return found.assign(
        seed=spec["seed"],
        error=(found["value"] - right) / found["eps"],
        covered=((low <= right) & (right <= high)).astype(float),
        seconds=time.perf_counter() - started,
        warnings=len(result.warnings),
    )


def rmse(found: DataFrame) -> float:
    return float(np.sqrt(np.mean(found["error"] ** 2)))


def suspect(found: DataFrame) -> bool:
    return rmse(found) > MOST_RMSE or found["covered"].mean() < LEAST_COVERAGE


def line(name: str, found: DataFrame) -> str:
    if found["error"].isna().all():
        return f"| {name} | {len(found)} | | | | | 0% | | | | no value within the limits |"
    method = " ".join(
        str(found.iloc[0].get(each, "")) for each in ("scheme", "estimator", "sampling")
    )
    return (
        f"| {name} | {len(found.groupby(['problem', 'seed']))} | {rmse(found):.2f} | "
        f"{found['error'].mean():+.2f} | {found['error'].abs().max():.1f} | "
        f"{found['covered'].mean():.1%} | {found['converged'].mean():.0%} | "
        f"{found['work'].max():.1e} | {found['seconds'].median():.2f} | "
        f"{found['warnings'].max():.0f} | {method if found['problem'].nunique() == 1 else ''} |"
    )


def _by_statistic(found: DataFrame) -> Any:
    if "statistic" not in found:
        return []
    return found.groupby(found["statistic"].str.partition("(")[0].to_numpy())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="a group, or a part of a name")
    parser.add_argument("--seeds", type=int, default=25)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--once", action="store_true", help="no second look at a suspect row")
    parser.add_argument(
        "--limit", type=float, default=0, help="the mean processor seconds that a seed may take"
    )
    given = parser.parse_args()
    parts = set(given.only) - {each.group for each in PROBLEMS.values()}
    names = [
        n
        for n, each in PROBLEMS.items()
        if (each.group in given.only or any(w in n for w in parts))
    ]
    seeds = range(given.first, given.first + given.seeds)
    overrides = dict(each.split("=", 1) for each in given.set)
    run = partial(runs, overrides=overrides, limit=given.limit)
    header = (
        "problem, runs, RMSE/ε, mean error/ε, worst/ε, coverage, converged, most work, seconds, "
        "warnings, method"
    )
    print(f"| {header.replace(',', ' |')} |\n|{' --- |' * len(header.split(','))}")
    with ProcessPoolExecutor(usable_cores()) as pool:
        tables = []
        for name, found in zip(names, pool.map(partial(run, seeds=seeds), names), strict=True):
            print(line(name, found), flush=True)
            tables.append(found)
        failed = not concat(tables)["converged"].all()
        for group, found in concat(tables).groupby("group"):
            print(line(f"all of {group}", found))
        everything = concat(tables)
        for kind, found in _by_statistic(everything):
            print(line(f"each {kind}", found))
        print(line("all", everything))
        failed |= (
            rmse(everything) > MOST_POOLED_RMSE
            or everything["covered"].mean() < LEAST_POOLED_COVERAGE
        )
        suspects = (
            []
            if given.once
            else [n for n, found in zip(names, tables, strict=True) if suspect(found)]
        )
        fresh = range(seeds.stop, seeds.stop + SECOND_LOOK)
        for name, found in zip(
            suspects, pool.map(partial(run, seeds=fresh), suspects), strict=True
        ):
            print(line(f"{name}, on fresh seeds", found), flush=True)
            failed |= suspect(found)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
