"""Races against specialists, whose time is forecast from a measured part of their run.

Each rival's time is that of one batch of paths, times the batches that its variance needs.
"""

import csv
import importlib.util
import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mlmc_cli
from benchmarks.peers import one_core, ratio
from benchmarks.timing import Line, best_seconds
from validation.problems.base import SPECS


def _ours(spec: str) -> float:
    return best_seconds(lambda: mlmc_cli.load(SPECS / spec, workers=1).estimate())


def _forecast(batch: Callable[[int], float], right: float, eps: float, batches: int) -> float:
    """The seconds to an RMSE of eps. A bias counts only as far as it stands clear of the noise."""
    values, seconds = [], []
    for seed in range(1, batches + 1):
        started = time.perf_counter()
        values.append(batch(seed))
        seconds.append(time.perf_counter() - started)
    variance = np.var(values, ddof=1)
    left = eps**2 - max((np.mean(values) - right) ** 2 - 4 * variance / batches, 0)
    return float(np.median(seconds) * variance / left) if left > 0 else math.inf


def _line(job: str, theirs: float, ours: float, least: int) -> Line:
    if theirs == math.inf:
        return Line(job, "Its bias is over that accuracy with each step that was tried")
    measured = f"{ratio(theirs, ours)} ({ours:.2g} against {theirs:.2g} s)"
    return Line(job, measured, f"≥ {least}×", theirs >= least * ours)


def _pyfeng() -> Iterator[Line]:
    import pyfeng

    def price(kind: type, step: float, seed: int) -> float:
        model = kind(0.04, 1, -0.9, 0.5, 0.04, n_path=5000, rn_seed=seed, dt=step)
        return model.price(100, 100, 10)

    ours = _ours("speed/heston_long.yaml")
    for name, kind, steps in (
        ("QE", pyfeng.HestonMcAndersen2008, (1 / 4, 1 / 8)),
        ("Poisson time steps", pyfeng.HestonMcChoiKwok2023PoisTd, (1 / 2, 1 / 4, 1 / 8)),
    ):
        tried = (partial(price, kind, step) for step in steps)
        theirs = min(_forecast(batch, 13.08467, 0.03, 200) for batch in tried)
        yield _line(f"PyFENG, {name}, Heston call over ten years, to RMSE 0.03", theirs, ours, 4)


def _rebop() -> Iterator[Line]:
    import rebop

    model = rebop.Gillespie()
    model.add_reaction(3, ["X"], ["X", "X"])
    model.add_reaction(1, ["X"], [])
    model.add_reaction(1e-4, ["X", "X"], ["X"])

    def path(seed: int, horizon: float = 2.3) -> float:
        return float(model.run({"X": 200}, horizon, 1, rng=seed)["X"][-1])

    # Each call also builds a Dataset, which is no part of the simulation.
    overhead = best_seconds(lambda: path(1, 1e-9), rounds=50)
    seconds = np.median([best_seconds(partial(path, seed), 1) for seed in range(100)]) - overhead
    theirs = seconds * np.var([path(seed) for seed in range(1000)]) / 3**2
    yield _line("rebop, logistic growth, to RMSE 3", theirs, _ours("jumps/crowd.yaml"), 20)
    exact = mlmc_cli.load(SPECS / "jumps/crowd.yaml", {"estimator": "events"}, workers=1)
    exact.estimate(30)
    result = exact.estimate(10)
    events, paths = result.table["steps"][0], result.tables["estimate_levels"]["samples"].sum()
    own, other = events / result.sampling_seconds, events / paths / seconds
    yield Line("rebop, exact events per second", f"{own:.2g} against {other:.2g}")


def _quantlib() -> Iterator[Line]:
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    header, *rows = csv.reader((SPECS / "statistics/surface.csv").read_text().splitlines())
    grid = np.array(rows, dtype=float)
    # It interpolates as we do only on a fine grid, which is flat beyond the table's ends.
    strikes = np.linspace(5, 600, 596)
    by_time = [np.interp(strikes, np.array(header[1:], dtype=float), row[1:]) for row in grid]
    matrix = ql.Matrix(np.transpose(by_time).tolist())
    surface = ql.FixedLocalVolSurface(today, list(grid[:, 0]), list(strikes), matrix, days)
    rates = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.0, 0.03)]
    process = ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        *rates,
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
        ql.LocalVolTermStructureHandle(surface),
    )

    def price(kind: str, steps: int, paths: int, seed: int = 1) -> float:
        terms = ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.EuropeanExercise(today + 540)
        option, sobol = ql.VanillaOption(*terms), kind == "lowdiscrepancy"
        settings = {"brownianBridge": sobol, "antitheticVariate": not sobol, "seed": seed}
        option.setPricingEngine(
            ql.MCEuropeanEngine(process, kind, timeSteps=steps, requiredSamples=paths, **settings)
        )
        return option.NPV()

    ours, right, job = _ours("statistics/surface.yaml"), 10.33838, "call on a volatility surface"
    steps, points = next(
        (steps, 2**power - 1)
        for steps, power in ((32, 13), (64, 13), (64, 14), (128, 14), (256, 14), (512, 15))
        if all(abs(price("lowdiscrepancy", steps, 2**n - 1) - right) < 5e-3 for n in (power, 15))
        or steps == 512
    )
    theirs = _forecast(partial(price, "pseudorandom", steps, 300), right, 5e-3, 100)
    yield _line(f"QuantLib, {steps} steps, antithetic, {job}, to RMSE 0.005", theirs, ours, 20)
    theirs = best_seconds(lambda: price("lowdiscrepancy", steps, points), 1)
    yield _line(f"QuantLib, {steps} steps and {points:,} Sobol points, {job}", theirs, ours, 20)


def rivals() -> Iterator[Line]:
    for module, lines in ("pyfeng", _pyfeng), ("rebop", _rebop), ("QuantLib", _quantlib):
        if importlib.util.find_spec(module):
            with one_core():
                yield from lines()
        else:
            yield Line(module, "not installed; `make bench PEERS=1` installs it")


GROUPS = (rivals,)
