"""Time per step on one core, against the NumPy loop and the bare generator."""

from collections.abc import Iterator

from benchmarks.timing import Line, generator_job, levels_job, nanoseconds, numpy_loop
from validation.problems.papers import GBM, KNOWN, Spec, gbm_digital, problem

_WRITTEN_OUT: dict[str, Spec] = {
    "gbm digital": {"state": {"y": 1}, "drift": {"y": "0.05*y"}, "diffusion": {"y": "0.2*y"}},
    "clark-cameron min": {"state": {"u": 0, "w": 0}, "diffusion": {"u": 1, "w": "u"}},
}


def _faster(job: str, slow: float, fast: float, than: str, least: float) -> Line:
    measured = f"{slow / fast:.1f}× {than} ({fast:.2f} against {slow:.1f} ns)"
    return Line(job, measured, f"≥ {least}×", slow / fast >= least)


def _within(job: str, time: float, limit: float, of: str, most: float) -> Line:
    measured = f"{time / limit:.2f}× the time of {of} ({time:.2f} against {limit:.2f} ns)"
    return Line(job, measured, f"≤ {most}×", time / limit <= most)


def gbm() -> Iterator[Line]:
    for scheme in "euler", "milstein":
        for estimator in "plain", "branching":
            spec = gbm_digital(1) | {"scheme": scheme, "estimator": estimator}
            jobs = {name: levels_job(spec, name, range(11)) for name in ("numba", "numpy")}
            slow = nanoseconds({"numpy": jobs.pop("numpy"), "loop": numpy_loop}, rounds=2)
            parts = {"first": jobs["numba"][:1], "coarse": jobs["numba"][:9]}
            times = nanoseconds(jobs | parts | {"loop": numpy_loop})
            job = f"GBM, {scheme}, {estimator}"
            yield _faster(
                f"{job}, levels 0 to 10", times["loop"], times["numba"], "the NumPy loop", 12
            )
            yield _within(
                f"{job}, numpy backend", slow["numpy"], slow["loop"], "the NumPy loop", 1.5
            )
            if (scheme, estimator) == ("euler", "branching"):
                yield _faster(
                    f"{job}, levels 0 to 8", times["loop"], times["coarse"], "the NumPy loop", 8
                )
            if estimator == "plain":
                yield _faster(
                    f"GBM, {scheme}, level 0 alone",
                    times["loop"],
                    times["first"],
                    "the NumPy loop",
                    8,
                )


def against_generator() -> Iterator[Line]:
    bare, loop = nanoseconds({"bare": generator_job(), "loop": numpy_loop}).values()
    yield _faster("The bare generator, per normal", loop, bare, "the NumPy loop", 0)._replace(
        target=""
    )
    for job, name, levels, most in (
        ("Clark–Cameron, antithetic, branching, levels 0 to 10", "clark-cameron min", 11, 1.7),
        ("Cube exit time, splitting, levels 0 to 5", "cube 3", 6, 2.5),
    ):
        ours = levels_job(KNOWN[name].spec, "numba", range(levels), "work")
        times = nanoseconds({"ours": ours, "bare": generator_job()})
        yield _within(job, times["ours"], times["bare"], "the bare generator", most)


def against_numpy_backend() -> Iterator[Line]:
    hundred = problem(GBM | {"dimension": 100, "correlation": 0.3}, "digital", set="mean(x) > 1")
    # The conditional digital draws nothing on level 0, so there is nothing to time there.
    cases = [
        (f"Five assets, {kind}", KNOWN[f"basket {kind}"].spec, range(kind == "digital", 7), 8)
        for kind in ("call", "asian", "lookback", "barrier", "digital")
    ]
    cases.append(("Cube exit time, splitting", KNOWN["cube 3"].spec, range(5), 5))
    cases.append(("100 assets, digital", hundred, range(1, 5), 4))
    for job, spec, levels, least in cases:
        jobs = {name: levels_job(spec, name, levels) for name in ("numba", "numpy")}
        times = nanoseconds(jobs, rounds=3)
        job += f", levels {levels[0]:d} to {levels[-1]}"
        yield _faster(job, times["numpy"], times["numba"], "the numpy backend", least)


def custom_models() -> Iterator[Line]:
    for name, sde in _WRITTEN_OUT.items():
        spec = KNOWN[name].spec | {"estimator": "branching"}
        written = spec | {"sde": {"model": "custom", **sde}}
        jobs = {"built in": levels_job(spec, "numba", range(7))}
        times = nanoseconds(jobs | {"custom": levels_job(written, "numba", range(7))})
        yield _within(
            f"Written as custom: {name}",
            times["custom"],
            times["built in"],
            "the built-in model",
            1.1,
        )


GROUPS = gbm, against_generator, against_numpy_backend, custom_models
