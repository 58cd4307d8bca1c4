"""This checkout against an earlier commit, which `MLMC_BASELINE` names, on one core.

Each runs in a process of its own, and the two take turns. A call reads its spec and has its audit.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.growth import CALL, derivatives
from benchmarks.peers import one_core, ratio
from benchmarks.timing import Line
from validation.problems import PROBLEMS
from validation.problems.papers import Spec

_ROOT = Path(__file__).parents[1]
BASELINE = os.environ.get("MLMC_BASELINE", "460c670")
_LATER_GROUPS = (
    "together",
    "triples",
    "stiff",
    "curves",
    "costs",
    "exercise",
    "slopes",
    "peak",
)  # which the baseline never had
_ONE_IN = 5  # of the calibration's problems

Race = Callable[[str, Spec, int], tuple[float, float]]  # the baseline's seconds, and ours


@contextmanager
def earlier_release() -> Iterator[dict[str, str]]:
    """Gives the environment in which Python imports the baseline."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", BASELINE, "mlmc_cli"], cwd=_ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield os.environ | {"PYTHONPATH": folder}


@contextmanager
def _racing() -> Iterator[Race]:
    with earlier_release() as earlier, one_core(), ExitStack() as stack:
        watches = [
            subprocess.Popen(
                [sys.executable, str(Path(__file__).with_name("stopwatch.py"))],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
            for environment in (earlier, os.environ | {"PYTHONPATH": str(_ROOT)})
        ]
        watches = list(map(stack.enter_context, watches))

        def seconds(watch: subprocess.Popen[str], study: str, spec: Spec) -> float:
            assert watch.stdin
            assert watch.stdout
            print(json.dumps([study, spec]), file=watch.stdin, flush=True)
            return float(watch.stdout.readline())

        def race(study: str, spec: Spec, seeds: int) -> tuple[float, float]:
            """The medians over some seeds, after one that warms up."""
            specs = [spec | {"seed": seed} for seed in range(seeds + 1)]
            times = [[seconds(watch, study, each) for watch in watches] for each in specs]
            theirs, ours = np.median(times[1:], axis=0)
            return theirs, ours

        yield race


def _line(job: str, theirs: float, ours: float, least: float) -> Line:
    measured = f"{ratio(theirs, ours)} than {BASELINE} ({ours:.2g} against {theirs:.2g} s)"
    return Line(job, measured, f"≥ {least}×", theirs >= least * ours)


def baseline_jobs() -> Iterator[Line]:
    sweep = {"sweep": {"sde.sigma": {"from": 0.1, "to": 0.5, "count": 250}}}
    band = {key: each for key, each in PROBLEMS["exposure profile"].spec.items() if key != "expect"}
    band["payoff"] = band["payoff"] | {"times": 52}
    with _racing() as race:
        for job, study, spec, seeds, least in (
            ("The deltas and vegas of 50 assets", "greeks", derivatives(100), 1, 10),
            ("A sweep over 250 volatilities", "sweep", CALL | sweep, 3, 5),
            ("A mean and a quantile at 52 times", "estimate", band, 1, 10),
        ):
            yield _line(job, *race(study, {"estimate": {"eps": 0.02}} | spec, seeds), least)


def baseline_calibration() -> Iterator[Line]:
    specs = [
        spec
        for group, spec, _ in PROBLEMS.values()
        if not group.endswith(_LATER_GROUPS) and "sweep" not in spec
    ][::_ONE_IN]
    with _racing() as race:
        times = np.array([race("estimate", spec, 2) for spec in specs])
    theirs, ours = times[np.isfinite(times).all(axis=1)].T
    job = f"The median run of {len(ours)} calibration problems"
    yield _line(job, np.median(theirs), np.median(ours), 1.5)
    low, middle, high = np.quantile(theirs / ours, [0, 0.5, 1])
    yield Line(
        "Each of them", f"{middle:.2f}× as fast in the median, from {low:.2f}× to {high:.0f}×"
    )


GROUPS = baseline_jobs, baseline_calibration
