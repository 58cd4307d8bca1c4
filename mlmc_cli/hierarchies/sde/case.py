"""A stochastic differential equation with its payoff and its method, as a hierarchy."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from pydantic import TypeAdapter

from mlmc_cli.driver.chunks import POINTS, Chunk, ChunkSize, cut, next_rung
from mlmc_cli.driver.hierarchy import Advice, Checks, Finding, Ladder, Pilot, Rates, Restarts
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.telescoping import broken_levels
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.sobol import SobolBackend, SobolStream
from mlmc_cli.engine.symbolic import TIME
from mlmc_cli.hierarchies.sde.analysis.analysis import (
    Analysis,
    faithful_steps,
    resolved_time,
    seen_tail,
)
from mlmc_cli.hierarchies.sde.analysis.damping.steps import resolved_modes
from mlmc_cli.hierarchies.sde.analysis.failure import explain_failure
from mlmc_cli.hierarchies.sde.analysis.faithful_step import MOST_STEPS
from mlmc_cli.hierarchies.sde.auto import choose
from mlmc_cli.hierarchies.sde.checks import CaseChecks
from mlmc_cli.hierarchies.sde.descriptions import as_spec, in_words
from mlmc_cli.hierarchies.sde.likely_mistakes import likely_mistakes
from mlmc_cli.hierarchies.sde.method import Method
from mlmc_cli.hierarchies.sde.probe import RareOutcome, Unmet, ruled_out, seen_outcomes
from mlmc_cli.hierarchies.sde.restarts import CaseRestarts, UncoupledRestarts
from mlmc_cli.hierarchies.stated import Reasons, S, S_co, Stated
from mlmc_cli.hierarchies.statement import Statement, kind_and_level
from mlmc_cli.methods.scheme import Accuracy
from mlmc_cli.methods.simulation import Sampler, Simulation
from mlmc_cli.problems.plugins import source_digest
from mlmc_cli.problems.problem import Problem
from mlmc_cli.rows import Row
from mlmc_cli.transforms.base import Transform
from mlmc_cli.transforms.exercise.rule import Rule
from mlmc_cli.transforms.importance.shifts import Shifts
from mlmc_cli.transforms.statistics.linearised import Statistics, Trial

# Normals of 32 bits bias a mean by about 1e-7 standard deviations, and miss events rarer than
# 1e-10. This many samples cannot see either, so only a run that needs more pays for 64 bits.
_PRECISE_FROM = 1 << 30
# The correction of a longer path comes from detail that Sobol points leave to chance. They then
# gain nothing, and take a third more time.
_MOST_STEPS_FOR_POINTS = 32
_SHORTENED = (
    "A step failed on the first grids, as it does where Newton's method does not converge. The run "
    "started again with shorter steps, and none of its samples has failed since."
)
_MEND_THE_PLUGIN = (
    "A plugin must give a coarse step the law that the same step has on the level below. If a "
    "scheme's noise is not normal, it needs a `coarsened` of its own."
)


@dataclass(frozen=True, eq=False)
class Case(Stated[S_co]):
    """Level l simulates the equation with steps of h0/refinement^l. Make one with `Case.of`."""

    builder = "mlmc_cli.hierarchies.sde.case:Case.described"

    spec: S_co
    problem: Problem  # as it was stated; the method's own may be recast
    method: Method
    rare_outcomes: tuple[RareOutcome, ...] = ()  # that the audit's probe has found
    unmet: Unmet | None = None  # a large outcome that it could not rule out
    has_failed: bool = False  # whether longer steps gave a sample that was not finite

    @staticmethod
    def of(spec: S, analysis: Analysis | None = None, fastest: bool = False) -> "Case[S]":
        analysis = analysis or Analysis(spec.problem())
        method = choose(analysis, spec, shortcuts=fastest)
        method.analysis.check()
        asked = Statistics(tuple(Trial(*kind_and_level(name), [0]) for name in spec.statistics))
        if analysis.problem.functional.exercise:
            method.adding(Statistics(()))  # which refuses a second derivative
        replace(method, derivative=None).adding(asked)  # so that these are refused at once,
        _ = method.stencil  # and a number that cannot move too
        return Case(spec, analysis.problem, method)

    @staticmethod
    def described(description: Mapping[str, Any], seed: int) -> "Case[Statement]":
        """The case that has this description and variant."""
        entries: dict[str, Any] = {**description, "seed": seed}
        variant = entries.pop("variant", {})
        case = Case.of(Statement.model_validate(entries)).shared_by(variant.get("shared_with", ()))
        bump = case.method.bump._replace(less_pathwise="less_pathwise" in variant)
        kinds = {kind.__name__: kind for kind in Transform.__subclasses__()}
        added = variant.get("added", {}).items()
        transforms = tuple(TypeAdapter(kinds[name]).validate_python(each) for name, each in added)
        rule = TypeAdapter(Rule).validate_python(variant["rule"]) if "rule" in variant else None
        case = case.with_method(bump=bump, added=transforms, rule=rule)
        return case.uncoupled(case.method) if "uncoupled" in variant else case

    # Related cases.

    @property
    def _stated_analysis(self) -> Analysis:
        is_recast = self.method.setup.problem is not self.problem
        return Analysis(self.problem) if is_recast else self.method.analysis

    @cached_property
    def fastest(self) -> Self:
        if self.method.with_shortcuts:
            return self
        case = replace(self, method=choose(self._stated_analysis, self.spec, shortcuts=True))
        return self if case.description == self.description else case

    def by(self, keys: list[str]) -> "Case[S_co]":
        """The fastest case of the derivative by these numbers, or with none the value's."""
        if (key := ("by", *keys)) not in self._built:
            case = Case.of(self.spec.by(keys), self._stated_analysis, fastest=True)
            self._built[key] = case.with_method(rule=self.method.rule) if self.method.rule else case
        return self._built[key]

    def restated(self, spec: Any, fastest: bool = False) -> Self:
        return cast(Self, Case.of(spec, fastest=fastest))

    def with_same_method(self, spec: Any) -> Self:
        method, setup, analysis = self.method, self.method.setup, Analysis(spec.problem())
        h0 = (setup.span or analysis.problem.horizon) / setup.first_steps
        named = {
            "scheme": setup.scheme,
            "estimator": method.estimator,
            "sampling": "sobol" if method.sobol else "random",
            "levels": spec.levels.model_copy(update={"h0": h0, "refinement": setup.refinement}),
            "bump": method.stencil.bump if method.stencil and not method.pathwise else None,
        }
        case = Case.of(spec.model_copy(update=named), analysis)
        case = case.with_method(added=method.added, rule=method.rule)
        return type(self)(case.spec, case.problem, case.method)

    def shared_by(self, keys: Sequence[str]) -> Self:
        """The case whose outputs are the first derivatives by these keys, by this one's method."""
        own = self.method.derivative
        shared = tuple(replace(own, spec=self.spec.by([key])) for key in keys) if own else ()
        return self.with_method(bump=self.method.bump._replace(shared_with=shared))

    def with_method(self, **changes: Any) -> Self:
        return replace(self, method=replace(self.method, **changes))

    def adding(self, transform: Transform) -> Self:
        return replace(self, method=self.method.adding(transform))

    def uncoupled(self, method: Method) -> "Case[S_co]":
        return Uncoupled(self.spec, self.problem, method, self.rare_outcomes, self.unmet)

    @property
    def afresh(self) -> Self:
        return replace(self.with_method(added=()), rare_outcomes=(), unmet=None)

    # The levels.

    @property
    def rates(self) -> Rates:
        return self.method.rates

    @cached_property
    def ladder(self) -> Ladder:
        setup, finest = self.method.setup, Pilot().finest
        while self.deterministic and setup.steps(setup.base + finest) < MOST_STEPS:
            finest += 1  # one sample settles such a level
        return Ladder(
            setup.refinement,
            setup.base,
            self.method.exact,
            sobol=self.method.sobol,
            pilot=Pilot(finest),
            limits=self.limits,
        )

    def h(self, level: int) -> float:
        return self.method.setup.h(level)

    @cached_property
    def _built(self) -> dict[Any, Any]:
        """Simulations, samplers and the cases of derivatives, each made when first needed."""
        return {}

    def simulation(self, level: int) -> Simulation:
        if level not in self._built:
            self._built[level] = self.method.simulation(level)
        return self._built[level]

    def effort(self, level: int) -> float | None:
        cost = self.simulation(level).cost
        return cost.effort if cost else None

    def _takes_points(self, chunk: Chunk) -> bool:
        setup = self.method.setup
        gains = chunk.level <= setup.base or setup.steps(chunk.level) <= _MOST_STEPS_FOR_POINTS
        return self.method.sobol and (gains or chunk.purpose == POINTS)

    def prepare(self, chunk: Chunk, backend: Backend) -> Sampler:
        key = backend.name, chunk.level, self._takes_points(chunk)
        if key not in self._built:
            own = cast(Backend, SobolBackend(backend)) if key[-1] else backend
            self._built[key] = self.simulation(chunk.level).sampler(own)
        return self._built[key]

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        stream = backend.stream(chunk.seed(self.spec.seed), precise=chunk.start >= _PRECISE_FROM)
        if self._takes_points(chunk):
            scrambling = chunk._replace(start=-1).words(self.spec.seed)
            stream = SobolStream(stream, scrambling, chunk.start)
        return self.prepare(chunk, backend)(stream, chunk.count)

    def outcomes(self, level: int, count: int, backend: Backend) -> tuple[Array, float]:
        stream = backend.stream(Chunk("outcomes", level, 0, count).seed(self.spec.seed), False)
        with np.errstate(all="ignore"):
            rows, cost = self.simulation(level).samples(backend)(stream, count)
        return rows["fine"], cost.effort

    def chunks(self, whole: Chunk, effort: float, backend: Backend) -> Iterable[Chunk]:
        # Where paths differ in length, each lane gets several, so that few wait for the longest.
        # A derivative runs some of a chunk's samples apart from the others, and so needs more.
        uneven = not self.method.estimator.has_fixed_plan(self.method.setup)
        per_lane = (32 if self.method.derivative else 8) if uneven else 1
        size = ChunkSize(backend.chunk_work, backend.narrowest * per_lane)
        return cut(whole, effort, size)

    def rung_after(self, count: int, effort: float) -> int:
        return next_rung(count, effort)

    # What a run must see, where it may start again, and what the audit may ask.

    @cached_property
    def needed_levels(self) -> list[Finding]:
        analysis, setup = self.method.analysis, self.method.setup
        in_time = None if self.method.exact else resolved_time(analysis, setup)
        return [each for each in (in_time, faithful_steps(analysis, setup)) if each]

    def findings(self, eps: float, tallies: Sequence[Tally]) -> list[Finding]:
        method = self.method
        of_the_value = eps * (method.derivative.unit if method.derivative else 1)
        tail = seen_tail(method.analysis, of_the_value)
        found = [tail] if tail else []
        for transform in method.transforms:
            found = transform.findings(found, eps, tallies)
        if not all(
            each.built_in() for each in (method.setup.scheme, method.estimator, self.spec.payoff)
        ):
            found = [*found, *broken_levels(tallies, _MEND_THE_PLUGIN)]
        probed = seen_outcomes(self.rare_outcomes, eps, 1 if self.ladder.exact else 2)
        damped = resolved_modes(method.analysis, method.setup, of_the_value)
        others = filter(None, [probed, ruled_out(self.unmet, eps), damped])
        return [*found, *others, *self.needed_levels]

    def unseen_size(self, few_events: bool) -> float | Array:
        return self.method.unseen_sizes(with_spikes=few_events)

    @property
    def restarts(self) -> Restarts:
        return CaseRestarts(self)

    @cached_property
    def checks(self) -> Checks:
        return CaseChecks(self)

    @cached_property
    def advice(self) -> Advice:
        method, stiff = self.method, self._stiff_advice

        def on_failure() -> str:
            cause = explain_failure(self._stated_analysis)
            return " ".join(filter(None, [method.setup.scheme.on_failure, cause, stiff]))

        return Advice(
            on_failure,
            stiff or ("Raise levels.h0." if self.spec.levels.h0 else "Shorten the horizon."),
            lambda level, most: stiff or method.estimator.cheaper(method.setup, level, most),
        )

    @property
    def _stiff_advice(self) -> str:
        advice = self.method.analysis.stiff_advice
        return advice if advice and not self.fastest.method.exact else ""

    @property
    def notices(self) -> list[str]:
        sde = self.problem.sde
        may_follow = len(sde.state) > 1 or any(drift.has(TIME) for drift in sde.drifts.values())
        return [self._stiff_advice] if may_follow and self._stiff_advice else []

    # How it is stored and reported.

    @property
    def description(self) -> dict[str, Any]:
        return as_spec(self.spec, self.method)

    @property
    def variant(self) -> dict[str, Any]:
        bump = self.method.bump
        found = {
            "shared_with": [key for each in bump.shared_with for key in each.spec.derivative or ()],
            "less_pathwise": bump.less_pathwise,
            "added": {type(each).__name__: vars(each) for each in self.method.added},
            "rule": self.method.rule and self.method.rule.as_entries(),
            "uncoupled": isinstance(self, Uncoupled),
        }
        found = {key: entry for key, entry in found.items() if entry}
        return {"variant": json.loads(json.dumps(found))} if found else {}

    @property
    def foreign_code(self) -> list[str]:
        entries = self.spec.sde, self.spec.payoff, self.method.setup.scheme, self.method.estimator
        return [source_digest(entry)[:16] for entry in entries]

    @property
    def in_words(self) -> str:
        return in_words(self.spec, self.problem)

    @cached_property
    def warnings(self) -> list[str]:
        declared = self.method.roughness
        return [
            *likely_mistakes(self.spec, self.problem),
            *([declared.warning] if declared and declared.warning else []),
            *self.method.analysis.warnings,
            *self.notices,
            *([_SHORTENED] if self.has_failed and self.method.setup.scheme.on_failure else []),
            *self.problem.functional.warnings,
        ]

    @property
    def deterministic(self) -> bool:
        return self.problem.sde.deterministic

    @property
    def strong_order(self) -> float | None:
        """The theory is for smooth coefficients, with noise and without jumps."""
        sde = self.problem.sde
        if self.method.analysis.roughness or sde.deterministic or sde.jumps:
            return None
        return 1.0 if self.method.setup.accuracy is Accuracy.FIRST else 0.5

    @property
    def reasons(self) -> Reasons:
        return self.method.reasons

    @property
    def bounds(self) -> tuple[float, float]:
        if all(each.keeps_the_mean for each in self.method.transforms):
            return self.method.setup.problem.possible_values
        return super().bounds

    @property
    def method_names(self) -> Row:
        method = self.method
        names: Row = {"scheme": method.setup.scheme.name, "estimator": method.estimator.name}
        if method.derivative:
            names["differentiation"] = "pathwise" if method.pathwise else "differences"
        return names | {"importance": method.find(Shifts) is not None}

    @property
    def trials(self) -> Sequence[Trial]:
        statistics = self.method.find(Statistics)
        return statistics.trials if statistics else ()

    def with_trials(self, trials: Iterable[Trial]) -> Self:
        return self.adding(Statistics(tuple(trials), for_slope=bool(self.method.derivative)))

    @property
    def paid(self) -> Sequence[Row]:
        return self.problem.functional.output_names

    @property
    def is_long_run(self) -> bool:
        return self.spec.payoff.finds_its_horizon

    @property
    def known_value(self) -> float | None:
        return self.problem.known_value

    @property
    def possible_outcomes(self) -> tuple[float, float] | None:
        return None if self.method.derivative else self.problem.possible_values


class Uncoupled(Case[S_co]):
    """For paths that part, as under chaos: the fine samples of the method's level 1 are all.

    That level's corrections measure the bias, as the moments `residual`.
    """

    @cached_property
    def _coupled(self) -> Case[S_co]:
        return Case(self.spec, self.problem, self.method)

    @cached_property
    def ladder(self) -> Ladder:
        return self._coupled.ladder._replace(exact=True, noisy_residual=True)

    def h(self, level: int) -> float:
        return self._coupled.h(level + 1)

    def effort(self, level: int) -> float | None:
        return self._coupled.effort(level + 1)

    def prepare(self, chunk: Chunk, backend: Backend) -> Sampler:
        return self._coupled.prepare(chunk._replace(level=chunk.level + 1), backend)

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        tally = self._coupled.sample(chunk._replace(level=chunk.level + 1), backend)
        # The bias is the sum of all later corrections, each refinement^−alpha times the one before.
        residual = tally.moments["correction"].scaled(
            1 / (self.ladder.refinement**self.rates.alpha - 1)
        )
        fine = tally.moments["fine"]
        return Tally({"correction": fine, "fine": fine, "residual": residual}, tally.cost)

    @cached_property
    def needed_levels(self) -> list[Finding]:
        return []  # its level was chosen to meet them

    @property
    def restarts(self) -> Restarts:
        finer = replace(self._coupled, method=self.method.from_level(1))
        return UncoupledRestarts(replace(finer, rare_outcomes=self.rare_outcomes, unmet=self.unmet))

    @cached_property
    def checks(self) -> Checks:
        return Checks()


AnyCase = Case[Statement]
