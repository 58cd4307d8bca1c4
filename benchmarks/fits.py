"""A whole fit against one estimate of its rows, and against SciPy round an earlier `sweep`."""

import json
import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame

import mlmc_cli
from benchmarks.baseline import BASELINE, earlier_release
from benchmarks.peers import one_core, ratio
from benchmarks.processes import run_mlmc
from benchmarks.timing import Line, best_seconds
from mlmc_cli.cli.tools import EXAMPLES
from validation import fits
from validation.known_fits import FITS, KnownFit, grid
from validation.problems.papers import heston_call

_RIGHT = {"sde.v0": 0.035, "sde.kappa": 1.8, "sde.theta": 0.06, "sde.xi": 0.55, "sde.rho": -0.65}
_START = dict(zip(_RIGHT, [0.05, 1, 0.05, 0.4, -0.3], strict=True))
_HESTON = KnownFit(
    FITS["heston"].spec,
    _RIGHT,
    lambda *cells: heston_call(100, cells[-1], cells[-2], 0.03, *cells[:5]),
    grid(**{"horizon": [0.25, 1, 3], "payoff.strike": [80, 90, 100, 110, 125]}),
    rtol=0.02,
)
_PATIENCE = 12  # times our own time, after which SciPy is stopped


def _rows_once(fit: KnownFit, residuals: DataFrame) -> None:
    """An estimate for each setting of the data, at the tolerance that the fit's last step had."""
    names = list(residuals.columns[1 : list(residuals).index("value")])
    listed = {"statistic": "statistics", "time": "payoff.times", "at": "payoff.at"}
    keys = [name for name in names if name not in (*listed, "output")]
    for _, rows in residuals.groupby(keys) if keys else [(None, residuals)]:
        entries = {key: rows[key].iloc[0] for key in keys}
        entries |= {listed[n]: list(dict.fromkeys(rows[n])) for n in listed.keys() & names}
        fits.experiment(fit, dict(fit.numbers) | entries).estimate(rows["eps"].min())


def _times(fit: KnownFit, start: dict[str, float], data: Any) -> tuple[float, float, DataFrame]:
    experiment, results = fits.experiment(fit, start), list[mlmc_cli.Result]()
    whole = best_seconds(
        lambda: results.append(experiment.fit(list(start), data=data, rtol=fit.rtol)), 1
    )
    residuals = results[-1].tables["fit_residuals"]
    return whole, best_seconds(lambda: _rows_once(fit, residuals), 2), residuals


def heston_fit() -> Iterator[Line]:
    data = fits.observed(_HESTON, np.random.default_rng(0))
    with one_core(), earlier_release() as environment:
        ours, once, residuals = _times(_HESTON, _START, data)
        measured = f"{ours / once:.1f}× one estimate of its rows ({ours:.2g} against {once:.2g} s)"
        yield Line("Heston's five numbers from 15 calls", measured, "≤ 10×", ours <= 10 * once)
        job = {"spec": _HESTON.spec, "start": _START, "rtol": _HESTON.rtol}
        job |= {"rows": residuals.to_dict("list"), "seconds": _PATIENCE * ours}
        script = [sys.executable, str(Path(__file__).with_name("scipy_round_sweep.py"))]
        done = subprocess.check_output(script, input=json.dumps(job), env=environment, text=True)
    theirs, has_ended = json.loads(done)
    measured = f"{'' if has_ended else 'over '}{ratio(theirs, ours)}"
    job_name = f"The same, against least_squares round `sweep` of {BASELINE}"
    yield Line(job_name, measured, "≥ 10×", theirs >= 10 * ours)


def fit_memory() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        spec = str(EXAMPLES["calibration"])
        peak = run_mlmc("fit", spec, "--out", folder, "--workers", "1").megabytes
    yield Line("The memory of the gallery's calibration", f"{peak:.0f} MB", "< 500", peak < 500)


def all_fits() -> Iterator[Line]:
    logging.disable()
    ratios, seconds = [], []
    with one_core():
        for name, fit in FITS.items():
            whole, once, _ = _times(fit, *fits.drawn(name, 0))
            ratios.append(whole / once)
            seconds.append(whole)
    low, middle, high = np.quantile(ratios, [0, 0.5, 1])
    measured = (
        f"{middle:.0f}× one estimate of its rows in the median, from {low:.0f}× to {high:.0f}×; "
        f"{np.median(seconds):.2g} s in the median"
    )
    yield Line(f"The calibration's {len(FITS)} fits", measured, "≤ 10×", middle <= 10)


GROUPS = heston_fit, fit_memory, all_fits
