"""Timing side by side, and the two yardsticks."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from itertools import chain, zip_longest
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.spec.schema import Spec as CheckedSpec
from validation.problems.papers import Spec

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


def nanoseconds(jobs: Mapping[Key, Job | list[Job]], rounds: int = 5) -> dict[Key, float]:
    """Time per unit. Jobs take turns, and each short piece of a job counts with its best time."""
    pieces = {key: job if isinstance(job, list) else [job] for key, job in jobs.items()}
    best: dict[Job, tuple[float, float]] = {}
    for _ in range(rounds + 1):  # the first round compiles
        for piece in chain.from_iterable(zip_longest(*pieces.values())):
            if piece:
                started = time.perf_counter()
                units = piece()
                now = time.perf_counter() - started, units
                best[piece] = min(best.get(piece, now), now)
    totals = {key: np.sum([best[piece] for piece in own], axis=0) for key, own in pieces.items()}
    return {key: seconds / units * 1e9 for key, (seconds, units) in totals.items()}


def levels_job(spec: Spec, backend: str, levels: Iterable[int], unit: str = "steps") -> list[Job]:
    """A chunk of the usual size on each level, with its payoffs and moments, on one core."""
    case = Case.of(CheckedSpec.model_validate(spec))
    loaded = load_backend(backend, lambda _: None)
    chunks = []
    for level in levels:
        effort = case.sample(Chunk("", level, 0, 128), loaded).cost_per_sample.effort
        count = max(2 ** int(math.log2(loaded.chunk_work / effort)), loaded.narrowest)
        chunks.append(Chunk("", level, 0, count))
    return [lambda chunk=chunk: getattr(case.sample(chunk, loaded).cost, unit) for chunk in chunks]


def generator_job() -> Job:
    """The compiled normal generator with nothing else to do."""
    backend, stage = load_backend("numba", lambda _: None), Stage("normals")
    for _ in range(4):
        stage.normal()
    route = backend.route(Plan([Leg(stage, repeats=256)], []))
    stream = backend.stream(np.random.SeedSequence(0), precise=False)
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


def best_seconds(call: Callable[[], object], rounds: int = 4) -> float:
    """The shortest of some calls, after one that warms up. A long call gets fewer turns."""
    times: list[float] = []
    while len(times) <= rounds and (len(times) < 2 or sum(times[1:]) < 3):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times[1:])
