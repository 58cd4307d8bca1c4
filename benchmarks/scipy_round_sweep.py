"""A fit by hand, with whichever `mlmc_cli` is on the path. The job is JSON on stdin.

It prints the seconds that it took, and whether it came to its end before its time was up.
"""

import json
import sys
import time

import numpy as np
from pandas import DataFrame
from scipy.optimize import least_squares

import mlmc_cli

job = json.load(sys.stdin)
rows, start = DataFrame(job["rows"]), np.array(list(job["start"].values()))
deadline = float("inf")


def residuals(numbers: np.ndarray) -> np.ndarray:
    found = []
    for horizon, own in rows.groupby("horizon"):
        if time.perf_counter() > deadline:
            raise TimeoutError
        spec = job["spec"] | {"horizon": horizon, "sweep": {"payoff.strike": own["payoff.strike"]}}
        experiment = mlmc_cli.load(spec, dict(zip(job["start"], numbers, strict=True)), workers=1)
        found += list(experiment.sweep(own["eps"].min()).table["value"] - own["value"].to_numpy())
    return np.array(found)


residuals(start)  # which compiles
started = time.perf_counter()
deadline, has_ended = started + job["seconds"], True
try:
    bounds = [0, 0, 0, 0, -1], [np.inf] * 4 + [1]
    least_squares(
        residuals, start, bounds=bounds, diff_step=0.03, x_scale=abs(start), xtol=job["rtol"]
    )
except TimeoutError:
    has_ended = False
print(json.dumps([time.perf_counter() - started, has_ended]))
