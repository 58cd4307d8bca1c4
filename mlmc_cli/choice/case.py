"""A stochastic differential equation with its payoff and its method, as a hierarchy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.analysis.faithful_step import MOST_STEPS
from mlmc_cli.analysis.requirements import faithful_steps, resolved_time, seen_tail
from mlmc_cli.choice.choosing import choose
from mlmc_cli.choice.descriptions import as_spec, in_words
from mlmc_cli.choice.kernels import Kernels
from mlmc_cli.choice.method import Method
from mlmc_cli.derivatives.stencil import Derivative, narrower_bump
from mlmc_cli.driver.hierarchy import Chunk, Rates, Requirement
from mlmc_cli.driver.moments import Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.problems.plugins import source_digest
from mlmc_cli.problems.problem import Problem
from mlmc_cli.rows import Row
from mlmc_cli.sampling.chunks import ChunkSize
from mlmc_cli.sampling.hierarchy import S, S_co, Stated
from mlmc_cli.statement.likely_mistakes import likely_mistakes
from mlmc_cli.statement.schema import Statement

_MOST_FIRST_STEPS = 1 << 14  # on level 0: paths that still overflow show an explosion


@dataclass(frozen=True, eq=False)
class Case(Stated[S_co]):
    """Level l simulates the equation with steps of h0/refinement^l. Make one with `Case.of`."""

    builder = "mlmc_cli.choice.case:Case.described"

    spec: S_co
    problem: Problem
    method: Method
    endings: int = 0  # if not 0, the levels are those of the tau sweep

    @staticmethod
    def of(spec: S) -> "Case[S]":
        problem = spec.problem()
        derivative = Derivative(spec, problem) if spec.derivative else None
        case = Case(spec, problem, choose(Analysis(problem), spec, derivative, shortcuts=False))
        _ = case.method.stencil  # so that a number which cannot move is refused at once
        return case

    @staticmethod
    def described(description: Mapping[str, Any], seed: int) -> "Case[Statement]":
        """The case that has this description."""
        entries: dict[str, Any] = {**description, "seed": seed}
        sharing, endings = entries.pop("sharing", ()), entries.pop("endings", 0)
        case = Case.of(Statement.model_validate(entries))
        return replace(case.shared_by(sharing), endings=endings)

    def shared_by(self, keys: Sequence[str]) -> Self:
        """The case whose outputs are the first derivatives by these keys, by this one's method."""
        sharing = tuple(Derivative(self.spec.by([key]), self.problem) for key in keys)
        return self.with_method(sharing=sharing)

    def with_method(self, **changes: Any) -> Self:
        return replace(self, method=replace(self.method, **changes))

    @cached_property
    def fastest(self) -> Self:
        method = choose(self.method.analysis, self.spec, self.method.derivative, shortcuts=True)
        case = replace(self, method=method)
        return self if case.description == self.description else case

    # The levels.

    @cached_property
    def _kernels(self) -> Kernels:
        return Kernels(self.method, self.spec.seed, self.endings)

    def h(self, level: int) -> float:
        return self.method.setup.h(level)

    def effort(self, level: int) -> float | None:
        cost = self._kernels.simulation(level).cost
        return cost.effort if cost else None

    def prepare(self, chunk: Chunk, backend: Backend) -> object:
        return self._kernels.sampler(chunk, backend)

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        return self._kernels.sample(chunk, backend)

    def chunk_size(self, backend: Backend) -> ChunkSize:
        # Where paths differ in length, each lane gets several, so that few wait for the longest.
        uneven = self._kernels.simulation(0).cost is None or self.problem.functional.stopping
        return ChunkSize(backend.chunk_work, backend.narrowest * (8 if uneven else 1))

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
        return self.method.exact

    @property
    def sobol(self) -> bool:
        return self.method.sobol

    @property
    def bounds(self) -> tuple[float, float]:
        return self.method.bounds

    @property
    def deterministic(self) -> bool:
        return self.problem.sde.deterministic

    # What a run must see, and where it may start again.

    @property
    def pilot_level(self) -> int:
        level = super().pilot_level
        if self.deterministic and not self.exact:  # one sample settles such a level
            while self.method.setup.steps(level) < MOST_STEPS:
                level += 1
        return level

    @cached_property
    def _required_levels(self) -> list[Requirement]:
        analysis, setup = self.method.analysis, self.method.setup
        in_time = None if self.exact else resolved_time(analysis, setup)
        return [each for each in (in_time, faithful_steps(analysis, setup)) if each]

    def requirements(self, eps: float) -> Sequence[Requirement]:
        unit = self.method.derivative.unit if self.method.derivative else 1
        tail = seen_tail(self.method.analysis, eps * unit)
        return [tail, *self._required_levels] if tail else self._required_levels

    def unseen_size(self, few_events: bool) -> float:
        if few_events and not self.method.derivative:
            return max(abs(self.method.jump), self.method.analysis.spike)
        return self.method.jump

    def refined(self, level: int) -> Self | None:
        free = self.spec.levels.h0 is None and not self.exact
        if not free or (self.method.analysis.plainly_stable and not self._required_levels):
            return None
        return replace(self, method=self.method.from_level(level))

    def after_overflow(self, first: Self, in_pilot: bool) -> Self | None:
        setup, at_first = self.method.setup, first.method.setup.first_steps
        if setup.first_steps >= max(0 if setup.span else _MOST_FIRST_STEPS, 64 * at_first):
            return None
        return self.refined(2 if in_pilot and setup.refinement == 2 else 1)

    def with_less_residual(self, factor: float) -> Self | None:
        stencil = self.method.stencil
        return self.with_method(bump=narrower_bump(stencil.bump, factor)) if stencil else None

    # Words and records.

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
        return as_spec(self.spec, self.method) | ({"endings": self.endings} if self.endings else {})

    @property
    def foreign_code(self) -> list[str]:
        entries = self.spec.sde, self.spec.payoff, self.method.setup.scheme, self.method.estimator
        return [source_digest(entry)[:16] for entry in entries]

    @property
    def method_names(self) -> Row:
        method = self.method
        names = {"scheme": method.setup.scheme.name, "estimator": method.estimator.name}
        if method.derivative:
            names["differentiation"] = "pathwise" if method.pathwise else "differences"
        return names

    @property
    def outputs(self) -> Sequence[Row]:
        return self.problem.functional.output_names


AnyCase = Case[Statement]
