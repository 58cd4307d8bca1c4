"""What the audit may ask of an equation: finer levels, rare paths and a second opinion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import sympy

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Checks, Hierarchy, Search
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.engine.guide import Guide
from mlmc_cli.engine.kernel import MOTION, Backend
from mlmc_cli.engine.symbolic import TIME, Absolute, Condition, Extremum, parts, variables
from mlmc_cli.hierarchies.sde.analysis.narrow_features import may_hide_features
from mlmc_cli.hierarchies.sde.auto import Choice
from mlmc_cli.hierarchies.sde.bumps import (
    FIRST_BUMP,
    ODD_BUMP,
    ODD_SHRINKING,
    PATHWISE_BUMPS,
    SLIGHT_SHRINKING,
    Bump,
)
from mlmc_cli.hierarchies.sde.method import Method
from mlmc_cli.hierarchies.sde.probe import Probe
from mlmc_cli.hierarchies.sde.restarts import with_smaller_bump
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.methods.stepper import stepper_of
from mlmc_cli.problems.problem import Problem
from mlmc_cli.transforms.control import Control, best_control
from mlmc_cli.transforms.importance.search import NoiseSearch
from mlmc_cli.transforms.importance.shifts import Shifts
from mlmc_cli.transforms.statistics.linearised import Statistics

if TYPE_CHECKING:
    from mlmc_cli.hierarchies.sde.case import AnyCase

_MOST_WITNESSES = 16  # components
_SUSPECT_KURTOSIS = 25.0  # as for an event with a chance of 4%
_STEPS = 32  # on the level whose noise is searched
_FEWEST_PATHS = 2048  # that the search must be able to afford
_FOR_WEIGHTS = 1024  # paths, for those of control variates
_CONTRACTS = "asian", "barrier", "cdf", "digital", "exit_cdf", "exit_time", "lookback", "vanilla"


class CaseChecks(Checks):
    def __init__(self, case: "AnyCase") -> None:
        self._case = case
        self._is_known = case.problem.known_value is not None
        self._trusted = self._is_known or _inside_theory(case.spec, case.problem)
        self.finer_levels = not (case.method.exact or self._trusted or case.deterministic)
        self.is_a_gap = case.method.bump.less_pathwise

    @cached_property
    def may_hide_features(self) -> bool:
        method = self._case.method
        is_rough = method.roughness or method.setup.problem.sde.damped
        is_ours = method.setup.scheme.built_in() and method.estimator.built_in()
        return bool(is_rough or not is_ours or may_hide_features(self._case.problem))

    def witnesses(self, chunk: Chunk, backend: Backend) -> Array | None:
        problem = self._case.problem
        seen = set().union(
            *map(variables, [problem.functional.payout, *problem.watched_on_the_way])
        )
        numbers = [n for n, x in enumerate(problem.sde.state) if x in seen][:_MOST_WITNESSES]
        run = self._case.simulation(chunk.level).witnesses(backend, numbers)
        stream = backend.stream(chunk.seed(self._case.spec.seed), False)
        return run(stream, chunk.count) if run else None

    def second_opinion(self, cheap: bool = False) -> Hierarchy | None:
        """A pathwise derivative is set against a wide bump, and a wide bump against a smaller."""
        case, method = self._case, self._case.method
        if not method.derivative or not method.stencil or self._is_known:
            return None
        if not method.pathwise:
            order = method.derivative.order
            size = method.stencil.bump * (SLIGHT_SHRINKING if cheap else ODD_SHRINKING) ** (
                1 / order
            )
            is_too_near = self.is_a_gap and size < 4 * PATHWISE_BUMPS[order]
            return None if is_too_near else case.with_method(bump=method.bump._replace(size=size))
        if self._trusted:
            return None
        gap = case.with_method(bump=Bump(ODD_BUMP, less_pathwise=True))
        if shifts := method.find(Shifts):  # the usual gap is 0
            return gap.adding(replace(shifts, centre=[0.0] * len(shifts.centre)))
        return gap

    def overruled(self, opinion: Hierarchy, tallies: Sequence[Tally]) -> Hierarchy:
        """A pathwise derivative gives way to the usual wide bump, which needs fewer samples."""
        case, method = self._case, self._case.method
        if not method.pathwise:
            smaller = cast("AnyCase", opinion).method.bump.size
            assert smaller
            return with_smaller_bump(case, smaller, tallies)
        # An estimator that was picked to smooth the path's own derivative is not needed now.
        spec = case.spec.model_copy(update={"bump": FIRST_BUMP})
        suited = Choice(method.analysis, spec, method.derivative, shortcuts=True).method()
        is_alike = suited.setup.scheme.name == method.setup.scheme.name and not method.find(Shifts)
        estimator = suited.estimator if is_alike else method.estimator
        return case.with_method(bump=Bump(FIRST_BUMP), estimator=estimator)

    def for_rare_events(self, search: Search) -> tuple[Hierarchy | None, float]:
        case = self._case
        if case.method.find(Shifts) or self._is_known:
            return None, 0.0
        shifted, work = None, 0.0
        if case.spec.importance != "off":
            shifted, work = _with_shifts(case.method, search, case.spec.seed, self._trusted)
        controlled, more = (
            (None, 0.0) if shifted else _with_control(case.method, search, case.spec.seed)
        )
        cheaper = shifted or controlled
        if not search.thorough:
            return replace(case, method=cheaper) if cheaper else None, work + more
        probe = Probe(case.problem, case.method, search, case.spec.seed)
        # A shift has met the rare outcomes already, and a known theory has none in hiding.
        outcomes = probe.missed_outcomes(plain=not shifted and not self._trusted)
        outcomes += probe.in_a_power_tail(cheaper or case.method)
        unmet = None if work else probe.unmet  # a search of the noise has looked much further
        better = replace(case, method=cheaper or case.method, rare_outcomes=outcomes, unmet=unmet)
        return better if cheaper or outcomes or unmet else None, work + more + probe.work


def _inside_theory(spec: Statement, problem: Problem) -> bool:
    """True for a built-in model with constant numbers, under a contract on straight pieces.

    No such contract has a prize of the user's own choice, which could be both rare and large.
    """
    entries = spec.sde, spec.payoff, spec.scheme, spec.estimator
    if not all(each.built_in() for each in entries if each) or problem.sde.formulas:
        return False
    for key, written in problem.formulas.items():
        pieces = (
            Absolute | Extremum if key == "payoff.underlying" else Absolute | Condition | Extremum
        )
        nodes = parts(written.expression, sympy.Function, sympy.Pow)
        if not all(isinstance(node, pieces) for node in nodes) or written.expression.has(TIME):
            return False
    return spec.payoff.name in _CONTRACTS and not getattr(spec.payoff, "rebate", 0)


def _with_control(method: Method, search: Search, seed: int) -> tuple[Method | None, float]:
    """The method with control variates if that is better, and the work of finding weights."""
    if method.transforms or not (count := stepper_of(method.setup, 1).controls):
        return None, 0.0
    pilot = search.pilot[0]
    fine, work = pilot.moments["fine"], (count + 1) * _FOR_WEIGHTS * pilot.cost_per_sample.effort
    eps = max(search.eps, search.rtol * np.abs(fine.mean).max())
    if fine.variance.max() < 8 * _FOR_WEIGHTS * eps**2 or work > search.most_work:
        return None, 0.0

    def samples(control: Control) -> Array:
        stream = search.backend.stream(Chunk("control", 0, 0, 0).seed(seed), False)
        block = method.adding(control).simulation(0).samples(search.backend)
        return block(stream, _FOR_WEIGHTS)[0]["fine"]

    with np.errstate(all="ignore"):
        control = best_control(samples, count)
    return method.adding(control) if control else None, work


def _with_shifts(
    method: Method, search: Search, seed: int, trusted: bool
) -> tuple[Method | None, float]:
    """The method with shifted noise if that is better, and the work of any search.

    A `trusted` problem is searched only if its pilot or its law shows that rare paths matter.
    """
    setup, kurtosis = method.setup, search.pilot[0].moments["fine"].kurtosis
    # Of a distribution function the common outputs set the work, and of statistics the rare ones.
    usual = np.max(kurtosis) if method.find(Statistics) else np.nanmin([*kurtosis, np.inf])
    ordinary = usual < _SUSPECT_KURTOSIS
    if trusted and ordinary and not method.analysis.tail:
        return None, 0.0
    method, level = replace(method, estimator=method.estimator.for_rare_events()), setup.base
    while not method.exact and (setup.steps(level) < _STEPS or level < len(search.pilot) - 2):
        level += 1
    simulation = method.simulation(level)
    while (
        level > setup.base
        and simulation.cost
        and _FEWEST_PATHS * simulation.cost.effort > search.most_work
    ):
        simulation = method.simulation(level := level - 1)
    plan, cost = simulation.fixed_plan, simulation.cost
    if not plan or not cost or _FEWEST_PATHS * cost.effort > 4 * search.most_work:
        return None, 0.0
    guide = Guide(plan)
    # Other noise than the Brownian motions' and the start's has another meaning on each level.
    channels = [
        channel
        for channel, lane in guide.lanes.items()
        if lane.row < guide.normal_rows
        and (channel.role == MOTION or lane.draws == 1 or (method.exact and not setup.base))
    ]
    if not channels:
        return None, 0.0
    stream = Chunk("search", level, 0, 0).seed(seed)
    noise = NoiseSearch(simulation, channels, search.backend, stream, search.most_work)
    shifts = noise.shifts(search)
    return method.adding(shifts) if shifts else None, noise.work
