"""What the methods buy, in work and in the time of whole warm calls."""

import time
from collections.abc import Iterator

import numpy as np

import mlmc_cli
from benchmarks.timing import Job, Line, levels_job, nanoseconds
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.hierarchies.sde.case import AnyCase, Case
from mlmc_cli.spec.schema import Spec as CheckedSpec
from validation.problems import PROBLEMS
from validation.problems.contracts import LOCAL
from validation.problems.papers import ASSET, CEV_CALL, KNOWN, Spec, option


def _work(spec: Spec, eps: float, sampling: str) -> float:
    specs = (spec | {"sampling": sampling, "seed": seed} for seed in range(3))
    return float(np.mean([mlmc_cli.load(each).estimate(eps).table["work"][0] for each in specs]))


def sobol_work() -> Iterator[Line]:
    for job, spec, eps in (
        ("CEV call", CEV_CALL, 1e-3),
        ("Local-volatility barrier", option(LOCAL, "barrier", strike=100, barrier=85), 1e-3),
        ("Five assets, Asian call", KNOWN["basket asian"].spec, 2e-3),
    ):
        gain = _work(spec, eps, "random") / _work(spec, eps, "auto")
        yield Line(
            f"{job}, to {eps:g}",
            f"{gain:.0f}× less work than `sampling: random`",
            "≥ 15×",
            gain >= 15,
        )


def _seconds(spec: Spec) -> float:
    started = time.perf_counter()
    mlmc_cli.load(spec, workers=1).estimate()
    return time.perf_counter() - started


def sobol_time() -> Iterator[Line]:
    """On the problems where the points have the least to offer."""
    ratios = {}
    for name, (group, spec, _) in PROBLEMS.items():
        if (
            group in ("equations", "specs/equations", "contracts")
            and "domain" not in spec["payoff"]
        ):
            times = [
                [_seconds(spec | {"sampling": each, "seed": seed}) for each in ("auto", "random")]
                for seed in range(4)
            ]
            auto, random = np.sum(times[1:], axis=0)
            ratios[name] = auto / random
    slow = ", ".join(f"{name} {ratio:.1f}×" for name, ratio in ratios.items() if ratio > 1.3)
    measured = (
        f"{np.median([*ratios.values()]):.2f}× the time of `random` in the median, and "
        f"{max(ratios.values()):.2f}× at most"
    )
    yield Line(
        f"`auto` on {len(ratios)} calibration problems",
        measured + f" ({slow})" * bool(slow),
        "≤ 1.3×",
        not slow,
    )


def path_payoffs() -> Iterator[Line]:
    for kind, entries, value in (
        ("asian", {"strike": 100}, "max(integral(x) - 100, 0)"),
        ("lookback", {}, "x - lowest(x)"),
    ):
        specs = option(ASSET, kind, **entries), option(ASSET, "path", value=value)
        own, written = nanoseconds(
            {n: levels_job(spec, "numba", range(7)) for n, spec in enumerate(specs)}
        ).values()
        yield Line(
            f"The {kind} payoff written as `path`",
            f"{written / own:.2f}× the time of the built-in one",
            "≤ 1.2×",
            written <= 1.2 * own,
        )


def greeks() -> Iterator[Line]:
    spec = {key: PROBLEMS["heston delta"].spec[key] for key in ("sde", "payoff")} | {
        "scheme": "exact_variance"
    }
    keys = ["horizon", *(f"sde.{key}" for key in spec["sde"] if key != "model")]
    price = Case.of(CheckedSpec.model_validate(spec))
    alone = [Case.of(price.spec.by([key])) for key in keys]
    backend = load_backend("numba", lambda _: None)

    def job(*cases: AnyCase) -> list[Job]:
        chunks = [Chunk("", level, 0, 1 << 16) for level in range(4)]
        return [
            lambda case=case, chunk=chunk: case.sample(chunk, backend).count / len(cases)
            for case in cases
            for chunk in chunks
        ]

    one, shared, apart = nanoseconds(
        {"price": job(price), "shared": job(alone[0].shared_by(keys)), "apart": job(*alone)}
    ).values()
    yield Line(
        f"All {len(keys)} first derivatives of a Heston call, equal samples on levels 0 to 3",
        f"{shared / one:.1f}× the time of its price on shared paths, and {apart / one:.0f}× apart",
        "≤ 4×",
        shared <= 4 * one,
    )


GROUPS = sobol_work, sobol_time, path_payoffs, greeks
