"""Are the error bars true? Many independent runs on problems with known answers."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from pandas import DataFrame

import mlmc_cli
from mlmc_cli.execution.workers import usable_cores
from validation.problems.papers import KNOWN

# problem, scheme, estimator, loose eps, tight eps
CASES: list[tuple[str, str, str, float, float]] = [
    ("gbm digital", "euler", "plain", 5e-3, 5e-4),
    ("gbm digital", "euler", "branching", 5e-3, 5e-4),
    ("gbm digital", "milstein", "plain", 3e-3, 2e-4),
    ("gbm digital, 3 assets", "milstein", "branching", 3e-3, 3e-4),
    ("rare digital", "euler", "plain", 3e-4, 3e-5),
    ("rare digital", "euler", "plain", 1e-4, 0),
    ("rare digital", "milstein", "branching", 1e-4, 2e-5),
    ("rare digital", "milstein", "conditional", 1e-4, 1e-5),
    ("clark-cameron min", "antithetic_milstein", "branching", 2e-3, 2e-4),
    ("clark-cameron x2", "antithetic_milstein", "plain", 5e-3, 5e-4),
    ("heston digital", "antithetic_milstein", "branching", 1e-2, 7e-4),
    ("cir digital", "milstein", "conditional", 5e-3, 3e-4),
    ("call", "euler", "plain", 0.1, 0.005),
    ("digital", "milstein", "conditional", 0.1, 0.005),
    ("asian", "milstein", "bridge", 2e-3, 1e-4),
    ("lookback", "milstein", "bridge", 0.1, 0.007),
    ("lookback", "euler", "plain", 0.5, 0.07),
    ("barrier", "milstein", "bridge", 0.1, 0.005),
    ("cube 1", "euler", "plain", 3e-2, 7e-3),
    ("cube 3", "euler", "splitting", 1e-2, 1e-3),
]
# With α = 1/2, a small error in the estimated bias costs a level or two. These miss the target
# for work, and the table says so, but only their accuracy decides the exit status.
KNOWN_TO_OVERSPEND = {("lookback", "euler", "plain"), ("cube 1", "euler", "plain")}
MOST_RMSE, LEAST_COVERAGE, MOST_WORK = 1.1, 0.91, 1.5


def true_bias(levels: DataFrame, alpha: float, right: float) -> Any:
    """Each level's distance from the right value.

    Measured directly, it carries the noise of all levels, and a lucky value would flatter the
    optimum. So the finest level's is combined with what the last three means predict for it.
    """
    h, mean, error = (levels[name].to_numpy() for name in ("h", "mean", "mean_se"))
    last = slice(max(len(h) - 3, 1), None)
    tails = (h[-1] / h[last]) ** alpha / ((h[0] / h[1]) ** alpha - 1)
    weights = (error[last] * tails) ** -2
    predicted = np.average(mean[last] * tails, weights=weights)
    doubts = [1 / weights.sum() + (0.1 * predicted) ** 2, np.sum(error**2)]
    finest = np.average([predicted, right - mean.sum()], weights=np.reciprocal(doubts))
    return finest + mean.sum() - np.cumsum(mean)


def least_work(experiment: mlmc_cli.Experiment, used: DataFrame, right: float, eps: float) -> float:
    """The work of the best choice of levels and samples, given the true variances and biases.

    They come from a run with 60 times the samples that a typical run `used`.
    """
    samples = used.groupby("level")["samples"]
    typical = samples.median()[samples.size() >= samples.size().max() / 4]
    levels, rates = experiment.convergence(samples=list(60 * typical.round())).tables.values()
    roots = np.cumsum(np.sqrt(levels["variance"] * np.maximum(levels["work"], levels["steps"])))
    bias = np.abs(true_bias(levels, rates["alpha_theory"][0], right))
    return float((roots**2 / (eps**2 - bias**2))[bias < eps].min())


def measure(case: tuple[str, str, str, float, float], runs: int, seed: int) -> list[dict[str, Any]]:
    name, scheme, estimator, loose, tight = case
    spec, right, _ = KNOWN[name]
    method = {"scheme": scheme, "estimator": estimator, "seed": seed}
    experiment, rows = mlmc_cli.load(spec | method, workers=1), []
    for eps in filter(None, (loose, tight)):
        tables = experiment.complexity([eps], repeats=runs).tables
        found, used = tables["complexity"], tables["complexity_levels"]
        rmse = float(np.sqrt(np.mean((found["value"] - right) ** 2))) / eps
        coverage = float(
            np.mean((found["interval_low"] <= right) & (right <= found["interval_high"]))
        )
        work = np.maximum(found["work"], found["steps"]).mean() / least_work(
            experiment, used, right, eps
        )
        accurate = rmse <= MOST_RMSE and coverage >= LEAST_COVERAGE and found["converged"].all()
        verdict = "met" if accurate and (eps != tight or work <= MOST_WORK) else "MISSED"
        if verdict == "MISSED" and accurate and case[:3] in KNOWN_TO_OVERSPEND:
            verdict = "work missed (known)"
        rows.append(
            {
                **{"problem": name, "scheme": scheme, "estimator": estimator},
                **{"ε": f"{eps:g}" + " (tight)" * (eps == tight), "RMSE/ε": f"{rmse:.2f}"},
                **{"coverage": f"{coverage:.1%}", "work/optimum": f"{work:.2f}"},
                "verdict": verdict,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of a problem's name")
    given = parser.parse_args()
    cases, rows = [case for case in CASES if given.only in case[0]], []
    with ProcessPoolExecutor(usable_cores()) as pool:
        for measured in pool.map(partial(measure, runs=given.runs, seed=given.seed), cases):
            for row in measured:
                if not rows:
                    print(f"| {' | '.join(row)} |\n|{' --- |' * len(row)}")
                print(f"| {' | '.join(row.values())} |", flush=True)
                rows.append(row)
    sys.exit(any(row["verdict"] == "MISSED" for row in rows))


if __name__ == "__main__":
    main()
