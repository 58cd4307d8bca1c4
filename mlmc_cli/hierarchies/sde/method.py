"""A way to compute a problem: what it promises, and its simulation of each level."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.driver.moments import Array
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis
from mlmc_cli.hierarchies.sde.bumps import (
    ONE_SIDED_BUMP,
    PATHWISE_BUMPS,
    Bump,
    Derivative,
    first_bump,
    is_pathwise,
    widest_stencil,
)
from mlmc_cli.hierarchies.sde.planning.simulations import planned
from mlmc_cli.hierarchies.sde.planning.structures import planned_setup
from mlmc_cli.hierarchies.stated import Reasons
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.estimators.rates import jumps
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Known, Simulation
from mlmc_cli.problems.sde import Roughness
from mlmc_cli.transforms.base import Transform, composed, in_order, lacks_of, refuse_unmet_needs
from mlmc_cli.transforms.derivatives.differences import Differences, Stencil
from mlmc_cli.transforms.derivatives.sharing import Sharing
from mlmc_cli.transforms.exercise.rule import Rule
from mlmc_cli.transforms.thresholds import Thresholds

T = TypeVar("T", bound=Transform)


@dataclass(frozen=True, eq=False)
class Method:
    """A scheme and its grids, an estimator, a kind of sampling, and the levels' transforms."""

    setup: Setup
    estimator: Estimator
    analysis: Analysis
    sobol: bool = False
    derivative: Derivative | None = None
    bump: Bump = field(default_factory=Bump)
    added: tuple[Transform, ...] = ()  # by a study or a run, and not by the spec
    rule: Rule | None = None  # by which a holder stops, once a run has found one
    reasons: Reasons = field(default_factory=Reasons)
    with_shortcuts: bool = False  # whether `auto` has weighed those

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
        if self.setup.problem.sde.damped and self.setup.functional.has_extremes:
            # A fast component follows the noise of the others, which no bridge of its own shows.
            rates = replace(rates, alpha=min(rates.alpha, 0.5), beta=min(rates.beta, 1.0))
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

    def is_exact_for(self, setup: Setup) -> bool:
        unbiased = setup.scheme.is_exact(setup.problem.sde) and self.estimator.keeps_exact(setup)
        return unbiased or setup.problem.known_value is not None

    @cached_property
    def exact(self) -> bool:
        """Whether level `setup.base` has no bias."""
        if not self.stencil:
            return self.is_exact_for(self.setup)
        for problem in self.stencil.problems:
            with planned_setup(self.setup.of_problem(problem), self.estimator) as setup:
                if not self.is_exact_for(setup):
                    return False
        return True

    @cached_property
    def pathwise(self) -> bool:
        if not self.derivative or self.bump.size or self.setup.problem.functional.exercise:
            return False
        return is_pathwise(self.derivative, self.setup, self.estimator, self.analysis)

    @cached_property
    def stencil(self) -> Stencil | None:
        if not self.derivative:
            return None
        widest = partial(widest_stencil, self.derivative, self.setup, self.estimator)
        narrow = PATHWISE_BUMPS[self.derivative.order]
        if self.pathwise:
            return widest(narrow, wide=False)
        wide = widest(self.bump.size or first_bump(self.derivative, self.analysis), wide=True)
        return wide.less(widest(narrow, wide=False)) if self.bump.less_pathwise else wide

    @property
    def can_share(self) -> bool:
        """Whether other first derivatives could run on this one's paths."""
        problem = self.setup.problem
        is_single = problem.known_value is None and len(problem.functional.output_names) == 1
        is_first = self.derivative is not None and self.derivative.order == 1 and self.pathwise
        has_one_plan = self.estimator.has_fixed_plan(self.setup) and not problem.functional.stopping
        return is_single and is_first and has_one_plan and not self.added

    @cached_property
    def transforms(self) -> list[Transform]:
        found: list[Transform] = [Thresholds()] if self.setup.functional.thresholds else []
        if self.setup.problem.functional.exercise:
            found.append(self.rule or Rule())
        if self.derivative:
            found.append(self._differentiation(self.derivative))
        return in_order([*found, *self.added])

    def _differentiation(self, derivative: Derivative) -> Transform:
        if shared := self.bump.shared_with:
            steps = ONE_SIDED_BUMP * np.array([each.unit for each in shared])
            return Sharing([each.ahead for each in shared], steps, derivative.unit)
        assert self.stencil
        has_jumps = bool(self.setup.problem.sde.jumps)
        in_step = has_jumps and not derivative.influence.moves_times
        thinned = has_jumps and not self.pathwise and not self.bump.less_pathwise
        return Differences(self.stencil, derivative.order, derivative.unit, in_step, thinned)

    def find(self, kind: type[T]) -> T | None:
        return next((each for each in self.added if isinstance(each, kind)), None)

    def adding(self, transform: Transform) -> "Method":
        """The method with this transform, in place of any of its kind. It may be refused."""
        others = (each for each in self.added if type(each) is not type(transform))
        method = replace(self, added=(*others, transform))
        refuse_unmet_needs(method.transforms, lacks_of(self.estimator, self.setup))
        return method

    def simulation(self, level: int) -> Simulation:
        return composed(self._untransformed, self.transforms)(self.setup, level)

    def _untransformed(self, setup: Setup, level: int) -> Simulation:
        if (value := setup.problem.known_value) is not None:
            return Known(0.0 if level else value, value, len(setup.problem.functional.output_names))
        return planned(self.estimator, setup, level)

    def unseen_sizes(self, with_spikes: bool) -> Array:
        """For each output, the size of a rare sample that a run may have missed."""
        # Even a smooth payoff jumps by a part of its range where a bump sends a path elsewhere.
        sizes = self.analysis.ranges if self.bump.less_pathwise else self.analysis.outcome_sizes
        if with_spikes and not self.derivative:
            sizes = np.maximum(sizes, self.analysis.spike)
        return self._through(self.transforms, sizes)

    def in_own_units(self, sizes: Array) -> Array:
        """From the sizes of the payoff's outcomes to those of a sample of each output."""
        return self._through(self.added, sizes) / (self.derivative.unit if self.derivative else 1)

    def _through(self, transforms: Iterable[Transform], sizes: Array) -> Array:
        functional = self.setup.problem.functional
        if self.derivative and functional.outputs and not self.bump.shared_with:
            # The derivative of an output that the number leaves alone is 0 on every path.
            payouts = np.arange(len(sizes)) // max(len(functional.times), 1)
            unmoved = np.isin(payouts, list(self.derivative.influence.unmoved_payouts))
            sizes = np.where(unmoved, 0.0, sizes)
        for transform in in_order(transforms):
            sizes = transform.event_sizes(sizes)
        return sizes
