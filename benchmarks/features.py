"""What rare events, typed models, times, tables, jumps and a user's own sampler cost."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import norm

import mlmc_cli
from benchmarks.timing import Line, best_seconds, levels_job, nanoseconds
from validation.problems import PROBLEMS
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.papers import Spec

_TOO_SLOW = ("weak push from zero",)  # its bias falls so slowly that a tight eps is out of reach


def _work(spec: Spec, **goal: float) -> float:
    runs = (mlmc_cli.load(spec | {"seed": seed}).estimate(**goal).table for seed in range(3))
    return float(np.mean([run["work"][0] + run["audit_work"][0] for run in runs]))


def _seconds(spec: Spec) -> float:
    return best_seconds(lambda: mlmc_cli.load(spec, workers=1).estimate())


def rare_events() -> Iterator[Line]:
    works = []
    for chance in 1e-3, 1e-5, 1e-7, 1e-9:
        level = 100 * math.exp(0.01 * 0.7 + 0.2 * math.sqrt(0.7) * norm.isf(chance))
        spec = {"sde": gbm(100, 0.03, 0.2), "payoff": pays("digital", set=f"x > {level}")}
        spec |= {"horizon": 0.7, "max_work": 3e9}
        works.append(_work(spec, rtol=0.01))
        try:
            off = f"{_work(spec | {'importance': 'off'}, eps=chance / 100):.1e}"
        except mlmc_cli.MlmcError:
            off = "over 3e9"
        measured = f"work {works[-1]:.1e} with the search, and {off} with `importance: off`"
        job = f"A digital with the chance {chance:g}, to 1%"
        yield Line(job, measured, "< 10× the first", works[-1] < 10 * works[0])


_ROOT = {"kappa": 1.1, "theta": 0.04, "xi": 0.8}
_SPELLINGS = {
    "Heston": (
        {"model": "heston", "s0": 100, "v0": 0.06, "rho": -0.6, **_ROOT},
        pays("vanilla", strike=105),
        0.01,
        custom(
            {"y": 100, "v": 0.06},
            {"v": "1.1*(0.04 - v)"},
            {"y": "sqrt(v)*y", "v": "0.8*sqrt(v)"},
            correlation=-0.6,
        ),
        custom(
            {"w": 0.06, "y": 100},
            {"w": "0.044 - 1.1*w"},
            {"w": ["0.8*w^0.5", 0], "y": ["-0.6*y*sqrt(w)", "0.8*y*sqrt(w)"]},
        ),
        custom(
            {"z": 0, "v": 0.06},
            {"z": "-v/2", "v": "-(v - 0.04)*1.1"},
            {"z": "sqrt(max(v, 0))", "v": "sqrt(0.64*v)"},
            correlation=-0.6,
        ),
    ),
    "CIR": (
        {"model": "cir", "x0": 0.06, "kappa": 1.1, "theta": 0.04, "sigma": 0.8},
        pays("vanilla", strike=0.05),
        2e-5,
        scalar(0.06, "1.1*(0.04 - y)", "0.8*sqrt(y)"),
        scalar(0.06, "0.044 - 1.1*y", "sqrt(0.64*y)"),
        scalar(0.06, "-1.1*(y - 0.04)", "0.8*max(y, 0)^0.5"),
    ),
    "GBM": (
        gbm(100, 0.05, 0.2),
        pays("asian", strike=100, dates=12),
        1e-3,
        scalar(100, "0.05*y", "0.2*y"),
        scalar(100, "y*0.07 - y/50", "y/5"),
        scalar(100, "0.03*y", "0.2*y", calculus="stratonovich"),
    ),
    "Ornstein–Uhlenbeck": (
        {"model": "ornstein_uhlenbeck", "x0": 0.3, "kappa": 2, "theta": 0.1, "sigma": 0.5},
        pays("vanilla", strike=0.2),
        1e-5,
        scalar(0.3, "2*(0.1 - y)", 0.5),
        scalar(0.3, "0.2 - 2*y", "sqrt(0.25)"),
        scalar(0.3, "-(y - 0.1)/0.5", "1/2"),
    ),
}


def typed_models() -> Iterator[Line]:
    def work(sde: Spec, payoff: Spec, eps: float) -> float:
        specs = ({"sde": sde, "payoff": payoff, "horizon": 1.3, "seed": n} for n in range(6))
        return np.mean([mlmc_cli.load(each).estimate(eps).table["work"][0] for each in specs])

    for name, (built_in, payoff, eps, *typed) in _SPELLINGS.items():
        own = work(built_in, payoff, eps)
        prices = ["y" if "y" in sde["state"] else "100*exp(z)" for sde in typed]
        ratios = [
            work(sde, payoff | {"underlying": price}, eps) / own
            for sde, price in zip(typed, prices, strict=True)
        ]
        measured = ", ".join(f"{each:.2f}×" for each in ratios) + " the built-in model's work"
        yield Line(f"{name}, typed in three ways", measured, "≤ 1.2×", max(ratios) <= 1.2)


def times_and_tables() -> Iterator[Line]:
    spec = {"sde": scalar(0.3, "sin(y)", "1 + 0.1*cos(y)"), "levels": {"h0": 0.01}}
    spec |= {"scheme": "euler", "estimator": "plain"}
    jobs = {
        n: levels_job(spec | {"payoff": mean_of("y") | more}, "numba", [0, 1, 2])
        for n, more in enumerate([{}, {"times": 100}])
    }
    alone, many = nanoseconds(jobs).values()
    measured = f"{many / alone:.1f}× the time at the horizon alone, on the same grid"
    yield Line("A mean at 100 times", measured, "≤ 3×", many <= 3 * alone)
    surface = PROBLEMS["surface"].spec | {"scheme": "euler", "levels": {"h0": 0.125}}
    formula = surface | {"sde": gbm(100, 0.03, "(0.2 + 0.02*t)*(x1/100)^-0.5")}
    table, typed = nanoseconds(
        {n: levels_job(each, "numba", [1, 2, 3]) for n, each in enumerate([surface, formula])}
    ).values()
    measured = f"{table / typed:.1f}× the time with a formula ({table:.1f} against {typed:.1f} ns)"
    yield Line("A step with a volatility surface", measured, "≤ 2×", table <= 2 * typed)


def jumps() -> Iterator[Line]:
    crashes = {"model": "bates", "jump_rate": 0.2, "jump_mean": -0.1, "jump_sd": 0.1}
    long, bates = PROBLEMS["heston long"].spec, PROBLEMS["bates"].spec
    plain = {key: entry for key, entry in bates["sde"].items() if key not in crashes}
    for name, with_jumps, without in (
        ("The Bates call of the calibration", bates, bates | {"sde": plain | {"model": "heston"}}),
        ("A Bates call over ten years", long | {"sde": long["sde"] | crashes}, long),
    ):
        ratio = _seconds(with_jumps) / _seconds(without)
        yield Line(name, f"{ratio:.2f}× the time of Heston's", "≤ 1.5×", ratio <= 1.5)


def exits() -> Iterator[Line]:
    """`auto` against splitting with Euler's steps, at a quarter of the calibration's eps."""
    gains = {}
    for name, (group, spec, _) in PROBLEMS.items():
        if group != "exits" or name in _TOO_SLOW:
            continue
        eps, found = spec["estimate"]["eps"] / 4, []
        for method in {"scheme": "euler", "estimator": "splitting"}, {}:
            mlmc_cli.load(spec | method, workers=1).estimate(12 * eps)  # compiles
            started = time.perf_counter()
            row = mlmc_cli.load(spec | method, workers=1).estimate(eps).table
            found.append((row["work"][0], time.perf_counter() - started))
        gains[name] = np.divide(*found)
    work, seconds = np.median(list(gains.values()), axis=0)
    measured = f"{work:.1f}× less work and {seconds:.1f}× less time than splitting"
    yield Line(f"Median of {len(gains)} exits", measured, "10×, 5×", work >= 10 and seconds >= 5)
    for pick, word in (max, "best"), (min, "worst"):
        name = pick(gains, key=lambda each: gains[each][1])
        measured = f"{1 / gains[name][1]:.2g}× the time of splitting"
        yield Line(f"The {word} exit, {name}", measured, "≤ 1.3×", gains[name][1] >= 1 / 1.3)


def _slow_sampler(level: int, count: int, rng: Any, spent: list[float]) -> Any:
    """Plain Python, which holds the interpreter's lock."""
    started, (own, error) = time.perf_counter(), rng.standard_normal((2, count))
    sum(range(count * 160_000 * 2**level))
    spent.append(time.perf_counter() - started)
    return own + (1 + error) / 4 ** (level + 1), own + (1 + error) / 4**level, 2**level


def own_sampler() -> Iterator[Line]:
    def seconds(workers: int, spent: list[float]) -> float:
        started = time.perf_counter()
        mlmc_cli.from_sampler(partial(_slow_sampler, spent=spent), workers=workers).estimate(0.015)
        return time.perf_counter() - started

    mlmc_cli.from_sampler(partial(_slow_sampler, spent=[]), workers=1).estimate(1)
    spent: list[float] = []
    one, two = seconds(1, spent), seconds(2, [])
    added = one / sum(spent) - 1
    yield Line("A user's own sampler", f"{added:.1%} on top of its time", "< 5%", added < 0.05)
    measured = f"{one / two:.2f}× ({two:.1f} against {one:.1f} s)"
    yield Line("The same, two workers against one", measured, "≥ 1.8×", one >= 1.8 * two)


GROUPS = rare_events, typed_models, times_and_tables, jumps, exits, own_sampler
