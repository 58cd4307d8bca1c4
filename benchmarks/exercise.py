"""What early exercise costs with both of its bounds, and against QuantLib's lower bound alone."""

import importlib.util
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import mlmc_cli
from benchmarks.peers import one_core, ratio
from benchmarks.processes import run_mlmc
from benchmarks.timing import Line, best_seconds
from validation.problems.base import SPECS

_PUT, _FIVE = (SPECS / "exercise" / f"{name}.yaml" for name in ("bermudan_put", "best_of_five"))
_PATHS = 100_000


def _quantlib(standard_error: float) -> float:
    """The seconds for that error, from those of some paths. Its pilot has its default size."""
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(36)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    times = []
    for antithetic in False, True:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
        settings = {"timeSteps": 50, "requiredSamples": _PATHS, "antitheticVariate": antithetic}
        option.setPricingEngine(ql.MCAmericanEngine(process, "pr", seed=1, **settings))
        started = time.perf_counter()
        error = option.errorEstimate()
        times.append((time.perf_counter() - started) * (error / standard_error) ** 2)
    return min(times)


def _seconds(spec: Path) -> float:
    """The median over some seeds, since the gap's work differs between them."""
    seeds = [mlmc_cli.load(spec, {"seed": seed}, workers=1) for seed in range(5)]
    return median(best_seconds(each.estimate, 1) for each in seeds)


def early_exercise() -> Iterator[Line]:
    with one_core():
        put, five = (_seconds(spec) for spec in (_PUT, _FIVE))
        if importlib.util.find_spec("QuantLib"):
            error = mlmc_cli.load(_PUT, workers=1).estimate().table["standard_error"][0]
            theirs = _quantlib(error)
            measured = f"{ratio(theirs, put)} ({put:.2g} against {theirs:.2g} s)"
            job = "QuantLib's MCAmericanEngine, a put with 50 dates, at one standard error"
            yield Line(job, measured, "≥ 3×", theirs >= 3 * put)
    measured = f"{five / put:.1f}× that put ({five:.2g} s)"
    yield Line("A Bermudan call on the best of five", measured, "≤ 20×", five <= 20 * put)
    for spec, dates in (_PUT, 50), (_PUT, 250), (_FIVE, 9):
        with tempfile.TemporaryDirectory() as folder:
            options = "--set", f"payoff.exercise={dates}", "--out", folder, "--workers", "1"
            done = run_mlmc("estimate", str(spec), *options)
        measured = f"{done.megabytes:.0f} MB, in {done.seconds:.2g} s"
        yield Line(f"{spec.name} with {dates} dates", measured, "< 500 MB", done.megabytes < 500)


GROUPS = (early_exercise,)
