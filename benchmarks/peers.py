"""Other libraries on the same problems, each used as its manual recommends, on one core.

They are optional: `pip install ".[peers]"`.
"""

import importlib.util
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import mlmc_cli
from benchmarks.problems import ASSET, DISCOUNT, KNOWN, Spec, option
from benchmarks.timing import Line, levels_job, nanoseconds

_STEPS = 64
_CALL = KNOWN["call"].spec


@contextmanager
def _one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _ratio(theirs: float, ours: float) -> str:
    return f"{theirs / ours:.3g}× faster" if theirs > ours else f"**{ours / theirs:.3g}× slower**"


def _race(job: str, spec: Spec, eps: float, peer: Callable[[float], float], least: int = 0) -> Line:
    """The time to a root-mean-square error, after a warm-up at a loose one."""
    experiment = mlmc_cli.load(spec, workers=1)
    results = [experiment.estimate(eps) for _ in range(3)]
    ours, our_value = min(r.sampling_seconds for r in results), results[0].table["value"][0]
    peer(20 * eps)
    started = time.perf_counter()
    value = peer(eps)
    theirs = time.perf_counter() - started
    times = f"{ours:.2g} against {theirs:.2g} s"
    measured = f"{_ratio(theirs, ours)} ({times}; values {our_value:.3f} and {value:.3f})"
    return Line(
        f"{job}, to RMSE {eps:g}", measured, f"≥ {least}×" * bool(least), theirs >= least * ours
    )


def _per_step(job: str, peer: Callable[[], float]) -> Line:
    """Ours simulates the coarse path as well."""
    ours = levels_job(_CALL | {"scheme": "euler"}, "numba", [5])
    own, theirs = nanoseconds({"ours": ours, "peer": peer}, rounds=3).values()
    measured = f"{_ratio(theirs, own)} ({own:.2f} against {theirs:.1f} ns)"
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
    yield _race("QMCPy `CubMLQMC`, Asian call", spec, 0.002, quasi_random)
    yield _race("QMCPy `CubMLQMC`, Asian call", spec, 0.0002, quasi_random)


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

    def asian(eps: float) -> float:
        dates = [today + 73 * number for number in range(1, 6)]
        instrument = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
        engine = ql.MCDiscreteArithmeticAPEngine
        return value(instrument, engine, controlVariate=True, requiredTolerance=eps)

    yield _per_step("QuantLib", steps)
    yield _race("QuantLib, barrier call", KNOWN["barrier"].spec, 0.01, barrier)
    dated = option(ASSET, "asian", strike=100, dates=5)
    yield _race("QuantLib with its control variate, Asian call on 5 dates", dated, 0.001, asian)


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
            with _one_core():
                yield from lines()
        else:
            yield Line(module, "not installed; `make bench PEERS=1` installs it")


GROUPS = (peers,)
