"""Time and peak memory of whole commands, at a usual size and at ten times it."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from benchmarks.processes import Finished, run_mlmc, run_python
from benchmarks.timing import Line, levels_job, nanoseconds
from validation.problems.base import gbm, mean_of, pays, scalar
from validation.problems.papers import Spec

CALL = {"sde": gbm(100, 0.05, 0.2), "payoff": pays("vanilla", strike=100)}


def _strikes(count: int) -> Spec:
    return CALL | {"sweep": {"payoff.strike": {"from": 80, "to": 120, "count": count}}}


def derivatives(count: int) -> Spec:
    by = [f"sde.{key}[{n + 1}]" for key in ("x0", "sigma") for n in range(count // 2)]
    assets = gbm([100] * (count // 2), 0.05, [0.2] * (count // 2), correlation=0.3)
    return CALL | {"sde": assets, "greeks": {"by": by, "rtol": 0.05}}


def _table(count: int) -> Spec:
    points = np.linspace(-5, 5, count).round(6)
    table = {"points": points.tolist(), "values": np.sin(points).round(6).tolist()}
    return {"tables": {"f": table}, "sde": scalar(0.3, "f(y)", 1), "payoff": mean_of("y")}


def _jumps(count: int) -> Spec:
    kinds = [{"rate": 2 / count, "update": {"y": f"y + {(n + 1) / count}"}} for n in range(count)]
    return {"sde": scalar(0.3, "-y", 1, jumps=kinds), "payoff": mean_of("y")}


def _events(count: int) -> Spec:
    births = [{"rate": count, "update": {"y": f"y + {1 / count}"}}]
    sde = scalar(0, 0, 0, jumps=births)
    return {"sde": sde, "payoff": mean_of("y"), "estimator": "events"}


def _outputs(count: int) -> Spec:
    values = {f"call{n}": f"max(x - {80 + n / count * 40}, 0)" for n in range(count)}
    return CALL | {"payoff": pays("european", value=values)}


def _labels(count: int) -> Spec:
    return CALL | {"compare": {"payoff.strike": np.linspace(80, 120, count).round(3).tolist()}}


_SAMPLER = """
import numpy as np
def calls(level, count, rng, outputs):
    paid = np.maximum(rng.normal(size=(count, 1)) - np.linspace(-1, 1, outputs), 0)
    return paid, paid, 1
"""


def _sampler_outputs(count: int) -> Spec:
    return {"sampler": {"function": "calls", "options": {"outputs": count}, "finest": 0}}


def _fit_rows(count: int) -> Spec:
    strikes = np.linspace(80, 120, count).round(4)
    spread, forward = 0.27, 100 * np.exp(0.05)
    upper = np.log(forward / strikes) / spread + spread / 2
    quotes = forward * ndtr(upper) - strikes * ndtr(upper - spread)
    data = {"payoff.strike": strikes.tolist(), "value": quotes.round(5).tolist()}
    return CALL | {"fit": {"vary": ["sde.sigma"], "data": data}}


def _exercise_dates(count: int) -> Spec:
    put = pays("vanilla", strike=40, side="put", discount_rate=0.06, exercise=count)
    return {"sde": gbm(36, 0.06, 0.2), "payoff": put}


_SIZES: dict[str, tuple[str, int, Callable[[int], Spec]]] = {
    "sweep points": ("sweep", 250, _strikes),
    "derivatives": ("greeks", 10, derivatives),
    "components": ("estimate", 30, lambda n: CALL | {"sde": gbm(100, 0.05, 0.2, dimension=n)}),
    "dates": ("estimate", 250, lambda n: CALL | {"payoff": pays("asian", strike=100, dates=n)}),
    "times": ("estimate", 100, lambda n: CALL | {"payoff": mean_of("x/100") | {"times": n}}),
    "outputs": ("estimate", 20, _outputs),
    "table rows": ("estimate", 2000, _table),
    "kinds of jump": ("estimate", 10, _jumps),
    "events on a path": ("estimate", 10_000, _events),
    "labels": ("estimate", 10, _labels),
    "outputs of a sampler": ("estimate", 200, _sampler_outputs),
    "rows of a fit": ("fit", 100, _fit_rows),
    "dates of exercise": ("estimate", 50, _exercise_dates),
}


def _run(command: str, spec: Spec, folder: str, *options: str) -> Finished:
    path = Path(folder, "spec.json")
    path.write_text(json.dumps(spec | {"estimate": {"eps": 0.02}}))
    if "sampler" in spec:
        Path(folder, "own.py").write_text(_SAMPLER)
        options += "--plugin", str(Path(folder, "own.py"))
    return run_mlmc(command, str(path), "--no-plot", "--workers", "1", "--out", folder, *options)


def _line(what: str, small: Finished, large: Finished) -> Line:
    measured = (
        f"{small.seconds:.1f} and {large.seconds:.1f} s; "
        f"{small.megabytes:.0f} and {large.megabytes:.0f} MB"
    )
    met = large.seconds <= 12 * small.seconds and large.megabytes < 500
    return Line(what, measured, "≤ 12× the time, < 500 MB", met)


def growth() -> Iterator[Line]:
    for what, (command, size, spec_of) in _SIZES.items():
        runs = []
        for spec in map(spec_of, (size, 10 * size)):
            with tempfile.TemporaryDirectory() as folder:
                run = _run(command, spec, folder)
                runs.append(
                    _run(command, spec, folder, "--fresh") if "Compil" in run.stderr else run
                )
                if command == "sweep":  # it leaves a store for each point
                    runs.append(_run("estimate", CALL, folder))
        if command == "sweep":
            yield _line(f"{size:,} and {10 * size:,} stored runs beside one more", *runs[1::2])
            runs = runs[::2]
        yield _line(f"{size:,} and {10 * size:,} {what}", *runs)


def _units(count: int, coupling: str) -> Spec:
    sde = {
        "model": "custom",
        "state": {f"u[1..{count}]": f"0.3 + 0.5*sin(2*pi*i/{count})"},
        "ends": {"u": "wrap"},
        "drift": {"u[i]": f"u[i] - u[i]^3 + 0.5*({coupling})"},
        "diffusion": {"u[i]": 0.4},
    }
    return {"sde": sde, "horizon": 0.7, "payoff": mean_of("mean(u^2)")}


def arrays() -> Iterator[Line]:
    """Each first run compiles its own kernels, but not the runtime that all of them share."""
    couplings = {"A ring": "u[i - 1] - 2*u[i] + u[i + 1]", "A mean field": "mean(u) - u[i]"}
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "spec.json")

        def first_run(count: int, coupling: str) -> Finished:
            spec.write_text(json.dumps(_units(count, coupling)))
            options = "--eps", "0.01", "--no-plot", "--workers", "1", "--out", folder
            command = "-m", "mlmc_cli", "estimate", str(spec), *options
            return run_python(*command, cache=Path(folder, "cache"))

        first_run(3, "0")
        for name, coupling in couplings.items():
            small, large = first_run(10, coupling), first_run(1000, coupling)
            times = large.seconds / small.seconds
            yield Line(
                f"{name} of 1,000 units, first run",
                f"{times:.1f}× that of 10 ({large.seconds:.1f} against {small.seconds:.1f} s); "
                f"{large.megabytes:.0f} MB",
                "≤ 10×, < 500 MB",
                times <= 10 and large.megabytes < 500,
            )
            jobs = {n: levels_job(_units(n, coupling), "numba", [2]) for n in (100, 1000)}
            few, many = nanoseconds(jobs, rounds=3).values()
            measured = f"{many / few:.1f}× that of 100 ({many:.0f} against {few:.0f} ns)"
            yield Line(f"{name} of 1,000 units, a step", measured, "≤ 12×", many <= 12 * few)


GROUPS = growth, arrays
