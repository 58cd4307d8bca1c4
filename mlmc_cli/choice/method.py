"""A way to compute a problem: what it promises, and its simulation of each level."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import sympy

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.derivatives.differences import Differenced
from mlmc_cli.derivatives.sharing import Shared
from mlmc_cli.derivatives.stencil import (
    FIRST_BUMP,
    ONE_SIDED_BUMP,
    PATHWISE_BUMPS,
    SMALLEST_BUMP,
    Derivative,
    Stencil,
    problem_smoothness,
)
from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import SpecError
from mlmc_cli.estimators.base import Estimator
from mlmc_cli.estimators.rates import jumps
from mlmc_cli.importance.shifts import Shifts
from mlmc_cli.paths.planned import Planned
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Known, Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.traits import Roughness
from mlmc_cli.statistics.linearised import Linearised, Trial


@dataclass(frozen=True, eq=False)
class Method:
    """A scheme and its grids, an estimator, a kind of sampling, and any derivative."""

    setup: Setup
    estimator: Estimator
    analysis: Analysis
    sobol: bool = False
    derivative: Derivative | None = None
    bump: float | None = None  # if given, the derivative is by differences with at most this bump
    less_pathwise: bool = False  # if set, a sample is that difference less the pathwise one
    sharing: tuple[Derivative, ...] = ()  # first derivatives to simulate together, an output each

    trials: tuple[Trial, ...] = ()  # if any, the outputs are the steps of these statistics
    shifts: Shifts | None = None  # of the noise, where rare paths carry the value

    @cached_property
    def rates(self) -> Rates:
        return self.rates_with(self.roughness)

    @property
    def roughness(self) -> Roughness | None:
        return self.analysis.roughness if self.setup.scheme.has_brownian_path else None

    def rates_with(self, roughness: Roughness | None) -> Rates:
        rates = self.estimator.rates(self.setup)
        if self.derivative and self.pathwise:
            rates = self.estimator.pathwise_rates(self.setup, self.derivative.order)
        if not roughness or not self.setup.scheme.has_brownian_path:
            return rates
        beta = min(rates.beta, roughness.most_beta)
        if jumps(self.setup.problem.functional):
            beta = min(beta, roughness.most_beta_for_jumps * (2 if rates.log_work else 1))
        return replace(
            rates, alpha=min(rates.alpha, roughness.most_alpha), beta=beta, kurtosis=None
        )

    def from_level(self, level: int) -> "Method":
        """The same method, with that level's grid as its coarsest."""
        setup = self.setup
        steps = setup.first_steps * math.ceil(setup.h0 / setup.h(level) - 1e-9)
        return replace(self, setup=replace(setup, first_steps=steps))

    @cached_property
    def pathwise(self) -> bool:
        """Whether samples are smooth enough for the derivative, also beside the spec's numbers."""
        if not self.derivative or self.bump:
            return False
        order, scheme = self.derivative.order, self.setup.scheme
        if self.estimator.built_in() and self.derivative.payoff_smoothness >= order:
            return True
        beside = self.derivative.nearest
        analyses = [
            self.analysis,
            *([Analysis(beside)] if _shape(beside) != _shape(self.setup.problem) else []),
        ]
        return all(
            min(
                self.estimator.smoothness(replace(self.setup, problem=each.problem)),
                problem_smoothness(each, scheme, self.derivative),
            )
            >= order
            for each in analyses
        )

    @cached_property
    def stencil(self) -> Stencil | None:
        """The widest that keeps every bumped problem valid, and of the same kind."""
        if not self.derivative:
            return None
        if self.less_pathwise:
            wide = replace(self, less_pathwise=False).stencil
            narrow = replace(self, less_pathwise=False, bump=None).stencil
            assert wide and narrow
            return wide.less(narrow)
        bump = (
            PATHWISE_BUMPS[self.derivative.order]
            if self.pathwise
            else self.bump or self._first_bump
        )
        while True:
            try:
                stencil = self.derivative.stencil(bump, wide=not self.pathwise)
                if all(map(self._suits, stencil.problems)):
                    return stencil
                reason = "The problem changes its kind there, or needs the scheme euler."
            except SpecError as error:
                reason = str(error)
            if (bump := bump / 2) < SMALLEST_BUMP:
                raise self.derivative.at_a_limit(reason)

    @property
    def _first_bump(self) -> float:
        """A bump of the horizon must not step over what varies in time."""
        assert self.derivative
        if all(place.key != "horizon" for place in self.derivative.places):
            return FIRST_BUMP
        scale, horizon = self.analysis.time_scale, self.setup.problem.horizon
        return min(FIRST_BUMP, scale.step / horizon) if scale else FIRST_BUMP

    def _suits(self, problem: Problem) -> bool:
        def kind(setup: Setup) -> tuple[object, ...]:
            own = setup.problem
            return (
                setup.base,
                setup.steps(setup.base),
                own.sde.normals_per_step,
                own.known_value is None,
                self.estimator.has_fixed_plan(setup),
                len(own.functional.warnings),
                bool(own.time_jumps),
                own.sde.begins_at_start,
            )

        scheme = self.setup.scheme
        sound = not scheme.objection(problem.sde) and not self.estimator.objection(problem, scheme)
        return sound and kind(self.setup.of_problem(problem)) == kind(self.setup)

    @cached_property
    def _setups(self) -> list[Setup]:
        if not self.stencil:
            return [self.setup]
        return [self.setup.of_problem(problem) for problem in self.stencil.problems]

    def is_exact_for(self, setup: Setup) -> bool:
        unbiased = setup.scheme.is_exact(setup.problem.sde) and self.estimator.keeps_exact(setup)
        return unbiased or setup.problem.known_value is not None

    @cached_property
    def exact(self) -> bool:
        """Whether level `setup.base` has no bias."""
        return all(map(self.is_exact_for, self._setups))

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            (-math.inf, math.inf)
            if self.derivative or self.trials
            else self.setup.problem.possible_values
        )

    def _sizes(self, sizes: Array) -> Array:
        """From the size of an outcome in each output of the payoff to that in each of ours."""
        functional = self.setup.problem.functional
        if self.derivative and functional.outputs and not self.sharing:
            # The derivative of an output that the number leaves alone is 0 on every path.
            payouts = np.arange(len(sizes)) // max(len(functional.times), 1)
            unmoved = np.isin(payouts, list(self.derivative.influence.unmoved_payouts))
            sizes = np.where(unmoved, 0.0, sizes)
        if not self.trials:
            return sizes
        return np.array([trial.unseen_size(sizes[trial.outputs[0]]) for trial in self.trials])

    @property
    def outcome_sizes(self) -> Array:
        """For each output, what a rare outcome adds to the mean, over its chance."""
        return self.in_own_units(self.analysis.outcome_sizes)

    def in_own_units(self, sizes: Array) -> Array:
        """From the sizes of outcomes of the payoff to those of our own samples."""
        return self._sizes(sizes) / (self.derivative.unit if self.derivative else 1)

    def unseen_sizes(self, with_spikes: bool) -> Array:
        """For each output, the size of a rare sample that a run may have missed."""
        if not self.stencil:
            spike = self.analysis.spike if with_spikes else 0.0
            return self._sizes(np.maximum(self.analysis.outcome_sizes, spike))
        if self.pathwise:
            return self.outcome_sizes
        wide = self.stencil.weights[0][self.stencil.weights[1] != 0]
        # Even a smooth payoff jumps by a part of its range where a bump sends a path elsewhere.
        sizes = self.analysis.ranges if self.less_pathwise else self.analysis.outcome_sizes
        return self._sizes(sizes) * np.abs(wide).max()

    def simulation(self, level: int) -> Simulation:
        if self.setup.problem.known_value is not None:
            values = np.array([setup.problem.known_value for setup in self._setups])
            value = float(
                self.stencil.weights[0] @ (values - values[0]) if self.stencil else values[0]
            )
            return Known(0.0 if level else value, value)
        if self.sharing:
            return self._shared(level)
        parts = [self.estimator.simulation(setup, level) for setup in self._setups]
        if self.trials:
            shifts = self.stencil.shifts if self.stencil else [0.0]
            parts = [
                Linearised(
                    part, [trial.moved(shift) for trial in self.trials], level, bool(self.stencil)
                )
                for part, shift in zip(parts, shifts, strict=True)
            ]
        if not self.stencil or not self.derivative:
            return parts[0]
        in_step = bool(self.setup.problem.sde.jumps) and not self.derivative.influence.moves_times
        thinned = bool(self.setup.problem.sde.jumps) and not (self.pathwise or self.less_pathwise)
        return Differenced(parts, self.stencil.weights, in_step, thinned)

    @property
    def can_share(self) -> bool:
        first = self.derivative is not None and self.derivative.order == 1
        problem = self.setup.problem
        single = problem.known_value is None and len(problem.functional.output_names) == 1
        plain = (
            not self.shifts
            and not self.trials
            and not problem.sde.jumps
            and not problem.functional.stopping
        )
        return first and single and plain and self.pathwise

    def _shared(self, level: int) -> Shared:
        setups = [self.setup, *(replace(self.setup, problem=each.ahead) for each in self.sharing)]
        parts = [cast(Planned, self.estimator.simulation(setup, level)) for setup in setups]
        return Shared(parts, ONE_SIDED_BUMP * np.array([each.unit for each in self.sharing]))


def _shape(problem: Problem) -> list[int]:
    """It differs between two problems if a number that is zero hides a term in one."""
    return [
        len(each.atoms(sympy.Function, sympy.Pow))
        for each in (*problem.along_the_path, problem.functional.payout)
    ]
