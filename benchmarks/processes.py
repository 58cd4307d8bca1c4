"""Whole commands: start-up, compiling, memory and the use of cores."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mlmc_cli
from benchmarks.timing import Line
from validation.problems import PROBLEMS
from validation.problems.base import SPECS
from validation.problems.papers import GBM, lognormal_cdf, problem

_EXPERIMENTS = Path(__file__).parents[1] / "experiments"
_DEMO = str(_EXPERIMENTS / "demo.yaml")
# A small parent, because a child's peak memory starts from that of the process that forked it.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Finished(NamedTuple):
    seconds: float
    megabytes: float
    stdout: str
    stderr: str


def run_python(*arguments: str, cold: bool = False, cache: Path | None = None) -> Finished:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | (
            {"MLMC_CACHE_DIR": str(cache or folder)} if cold or cache else {}
        )
        command = [sys.executable, "-c", _MEASURE, sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, check=True
        )
    *printed, measured = done.stdout.splitlines()
    seconds, peak = map(float, measured.split())
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return Finished(seconds, megabytes, "\n".join(printed), done.stderr)


def run_mlmc(*arguments: str, cold: bool = False) -> Finished:
    return run_python("-m", "mlmc_cli", *arguments, cold=cold)


def start_up() -> Iterator[Line]:
    numpy = min(run_python("-c", "import numpy").seconds for _ in range(5))
    for arguments, most, times_numpy in (["--help"], 0.4, 4), (["validate", _DEMO], 1, 10):
        seconds = min(run_mlmc(*arguments).seconds for _ in range(5))
        measured = f"{seconds:.2f} s, {seconds / numpy:.1f}× `import numpy`"
        met = seconds < max(most, times_numpy * numpy)
        yield Line(f"`mlmc {arguments[0]}`", measured, f"< {most} s or {times_numpy}×", met)
    demo = "estimate", _DEMO, "--eps", "1e-3", "--no-plot"
    warm, cold = min(run_mlmc(*demo).seconds for _ in range(5)), run_mlmc(*demo, cold=True)
    yield Line("The demo's estimate, warm cache", f"{warm:.2f} s", "< 2 s", warm < 2)
    met = cold.seconds < 10 and "Compiling" in cold.stderr
    yield Line("The demo's estimate, first run", f"{cold.seconds:.1f} s", "< 10 s", met)
    basket = str(_EXPERIMENTS / "examples" / "basket_100.yaml")
    seconds = run_mlmc("estimate", basket, "--eps", "1e-2", "--no-plot", cold=True).seconds
    yield Line("100 assets, first run", f"{seconds:.1f} s", "< 20 s", seconds < 20)


def new_equations() -> Iterator[Line]:
    """Another equation has been run before, so the runtime that all of them share is compiled."""
    names = "elastic variance", "predator and prey", "heston long", "escape from a well"
    with tempfile.TemporaryDirectory() as folder:
        cache, spec = Path(folder, "cache"), Path(folder, "spec.json")

        def seconds(problem: str, kernels: Path) -> float:
            spec.write_text(json.dumps(PROBLEMS[problem].spec))
            command = "-m", "mlmc_cli", "estimate", str(spec), "--no-plot", "--workers", "1"
            return run_python(*command, cache=kernels).seconds

        for other in "cir digital to 0.0001", "perpetuity":
            seconds(other, cache)
        for name in *names, "merton by milstein", "a rate that opens", "fan":
            own = [shutil.copytree(cache, Path(folder, f"{name} {turn}")) for turn in range(3)]
            first, second = np.min(
                [[seconds(name, each) for _ in range(2)] for each in own], axis=0
            )
            measured = f"{first / second:.2f}× its second ({first:.2f} against {second:.2f} s)"
            yield Line(f"The first command on {name}", measured, "≤ 1.75×", first <= 1.75 * second)


_QUANTLIB_SCRIPT = """
import QuantLib as ql
today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = today
process = ql.BlackScholesProcess(
    ql.QuoteHandle(ql.SimpleQuote(100)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
    ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)))
option = ql.DiscreteAveragingAsianOption(
    ql.Average.Arithmetic, 0.0, 0, [today + 73 * n for n in range(1, 6)],
    ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365))
option.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(
    process, "lowdiscrepancy", brownianBridge=True, controlVariate=True, requiredSamples=524287))
print(option.NPV())
"""


def whole_command() -> Iterator[Line]:
    spec = str(SPECS / "speed" / "dated_asian.yaml")
    command = "-m", "mlmc_cli", "estimate", spec, "--fresh", "--workers", "1"
    jobs = [("-c", "import numpy, sympy, pydantic, typer"), (*command, "--no-plot"), command]
    jobs += [("-c", _QUANTLIB_SCRIPT)] * bool(importlib.util.find_spec("QuantLib"))
    imports, bare, drawn, *script = np.min(
        [[run_python(*job).seconds for job in jobs] for _ in range(6)], axis=0
    )
    for how, seconds, most in ("with `--no-plot`", bare, 1.3), ("with its figure", drawn, 1.9):
        measured = f"{seconds:.2f} s, {seconds / imports:.2f}× importing its four libraries"
        measured += "".join(
            f", and {seconds / each:.2f}× a whole QuantLib script" for each in script
        )
        yield Line(f"The dated Asian, {how}", measured, f"≤ {most}×", seconds <= most * imports)


def memory() -> Iterator[Line]:
    def peak(level: int, samples: int, sampling: str = "random") -> float:
        section = f"convergence={{max_level: {level}, samples: {samples}}}"
        return run_mlmc(
            "convergence",
            _DEMO,
            "--set",
            section,
            "--set",
            f"sampling={sampling}",
            "--no-plot",
            "--workers",
            "1",
        ).megabytes

    peak(1, 10)  # compile first
    peak(1, 64, "sobol")
    base = peak(10, 10_000)
    for job, now in (
        ("10× the samples", peak(10, 100_000)),
        ("level 14", peak(14, 10_000)),
        ("level 14 with Sobol points", peak(14, 10_000, "sobol")),
    ):
        measured = f"{now:.0f} MB, {now / base - 1:+.1%} over level 10"
        yield Line(f"Peak memory, {job}", measured, "≤ +10%, < 500 MB", now <= min(1.1 * base, 500))


def cores() -> Iterator[Line]:
    def seconds(workers: str) -> float:
        options = (
            "--eps",
            "3.5e-5",
            "--set",
            "compare=[]",
            "--set",
            "sampling=random",
            "--no-plot",
            "--json",
        )
        return json.loads(run_mlmc("estimate", _DEMO, *options, "--workers", workers).stdout)[
            "seconds"
        ]

    times = [(seconds("1"), seconds("2")) for _ in range(2)]
    one, two = np.min(times, axis=0)
    measured = f"{one / two:.2f}× ({two:.1f} against {one:.1f} s)"
    yield Line("Two workers against one, a whole estimate", measured, "≥ 1.8×", one / two >= 1.8)


def large_dimension() -> Iterator[Line]:
    ball = (
        "sde: {model: brownian, dimension: 1000}\npayoff: {type: exit_time, domain: norm(x) < 20}"
    )
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "ball.yaml")
        spec.write_text(ball)
        seconds = run_mlmc("estimate", str(spec), "--no-plot", cold=True).seconds
    yield Line(
        "Exit from a ball in 1,000 dimensions, first run",
        f"{seconds:.0f} s",
        "< 30 s",
        seconds < 30,
    )


def sweep() -> Iterator[Line]:
    call = "payoff={type: vanilla, strike: 1}", "scheme=auto", "estimator=auto"
    values = [f"{0.15 + 0.01 * n:.2f}" for n in range(12)]
    for name, changes, eps in (
        ("a call with `auto`", (*call, "sampling=auto"), "5e-8"),
        ("a call with `milstein` and `random`", (*call, "scheme=milstein"), "3e-5"),
        ("the demo's digital", (), "2e-4"),
    ):
        given = [f"--set={each}" for each in ("compare=[]", "sampling=random", *changes)]
        spec = _DEMO, *given, "--eps", eps, "--no-plot", "--json"
        alone = [run_mlmc("estimate", *spec, f"--set=sde.sigma={each}") for each in values]
        sampling = [json.loads(each.stdout)["sampling_seconds"] for each in alone]
        start = min(each.seconds - own for each, own in zip(alone, sampling, strict=True))
        whole = run_mlmc("sweep", *spec, f"--set=sweep.sde.sigma=[{', '.join(values)}]").seconds
        ratio = (whole - start) / sum(sampling)
        measured = f"{ratio:.2f}× the sampling time of its points, plus one start-up"
        yield Line(f"A sweep over 12 volatilities of {name}", measured, "< 2×", ratio < 2)


def distribution() -> Iterator[Line]:
    eps, thresholds = 1e-4, np.linspace(0.6, 1.6, 50)

    def timed(spec: dict[str, object]) -> tuple[float, mlmc_cli.Result]:
        experiment = mlmc_cli.load(
            spec | {"estimator": "branching", "sampling": "random"}, workers=1
        )
        results = [experiment.estimate(eps) for _ in range(3)]
        return min(result.sampling_seconds for result in results), results[0]

    whole, result = timed(problem(GBM, "cdf", of="x", at=thresholds))
    hardest = thresholds[result.table["standard_error"].argmax()]
    single, _ = timed(problem(GBM, "digital", set=f"x <= {hardest}"))
    worst = np.abs(result.table["value"] - lognormal_cdf(thresholds)).max() / eps
    measured = f"{whole / single:.1f}× the time of the hardest alone; worst error {worst:.1f} ε"
    yield Line("A cdf at 50 thresholds", measured, "< 5×", whole < 5 * single)


GROUPS = start_up, new_equations, whole_command, memory, cores, large_dimension, sweep, distribution
