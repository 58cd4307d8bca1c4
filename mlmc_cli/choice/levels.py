"""The levels of an equation and a payoff under one method, and their description."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlmc_cli.choice.descriptions import as_spec, in_words
from mlmc_cli.choice.kernels import Kernels
from mlmc_cli.choice.method import Method
from mlmc_cli.driver.hierarchy import Chunk, Rates
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.problems.plugins import source_digest
from mlmc_cli.problems.problem import Problem
from mlmc_cli.rows import Row
from mlmc_cli.sampling.chunks import ChunkSize, cut
from mlmc_cli.sampling.hierarchy import S_co, Stated
from mlmc_cli.statement.likely_mistakes import likely_mistakes


@dataclass(frozen=True, eq=False)
class SdeLevels(Stated[S_co]):
    """Level l simulates the equation with steps of h0/refinement^l. `Case` adds the rest."""

    spec: S_co
    problem: Problem
    method: Method
    endings: int = 0  # if not 0, the levels are those of the tau sweep
    alone: bool = False  # if set, the method's level 1 is the only level, as under chaos

    @cached_property
    def _kernels(self) -> Kernels:
        return Kernels(self.method, self.spec.seed, self.endings)

    def h(self, level: int) -> float:
        return self.method.setup.h(level + self.alone)

    def effort(self, level: int) -> float | None:
        cost = self._kernels.simulation(level + self.alone).cost
        return cost.effort if cost else None

    def prepare(self, chunk: Chunk, backend: Backend) -> object:
        return self._kernels.sampler(chunk._replace(level=chunk.level + self.alone), backend)

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        tally = self._kernels.sample(chunk._replace(level=chunk.level + self.alone), backend)
        if not self.alone:
            return tally
        # The bias is the sum of all later corrections, each refinement^−alpha times the one before.
        residual = tally.moments["correction"].scaled(1 / (self.refinement**self.rates.alpha - 1))
        fine = tally.moments["fine"]
        return Tally({"correction": fine, "fine": fine, "residual": residual}, tally.cost)

    @property
    def noisy_residual(self) -> bool:
        return self.alone

    def chunks(self, whole: Chunk, effort: float, backend: Backend) -> Iterable[Chunk]:
        # Where paths differ in length, each lane gets several, so that few wait for the longest.
        uneven = not self.method.estimator.has_fixed_plan(self.method.setup)
        size = ChunkSize(backend.chunk_work, backend.narrowest * (8 if uneven else 1))
        return cut(whole, effort, size)

    @property
    def rates(self) -> Rates:
        return self.method.rates

    @property
    def refinement(self) -> int:
        return self.method.setup.refinement

    @property
    def base(self) -> int:
        return self.method.setup.base

    @property
    def exact(self) -> bool:
        return self.method.exact or self.alone

    @property
    def sobol(self) -> bool:
        return self.method.sobol

    @property
    def bounds(self) -> tuple[float, float]:
        return self.method.bounds

    @property
    def deterministic(self) -> bool:
        return self.problem.sde.deterministic

    def advice(self, level: int, most_effort: float) -> str:
        return self.method.estimator.cheaper(self.method.setup, level, most_effort)

    @property
    def pilot_advice(self) -> str:
        if self.spec.levels.min:
            return "Lower levels.min."
        return "Raise levels.h0." if self.spec.levels.h0 else "Shorten the horizon."

    def explain_failure(self) -> str:
        return self.problem.explain_failure()

    @cached_property
    def warnings(self) -> list[str]:
        declared = self.method.roughness
        return [
            *likely_mistakes(self.spec, self.problem),
            *([declared.warning] if declared and declared.warning else []),
            *self.method.analysis.warnings,
            *self.problem.functional.warnings,
        ]

    @property
    def in_words(self) -> str:
        return in_words(self.spec, self.problem)

    @property
    def description(self) -> dict[str, Any]:
        return as_spec(self.spec, self.method)

    @property
    def variant(self) -> dict[str, Any]:
        sharing = [key for each in self.method.sharing for key in each.spec.derivative or ()]
        found: dict[str, Any] = {
            "sharing": sharing,
            "shifts": self.method.shifts,
            "trials": self.method.trials,
            "less_pathwise": self.method.less_pathwise,
        }
        found |= {"endings": self.endings, "alone": self.alone}
        return json.loads(json.dumps({key: entry for key, entry in found.items() if entry}))

    @property
    def foreign_code(self) -> list[str]:
        entries = self.spec.sde, self.spec.payoff, self.method.setup.scheme, self.method.estimator
        return [source_digest(entry)[:16] for entry in entries]

    @property
    def method_names(self) -> Row:
        method = self.method
        names: Row = {"scheme": method.setup.scheme.name, "estimator": method.estimator.name}
        if method.derivative:
            names["differentiation"] = "pathwise" if method.pathwise else "differences"
        return names | {"importance": bool(method.shifts)}

    @property
    def outputs(self) -> Sequence[Row]:
        names = self.problem.functional.output_names
        if not self.method.trials:
            return names
        rows = []
        for trial in self.method.trials:
            own = dict(names[trial.outputs[0]])
            time = own.pop("time", None)
            statistic = f"{trial.kind}({trial.level:.15g})" if trial.level else trial.kind
            own |= {"statistic": statistic} if "statistics" in self.spec.model_fields_set else {}
            rows.append(own if time is None or trial.earlier else own | {"time": time})
        return rows

    def outcomes(self, level: int, count: int, backend: Backend) -> tuple[Array, float]:
        """What some fine paths pay, with a row for each output, and their work."""
        block = self._kernels.simulation(level).samples(backend)
        with np.errstate(all="ignore"):
            rows, cost = block(
                backend.stream(Chunk("outcomes", level, 0, count).seed(self.spec.seed), False),
                count,
            )
        return rows["fine"], cost.effort
