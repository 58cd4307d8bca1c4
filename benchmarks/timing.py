"""Timing side by side, and the two yardsticks."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from benchmarks.problems import Spec
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.sampling.chunks import Chunk, ChunkRunner
from mlmc_cli.spec.cases import Case
from mlmc_cli.spec.schema import Spec as CheckedSpec

Key = TypeVar("Key")
Job = Callable[[], float]  # does some work, and returns how many units of it


class Line(NamedTuple):
    job: str
    measured: str
    target: str = ""
    met: bool = True


def print_table(lines: Iterable[Line]) -> None:
    print("| job | measured | target | verdict |\n| --- | --- | --- | --- |")
    for job, measured, target, met in lines:
        verdict = ("met" if met else "MISSED") if target else ""
        print(f"| {job} | {measured} | {target} | {verdict} |", flush=True)


def nanoseconds(jobs: Mapping[Key, Job], rounds: int = 5) -> dict[Key, float]:
    """The best time per unit. Jobs take turns, so that a slow moment falls on all of them."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(rounds + 1):  # the first round compiles
        for key, job in jobs.items():
            started = time.perf_counter()
            units = job()
            best[key] = min(best[key], (time.perf_counter() - started) / units * 1e9)
    return best


def levels_job(spec: Spec, backend: str, levels: Iterable[int], unit: str = "steps") -> Job:
    """A chunk of the usual size on each level, with its payoffs and moments, on one core."""
    case = Case.of(CheckedSpec.model_validate(spec))
    runner = ChunkRunner(case.method, load_backend(backend, lambda _: None), seed=0)
    chunks = []
    for level in levels:
        effort = runner.run(Chunk("", level, 0, 128)).cost_per_sample.effort
        count = max(
            2 ** int(math.log2(runner.backend.chunk_work / effort)), runner.backend.narrowest
        )
        chunks.append(Chunk("", level, 0, count))
    return lambda: sum(getattr(runner.run(chunk).cost, unit) for chunk in chunks)


def generator_job() -> Job:
    """The compiled normal generator with nothing else to do."""
    backend, stage = load_backend("numba", lambda _: None), Stage("normals")
    for _ in range(4):
        stage.normal()
    route = backend.route(Plan([Leg(stage, repeats=256)], []))
    stream = backend.stream(np.random.SeedSequence(0))
    return lambda: route.run(stream, 1 << 15).shape[1] * 1024


def numpy_loop() -> float:
    """What a careful user writes by hand: coupled Milstein paths of a call, 64 fine steps."""
    generator, paths, steps, blocks = np.random.default_rng(0), 8192, 64, 8
    h, total = 1 / steps, 0.0

    def growth(noise: Any, length: float) -> Any:
        return 1 + 0.05 * length + 0.2 * noise + 0.02 * (noise * noise - length)

    for _ in range(blocks):
        fine, coarse = np.full((2, paths), 100.0)
        for _ in range(steps // 2):
            noise = math.sqrt(h) * generator.standard_normal((2, paths))
            fine = fine * growth(noise[0], h) * growth(noise[1], h)
            coarse = coarse * growth(noise[0] + noise[1], 2 * h)
        total += np.sum(np.maximum(fine, 100) - np.maximum(coarse, 100))
    assert math.isfinite(total)
    return paths * steps * blocks
