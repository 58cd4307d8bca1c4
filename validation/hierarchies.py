"""Hierarchies with no differential equation in them, whose moments are known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Checks, Hierarchy, Rates
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.driver.source import Source


@dataclass(frozen=True)
class Synthetic(Hierarchy):
    """E[P_l] = 1 + bias(h) for h = 2^−l. A correction has noise with the probability chance(h)."""

    bias: Callable[[float], float] = lambda h: h / 2
    spread: Callable[[float], float] = lambda h: h
    chance: Callable[[float], float] = lambda h: 1.0
    rates: Rates = Rates(1, 2)  # noqa: RUF009

    @property
    def checks(self) -> Checks:
        checks = Checks()
        checks.finer_levels = True
        return checks

    def h(self, level: int) -> float:
        return 2.0**-level

    def effort(self, level: int) -> float:
        return 2.0**level

    def unseen_size(self, few_events: bool) -> float:
        return self.spread(1)

    def sample(self, chunk: Chunk, backend: Any) -> Tally:
        rng, h = np.random.default_rng(chunk.seed(0)), self.h(chunk.level)
        noise = rng.normal(size=chunk.count) * (rng.random(chunk.count) < self.chance(h))
        mean = self.bias(h) + (-self.bias(2 * h) if chunk.level else 1)
        moments = Moments.of(mean + self.spread(h) * noise[None])
        return Tally({"correction": moments, "fine": moments}, Cost(chunk.count / h))


AWKWARD = {
    "regular": Synthetic(),
    "a bias that changes sign": Synthetic(bias=lambda h: h - 16 / 3 * h * h),
    "a high kurtosis": Synthetic(
        spread=lambda h: 1, chance=lambda h: h / 2000, bias=lambda h: h / 500, rates=Rates(1, 1)
    ),
    "rates that arrive late": Synthetic(
        bias=lambda h: h / (1 + 12 * h), spread=lambda h: 2 * h / (1 + 12 * h) ** 0.5
    ),
    "a slow bias": Synthetic(
        bias=lambda h: h**0.5 / 10, spread=lambda h: h**0.5, rates=Rates(0.5, 1)
    ),
}


def errors_and_work(
    hierarchy: Hierarchy, eps: float, runs: int, audited: bool = False
) -> tuple[Any, Any]:
    """The true error over eps, and the work, of independent runs."""
    found = [
        drive(Source(hierarchy), Goal(eps), f"run {number}", audited=audited)
        for number in range(runs)
    ]
    errors = np.array([run.values[0] - 1 for run in found]) / eps
    return errors, np.array([run.assessment.spent for run in found])
