"""Coupled tau-leaping: Anderson and Higham, Multiscale Modeling and Simulation 10 (2012)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.functions import less_equal
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.engine.symbolic import Clipped, Expr, evaluate, parameter
from mlmc_cli.estimators.base import Estimator
from mlmc_cli.estimators.linear_response import response_weights
from mlmc_cli.observers.events import EventSimulation
from mlmc_cli.paths.scheme import Scheme
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Simulation, Stretch
from mlmc_cli.paths.tallying import Block, Samples
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.reactions import Network, activity, network_of
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes.base import Functional, Smoothness

_EVENTS_PER_LEAP = 150  # on level 0, for each kind: with fewer, exact events cost no more
_RatesOf = Callable[[Array, float, float], Array]  # from the state, the time and the step
_MOST_CONTROLLED, _MOST_STEPS, _TRIAL_PATHS = 64, 1024, 256
_LARGEST_MEAN = 1e17  # that NumPy's Poisson numbers allow


@register
class Leaps(Estimator):
    """For reactions with many events: a step takes a Poisson number of each at once.

    The rates are those at the step's middle, as the rate equation predicts it. Counts stay whole. A
    leap that would make one negative leaves it at 0, which is a part of the bias that the levels
    measure.
    """

    name = "leaps"
    handles = (Functional,)
    scope = "jumps alone that add fixed amounts, under a payoff on the state at fixed times"
    preference = 29
    shortcut = pays_outcomes = takes_jumps = True

    def serves(self, problem: Problem) -> bool:
        at_times = problem.functional.final_state_only or bool(problem.functional.times)
        return at_times and network_of(problem.sde) is not None

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        return None if self.serves(problem) else f"The leaps estimator is only for {self.scope}."

    def suits(self, setup: Setup) -> bool:
        sde = setup.problem.sde
        events = activity(sde, setup.problem.horizon).events
        return events > _EVENTS_PER_LEAP * len(sde.jumps) * setup.steps(0) > 0 and events < math.inf

    def first_steps(self, problem: Problem, usual: int) -> int:
        reactions = min(activity(problem.sde, problem.horizon).reactions, 1e9)
        return 2 ** math.ceil(math.log2(max(2 * reactions, 2)))

    def has_fixed_plan(self, setup: Setup) -> bool:
        return False

    def keeps_exact(self, setup: Setup) -> bool:
        return False

    def rates(self, setup: Setup) -> Rates:
        return Rates(1.5, 0.5 if setup.functional.smoothness is Smoothness.JUMPS else 1.0)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        network = network_of(setup.problem.sde)
        assert network
        return _Leaping(setup, level, network)


@dataclass(frozen=True)
class _Leaping(Simulation):
    """The rates run in a kernel, and the Poisson numbers come from NumPy on either backend."""

    setup: Setup
    level: int
    network: Network

    @property
    def cost(self) -> Cost:
        steps, kinds = self.setup.steps(self.level), self.network.changes.shape[1]
        return Cost(steps * kinds * (2 if self.level else 1), steps, steps * kinds, steps)

    def samples(self, backend: Backend) -> Block:
        stage, seed = Stage("seed"), sympy.Symbol("seed")
        stage.update([seed], [stage.uniform()])
        route, rates = backend.route(Plan([Leg(stage)], [seed])), backend.route(self._rates_plan)

        idle = backend.stream(np.random.SeedSequence(0))  # the rates draw nothing from it

        def rates_of(state: Array, time: float, h: float) -> Array:
            count = state.shape[1]
            return rates.run(idle, count, np.vstack([state, np.full((2, count), [[time], [h]])]))

        weights = self._control_weights(rates_of)

        def block(stream: Any, count: int) -> Samples:
            generator = np.random.default_rng(route.run(stream, 4).view(np.uint64).ravel())
            paid, control = self._paid(generator, rates_of, count, weights)
            fine, *coarse = paid * self.setup.problem.discount
            correction = (fine - coarse[0] if coarse else fine) - control
            return {"correction": correction, "fine": fine}, self.cost * count

        return block

    def _control_weights(self, rates_of: _RatesOf) -> Array | None:
        """The linear response, for each output whose variance it halves on some trial paths."""
        problem, functional = self.setup.problem, self.setup.functional
        outputs = len(functional.output_names)
        if functional.whole or functional.thresholds or outputs > _MOST_CONTROLLED:
            return None
        if len(self.network.sde.state) > _MOST_CONTROLLED or self.setup.steps(0) > _MOST_STEPS:
            return None
        with np.errstate(all="ignore"):
            weights = response_weights(problem, self.network, 8 * self.setup.steps(0))
            weights *= problem.discount
            (paid,), control = replace(self, level=0)._paid(
                np.random.default_rng(0), rates_of, _TRIAL_PATHS, weights
            )
            paid *= problem.discount
            helps = (paid - control).var(axis=1) < paid.var(axis=1) / 2
        return weights * helps[:, None] if helps.any() else None

    def _paid(
        self, generator: np.random.Generator, rates_of: _RatesOf, count: int, weights: Array | None
    ) -> tuple[Array, Any]:
        """The payouts by path, output and sample, and the control variate of the correction."""
        sde, functional, substeps = (
            self.network.sde,
            self.setup.functional,
            self.setup.substeps(self.level),
        )
        start = np.repeat(np.array([list(sde.start.values())]).T, count, axis=1)
        states = {0.0: [start] * (2 if self.level else 1)}
        control: Any = 0.0
        for first, last, steps in self.setup.spans:
            coarse_steps, paths = (
                steps * self.setup.refinement**self.level // substeps,
                states[first],
            )
            h = (last - first) / coarse_steps
            for number in range(coarse_steps):
                time = first + number * h
                paths, noise = self._leap(generator, rates_of, paths, time, h, substeps)
                if weights is not None:
                    place = (time + h / 2) / self.setup.problem.horizon * len(weights)
                    control = control + weights[int(place)] @ noise
            states[last] = paths
        times = functional.times or [self.setup.problem.horizon]
        values = np.array(
            [
                [
                    evaluate(payout, sde.point(list(states[t][path]), t))
                    + 0 * states[t][path].sum(axis=0)
                    for payout in functional.payouts
                    for t in times
                ]
                for path in range(len(states[0.0]))
            ]
        )
        if functional.thresholds:
            values = less_equal(values, np.array(functional.thresholds)[:, None])
        return values, control

    @property
    def _rates_plan(self) -> Plan:
        """From the state, the time and the step to the rates in the middle of that step."""
        sde, changes, floors = self.network
        stage, (time, h) = Stage("midpoint_rates"), sympy.symbols("leap_time leap")

        def rates(state: list[Expr], at: Expr) -> list[Expr]:
            point = sde.point(state, at)
            return [stage.let(Clipped(sympy.S(jump.rate).xreplace(point))) for jump in sde.jumps]

        first, middle = rates(sde.state, time), []
        for n, (x, row) in enumerate(zip(sde.state, changes, strict=True)):
            moved = x + h / 2 * sum(
                parameter(f"change{n}_{k}", c) * first[k] for k, c in enumerate(row)
            )
            middle.append(stage.let(moved if floors[n, 0] else Clipped(moved)))
        outputs = sympy.symbols(f"rate:{len(sde.jumps)}", seq=True)
        stage.update(outputs, rates(middle, time + h / 2))
        return Plan([Leg(stage)], outputs, [*sde.state, time, h])

    def _leap(
        self,
        generator: np.random.Generator,
        rates_of: _RatesOf,
        paths: list[Array],
        time: float,
        h: float,
        substeps: int,
    ) -> tuple[list[Array], Array]:
        """One coarse step. The paths share the events of the smaller of their two rates.

        It also gives the fine path's events less the coarse one's, each less its mean.
        """
        changes, floors, step = self.network.changes, self.network.floors, h / substeps

        def counts(rates: Array) -> Array:
            means = rates * step
            usable = means < _LARGEST_MEAN  # a path that has overflowed stays visible as a NaN
            return np.where(usable, generator.poisson(np.where(usable, means, 0)), np.nan)

        fine, *coarse = paths
        theirs = rates_of(coarse[0], time, h) if coarse else None
        noise: Any = 0.0
        for number in range(substeps):
            ours = rates_of(fine, time + number * step, step)
            if theirs is None:
                events = counts(ours)
                noise = noise + events - ours * step
            else:
                shared, extra = counts(np.minimum(ours, theirs)), counts(np.abs(ours - theirs))
                events = shared + extra * (ours > theirs)
                noise = noise + extra * np.sign(ours - theirs) - (ours - theirs) * step
                coarse[0] = coarse[0] + changes @ (shared + extra * (ours < theirs))
            fine = np.maximum(fine + changes @ events, floors)
        return [fine, *(np.maximum(each, floors) for each in coarse)], noise

    @property
    def width(self) -> int:
        return sum(self.network.changes.shape) * len(self.setup.spans)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return EventSimulation(self.setup, self.level).draw(stream)
