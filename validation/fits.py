"""Measures the error bars of fits, from starts that are off by up to a factor of 3."""

import argparse
import logging
import sys
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from typing import Any

import numpy as np
from pandas import DataFrame, concat
from scipy.optimize import least_squares

import mlmc_cli
from mlmc_cli.execution.workers import usable_cores
from validation.known_fits import FITS, KnownFit

_REPEATS = 400  # of the data, for the true spread of the numbers


def observed(fit: KnownFit, rng: np.random.Generator) -> dict[str, Any]:
    """The columns of the data, with their noise."""
    values = fit.rows(list(fit.numbers.values()))
    sds = fit.noise * np.abs(values)
    noisy = {"value": values + sds * rng.standard_normal(len(values))}
    return {**fit.columns, **noisy} | ({"sd": sds} if fit.noise else {})


def best_numbers(fit: KnownFit, data: dict[str, Any]) -> np.ndarray:
    """The least squares of the formula itself."""
    right = np.array(list(fit.numbers.values()), dtype=float)
    if not fit.noise:
        return right
    found = least_squares(
        lambda numbers: (fit.rows(numbers) - data["value"]) / data["sd"], right, diff_step=1e-6
    )
    return found.x


def experiment(fit: KnownFit, start: dict[str, float], **keys: Any) -> mlmc_cli.Experiment:
    """With the numbers at `start`. `keys` are entries at the top of the spec."""
    spec, overrides = deepcopy(fit.spec) | keys, {}
    for key, value in start.items():
        if key.startswith("tables."):
            name, _, item = key.removeprefix("tables.").partition("[")
            spec["tables"][name]["values"][int(item[:-1]) - 1] = value
        else:
            overrides[key] = value
    if fit.sampler:
        return mlmc_cli.from_sampler(fit.sampler, overrides=overrides, workers=1, **spec)
    return mlmc_cli.load(spec, overrides, workers=1)


def drawn(name: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    """A start and data."""
    fit, rng = FITS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    start = {key: right * 3 ** rng.uniform(-1, 1) for key, right in fit.numbers.items()}
    return start, observed(fit, rng)


def run(name: str, seed: int) -> DataFrame:
    """A row for each number."""
    logging.disable()
    fit, (start, data), started = FITS[name], drawn(name, seed), time.perf_counter()
    result = experiment(fit, start, seed=seed).fit(list(start), data=data, rtol=fit.rtol)
    table, right = result.table, best_numbers(fit, data)
    if not result.converged:
        print(f"{name}, seed {seed}, from {start}: {result.warnings}", file=sys.stderr)
    return table.assign(
        name=name,
        seed=seed,
        error=(table["value"] - right) / (fit.rtol * np.abs(right)),
        covered=(table["interval_low"] <= right) & (right <= table["interval_high"]),
        seconds=time.perf_counter() - started,
    )


def true_spreads(name: str) -> np.ndarray:
    fit, rng = FITS[name], np.random.default_rng(0)
    return np.std([best_numbers(fit, observed(fit, rng)) for _ in range(_REPEATS)], axis=0)


def _line(name: str, rows: DataFrame) -> str:
    runs, good = rows.groupby(["name", "seed"]).first(), rows[rows["converged"]]
    spreads = ""
    if name in FITS and FITS[name].noise:
        found = good.groupby("key", sort=False)["data_sd"].median()
        spreads = ", ".join(f"{each:.2f}" for each in found / true_spreads(name))
    cells = [
        f"{runs['converged'].sum()} of {len(runs)}",
        f"{np.sqrt((good['error'] ** 2).mean()):.2f}",
        f"{good['error'].abs().max():.1f}",
        f"{good['covered'].mean():.1%}",
        spreads,
        f"{runs['seconds'].median():.1f}",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="Parts of the names of some fits.")
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    names = [name for name in FITS if any(part in name for part in given.names or [""])]
    seeds, tables = range(given.first, given.first + given.seeds), []
    print("| fit | converged | RMSE/rtol | worst | coverage | data_sd/true | seconds |")
    print("| --- " * 7 + "|")
    with ProcessPoolExecutor(usable_cores()) as pool:
        jobs = {name: [pool.submit(run, name, seed) for seed in seeds] for name in names}
        for name, own in jobs.items():
            tables.append(concat(job.result() for job in own))
            print(_line(name, tables[-1]), flush=True)
    rows = concat(tables)
    print(_line("all", rows))
    good = rows[rows["converged"]]
    return int(good["covered"].mean() < 0.93 or good["error"].abs().max() > 4)


if __name__ == "__main__":
    sys.exit(main())
