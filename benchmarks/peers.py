"""Other libraries on the same problems, each used as its manual recommends, on one core.

They are optional: `pip install ".[peers]"`.
"""

import importlib.util
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import mlmc_cli
from benchmarks.timing import Line, levels_job, nanoseconds
from validation.problems.base import SPECS
from validation.problems.papers import ASSET, CEV_CALL, DISCOUNT, KNOWN, Spec, option

_STEPS = 64
_RACES = SPECS / "speed"
_CALL = KNOWN["call"].spec


@contextmanager
def one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def ratio(theirs: float, ours: float) -> str:
    return f"{theirs / ours:.3g}× faster" if theirs > ours else f"**{ours / theirs:.3g}× slower**"


def _timed(call: Callable[[], float], rounds: int) -> tuple[float, float]:
    """The best time, and the value."""
    times = []
    while len(times) < rounds and sum(times) < 3:
        started = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - started)
    return min(times), value


def _race(
    job: str, spec: Spec | Path, eps: float, peer: Callable[[float], float], least: int = 0
) -> Line:
    """Whole calls, to a root-mean-square error, after a warm-up at a loose one."""

    def own(eps: float) -> float:
        return mlmc_cli.load(spec, workers=1).estimate(eps).table["value"][0]

    own(20 * eps), peer(20 * eps)
    (ours, our_value), (theirs, value) = (_timed(partial(each, eps), 5) for each in (own, peer))
    times = f"{ours:.2g} against {theirs:.2g} s"
    measured = f"{ratio(theirs, ours)} ({times}; values {our_value:.4f} and {value:.4f})"
    return Line(
        f"{job}, to RMSE {eps:g}", measured, f"≥ {least}×" * bool(least), theirs >= least * ours
    )


def _per_step(job: str, peer: Callable[[], float]) -> Line:
    """Ours simulates the coarse path as well."""
    ours = levels_job(_CALL | {"scheme": "euler"}, "numba", [5])
    own, theirs = nanoseconds({"ours": ours, "peer": peer}, rounds=3).values()
    measured = f"{ratio(theirs, own)} ({own:.2f} against {theirs:.1f} ns)"
    return Line(f"{job}, GBM call, per step", measured)


def _qmcpy() -> Iterator[Line]:
    import qmcpy

    def asian(points: Any, **more: Any) -> Any:
        market = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}
        return qmcpy.FinancialOption(points, option="ASIAN", **market, **more)

    def random(eps: float) -> float:
        return qmcpy.CubMLMC(asian(qmcpy.IIDStdUniform(seed=1)), rmse_tol=eps).integrate()[0]

    def quasi_random(eps: float) -> float:
        points = qmcpy.DigitalNetB2(seed=1, replications=32)
        return qmcpy.CubMLQMC(asian(points), rmse_tol=eps).integrate()[0]

    integrand = asian(qmcpy.IIDStdUniform(_STEPS, seed=1))

    def steps() -> float:
        return integrand.f(integrand.discrete_distrib(1 << 15)).size * _STEPS

    spec = option(ASSET, "asian", strike=100)
    yield _per_step("QMCPy", steps)._replace(job="QMCPy, GBM Asian call, per step")
    yield _race("QMCPy `CubMLMC`, Asian call", spec, 0.002, random, least=100)
    yield _race(
        "QMCPy `CubMLQMC`, Asian call", _RACES / "asian.yaml", 2e-4, quasi_random, least=100
    )


def _quantlib() -> Iterator[Line]:
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)

    def value(instrument: Any, engine: Any, **settings: Any) -> float:
        instrument.setPricingEngine(engine(process, "pseudorandom", seed=1, **settings))
        return instrument.NPV()

    def steps() -> float:
        value(
            ql.VanillaOption(*terms), ql.MCEuropeanEngine, timeSteps=_STEPS, requiredSamples=20_000
        )
        return 20_000 * _STEPS

    def barrier(eps: float) -> float:
        instrument = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, *terms)
        settings = {"timeSteps": 1, "antitheticVariate": True, "requiredTolerance": eps}
        return value(instrument, ql.MCBarrierEngine, **settings)  # one exact step and a bridge

    def asian(points: int) -> float:
        dates = [today + 73 * number for number in range(1, 6)]
        instrument = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
        settings = {"brownianBridge": True, "controlVariate": True, "requiredSamples": points}
        instrument.setPricingEngine(
            ql.MCDiscreteArithmeticAPEngine(process, "lowdiscrepancy", **settings)
        )
        return instrument.NPV()

    # It has no error bar, so it is given the fewest points from which on it stays within eps.
    counts = [2**power - 1 for power in range(10, 22)]
    misses = [abs(asian(count) - 6.704721) > 1e-4 for count in counts]
    fewest = next(count for n, count in enumerate(counts) if not any(misses[n:]))

    def heston(eps: float) -> float:
        flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
        model = ql.HestonProcess(
            flat, flat, ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 0.5, 0.04, 1, -0.9
        )
        instrument = ql.VanillaOption(terms[0], ql.EuropeanExercise(today + 3650))
        settings = {"timeStepsPerYear": 8, "antitheticVariate": True, "requiredTolerance": eps}
        instrument.setPricingEngine(
            ql.MCEuropeanHestonEngine(model, "pseudorandom", seed=1, **settings)
        )
        return instrument.NPV()

    times, strikes = np.linspace(0, 1.01, 3), np.linspace(20, 260, 481)
    volatilities = ql.Matrix([[0.8 * strike**-0.3] * len(times) for strike in strikes])
    surface = ql.FixedLocalVolSurface(today, list(times), list(strikes), volatilities, days)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    local = ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        flat,
        flat,
        process.blackVolatility(),
        ql.LocalVolTermStructureHandle(surface),
    )

    def cev(steps: int, points: int) -> float:
        instrument = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 105), terms[1])
        settings = {"timeSteps": steps, "brownianBridge": True, "requiredSamples": points}
        instrument.setPricingEngine(ql.MCEuropeanEngine(local, "lowdiscrepancy", **settings))
        return instrument.NPV()

    grids = sorted(product((8, 16, 32, 64, 128), counts[2:9]), key=math.prod)
    cheapest = next(
        (steps, points)
        for steps, points in grids
        if all(abs(cev(steps, more) - 5.88638) < 1e-3 for more in (points, 2 * points + 1))
    )

    yield _per_step("QuantLib", steps)
    yield _race("QuantLib, barrier call", KNOWN["barrier"].spec, 0.01, barrier)
    job = (
        f"QuantLib, {fewest:,} Sobol points with bridge and control variate, Asian call on 5 dates"
    )
    yield _race(job, _RACES / "dated_asian.yaml", 1e-4, lambda _: asian(fewest), least=5)
    job = "QuantLib, QE scheme, antithetic, Heston call over ten years"
    yield _race(job, _RACES / "heston_long.yaml", 0.03, heston, least=3)
    job = "QuantLib, {} steps and {:,} Sobol points with bridge, CEV call".format(*cheapest)
    yield _race(job, CEV_CALL, 1e-3, lambda _: cev(*cheapest), least=1)


def _diffrax() -> Iterator[Line]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    paths = 1 << 15

    def final(key: Any) -> Any:
        noise = diffrax.UnsafeBrownianPath((), key)
        drift = diffrax.ODETerm(lambda t, y, _: 0.05 * y)
        terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda t, y, _: 0.2 * y, noise))
        how = {"adjoint": diffrax.ForwardMode(), "max_steps": _STEPS}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), 0, 1, 1 / _STEPS, 100.0, **how).ys[0]

    @jax.jit
    def batch(seed: int) -> Any:
        prices = jax.vmap(final)(jax.random.split(jax.random.key(seed), paths))
        return DISCOUNT * jax.numpy.maximum(prices - 100, 0).mean()

    def steps() -> float:
        batch(0).block_until_ready()
        return paths * _STEPS

    def single_level(eps: float) -> float:
        batches = math.ceil((14.7 / eps) ** 2 / paths)  # 14.7 is the payoff's standard deviation
        return sum(float(batch(seed)) for seed in range(batches)) / batches

    yield _per_step("Diffrax", steps)
    yield _race(f"Diffrax, {_STEPS} Euler steps, call", _CALL, 0.01, single_level)


def peers() -> Iterator[Line]:
    for module, lines in ("qmcpy", _qmcpy), ("QuantLib", _quantlib), ("diffrax", _diffrax):
        if importlib.util.find_spec(module):
            with one_core():
                yield from lines()
        else:
            yield Line(module, "not installed; `make bench PEERS=1` installs it")


GROUPS = (peers,)
