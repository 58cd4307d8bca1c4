"""Does each of the driver's settings earn its place? Runs with one switched off at a time."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mlmc_cli
from mlmc_cli.driver import settings
from validation.calibration import CASES
from validation.problems.papers import KNOWN

OFF = {
    "AIM": 1.0,
    "IMAGINED_EVENTS": 1e-9,
    "SLOW_START": 0.0,
    "FORECASTS": 1,
    "STAGE": 1e9,
}
RUNS = 50


def measured(name: str) -> tuple[float, float, float, float]:
    """The pooled and the worst RMSE over ε, the coverage, and the geometric mean of the work."""
    errors, covered, work = [], [], []
    if name:
        setattr(settings, name, OFF[name])
    for problem, scheme, estimator, eps, _ in CASES:
        spec, right, _ = KNOWN[problem]
        for sampling in ["random"] if "cube" in problem else ["random", "sobol"]:
            method = {"scheme": scheme, "estimator": estimator, "sampling": sampling}
            found = mlmc_cli.load(spec | method, workers=1).complexity([eps], repeats=RUNS).table
            errors.append(np.mean((found["value"] - right) ** 2) / eps**2)
            covered.append((found["interval_low"] <= right) & (right <= found["interval_high"]))
            work.append(np.log(found["work"].mean()))
    return np.mean(errors) ** 0.5, max(errors) ** 0.5, np.mean(covered), np.exp(np.mean(work))


def main() -> None:
    print("| switched off | RMSE/ε | worst RMSE/ε | coverage | work |\n|" + " --- |" * 5)
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        rows = dict(zip(["", *OFF], pool.map(measured, ["", *OFF]), strict=True))
    for name, (rmse, worst, coverage, work) in rows.items():
        cells = f"{rmse:.2f} | {worst:.2f} | {coverage:.1%} | {work / rows[''][3]:.2f}"
        print(f"| {name or 'nothing'} | {cells} |")


if __name__ == "__main__":
    main()
