"""Our driver beside a textbook one, on level functions with known answers and no rates given."""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from pandas import DataFrame, concat

import mlmc_cli
from mlmc_cli.execution.workers import usable_cores
from validation.own_levels import SAMPLERS, Sampler


def _sums(sampler: Sampler, level: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """The count, the sums of the corrections and of their squares, and the cost."""
    form, options = sampler.keys.get("form"), sampler.keys.get("options", {})
    if form == "sums":
        np.random.seed(rng.integers(2**32))
        sums, cost = sampler.function(level, count)
        return np.array([count, *sums[:2], cost])
    given = [rng.standard_normal((count, 1))] if form == "normals" else [count, rng]
    fine, coarse, cost = sampler.function(level, *given, **options)
    change = 1.0 * fine - (coarse if level else 0)
    return np.array([count, change.sum(), change @ change, cost * count])


def textbook(sampler: Sampler, seed: int) -> tuple[float, float]:
    """The value and work of Algorithm 1 in Giles, Acta Numerica 24 (2015), section 3.

    It starts with 100 samples on three levels, fits the rates, and gives half of ε² to the bias.
    """
    rng, last = np.random.default_rng(seed), sampler.keys.get("finest")
    wanted = np.full(3 if last is None else last + 1, 100)
    totals = np.zeros((len(wanted), 4))
    while True:
        for level, more in enumerate((wanted - totals[:, 0]).astype(int)):
            if more > 0:
                totals[level] += _sums(sampler, level, more, rng)
        counts, levels = totals[:, 0], np.arange(len(totals))
        means, squares, costs = (totals[:, 1:] / counts[:, None]).T
        sizes, variances = np.abs(means), np.maximum(squares - means**2, 0)
        alpha, beta = (
            max(0.5, -np.polyfit(levels[1:], np.log2(each[1:] + 1e-30), 1)[0])
            for each in (sizes, variances)
        )
        for level in levels[2:]:  # a level that has seen little is extrapolated from the one below
            sizes[level] = max(sizes[level], sizes[level - 1] / 2 ** (alpha + 1))
            variances[level] = max(variances[level], variances[level - 1] / 2 ** (beta + 1))
        if (_optimal(variances, costs, sampler.eps) <= 1.01 * counts).all():
            bias = max(sizes[-1], sizes[-2] / 2**alpha) / (2**alpha - 1)
            if last is not None or bias <= sampler.eps / np.sqrt(2) or len(levels) > 12:
                return means.sum(), totals[:, 3].sum()
            variances = np.append(variances, variances[-1] / 2**beta)
            costs = np.append(costs, costs[-1] ** 2 / costs[-2])
            totals = np.vstack([totals, np.zeros(4)])
        wanted = np.maximum(_optimal(variances, costs, sampler.eps), 2)


def _optimal(variances: np.ndarray, costs: np.ndarray, eps: float) -> np.ndarray:
    return np.ceil(2 / eps**2 * np.sqrt(variances / costs) * np.sqrt(variances * costs).sum())


def runs(name: str, seeds: range) -> DataFrame:
    logging.disable()
    sampler, rows = SAMPLERS[name], []
    for seed in seeds:
        result = mlmc_cli.from_sampler(sampler.function, seed=seed, workers=1, **sampler.keys)
        found = result.estimate(sampler.eps).table.iloc[0]
        value, work = textbook(sampler, seed)
        rows.append(
            {
                "ours": ((found["value"] - sampler.right) / sampler.eps) ** 2,
                "covered": found["interval_low"] <= sampler.right <= found["interval_high"],
                "converged": found["converged"],
                "work": found["work"],
                "theirs": ((value - sampler.right) / sampler.eps) ** 2,
                "their work": work,
            }
        )
    return DataFrame(rows).astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    with ProcessPoolExecutor(usable_cores()) as pool:
        tables = list(pool.map(partial(runs, seeds=seeds), SAMPLERS))
    header = (
        "sampler, RMSE/ε, coverage, converged, work, textbook's RMSE/ε, textbook's work, "
        "our work over its for the same error"
    )
    print(f"| {header.replace(',', ' |')} |\n|{' --- |' * 8}")
    ratios = []
    for name, table in zip(SAMPLERS, tables, strict=True):
        ours, covered, converged, work, theirs, their_work = table.mean()
        ratios.append(work * ours / (their_work * theirs))  # work falls as the squared error grows
        print(
            f"| {name} | {ours**0.5:.2f} | {covered:.0%} | {converged:.0%} | {work:.1e} | "
            f"{theirs**0.5:.2f} | {their_work:.1e} | {ratios[-1]:.2f} |"
        )
    ours, covered, converged, _, theirs, _ = concat(tables).mean()
    print(
        f"| all | {ours**0.5:.2f} | {covered:.1%} | {converged:.1%} | | {theirs**0.5:.2f} | | "
        f"{np.exp(np.mean(np.log(ratios))):.2f} |"
    )
    sys.exit(bool(ours > 1 or covered < 0.94))


if __name__ == "__main__":
    main()
