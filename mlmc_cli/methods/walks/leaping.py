"""Fine and coarse paths that leap together. Anderson and Higham (2012), section 3.

A control variate for leaps: the part of a payoff that is linear in the reactions' noise.

In a leap, reaction k happens N_k times, where its mean is a_k·h. The sum of w_k(t)·(N_k − a_k·h)
over all leaps has the mean 0 for any weights w that do not depend on the path. Here w_k(t) is the
change in the payoff that one more such reaction at t makes along the rate equation's solution. That
takes most of the variance out of a large population's payoff, as the linear noise approximation
predicts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.kernel import Backend, Leg, Plan, Stage
from mlmc_cli.engine.symbolic import TIME, Clipped, Expr, evaluate, parameter
from mlmc_cli.methods.observers.base import Observer
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Samples, Simulation, Stretch, numpy_generator
from mlmc_cli.methods.stepper import PHASE
from mlmc_cli.methods.walks.base import Walk
from mlmc_cli.methods.walks.events import EventSimulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.reactions import Network, network_of

_RatesOf = Callable[..., Array]  # from the state, the time, the step and the phase
_States = dict[float, list[Array]]  # at each time that is paid, those of the fine and coarse path

_MOST_CONTROLLED = 64  # components or outputs: the weights keep a Jacobian for each step
_MOST_STEPS = 1024  # on level 0: the weights are worked out step by step, in Python
_TRIAL_PATHS = 256  # enough to tell whether a variance halves
_LARGEST_MEAN = 1e17  # that NumPy's Poisson numbers allow


@dataclass(frozen=True)
class Leaping(Simulation):
    """The rates run in a kernel, and the Poisson numbers come from NumPy on either backend."""

    setup: Setup
    level: int
    network: Network

    @property
    def cost(self) -> Cost:
        steps, kinds = self.setup.steps(self.level), self.network.changes.shape[1]
        return Cost(steps * kinds * (2 if self.level else 1), steps, steps * kinds, steps)

    def samples(self, backend: Backend) -> Block:
        seeded = numpy_generator(backend)
        rates_of = self.midpoint_rates(backend)
        pay = self.payment(backend)
        weights = _control_weights(self.setup, backend)

        def block(stream: Any, count: int) -> Samples:
            states, control = self.walked(seeded(stream), rates_of, count, weights)
            rows = pay(states)
            if weights is not None:
                rows["correction"] = rows["correction"] - control
            return rows, self.cost * count

        return block

    def walked(
        self, generator: np.random.Generator, rates_of: _RatesOf, count: int, weights: Array | None
    ) -> tuple[_States, Any]:
        """The states of `count` paths, and the control variate of their correction."""
        sde, substeps = self.network.sde, self.setup.substeps(self.level)
        start = np.repeat(np.array([list(sde.start.values())]).T, count, axis=1)
        states = {0.0: [start] * (2 if self.level else 1)}
        control: Any = 0.0
        phase = generator.random(count) if self.setup.problem.time_jumps else 0.0
        rates_at = partial(rates_of, phase=phase)
        for first, last, steps in self.setup.spans:
            coarse_steps, paths = (
                steps * self.setup.refinement**self.level // substeps,
                states[first],
            )
            h = (last - first) / coarse_steps
            for number in range(coarse_steps):
                time = first + number * h
                paths, noise = self._leap(generator, rates_at, paths, time, h, substeps)
                if weights is not None:
                    place = (time + h / 2) / self.setup.problem.horizon * len(weights)
                    control = control + weights[int(place)] @ noise
            states[last] = paths
        return states, control

    def payment(self, backend: Backend) -> Callable[[_States], dict[str, Array]]:
        """From the paths' states to the rows of their samples, as on any other walk."""
        setup = replace(self.setup, scheme=Euler())  # a leap has no twin, whatever the scheme
        walk = Walk(setup, setup.substeps(self.level), Observer)
        stage, time = Stage("payment"), sympy.Symbol("leap_time")
        inputs = [time, *(x for path in walk.paths for x in path.state)]
        route = backend.route(Plan([Leg(stage)], walk.pay(stage, time), inputs))
        idle = backend.stream(np.random.SeedSequence(0))  # a payment draws nothing from it
        times = self.setup.functional.times or [self.setup.problem.horizon]

        def pay(states: _States) -> dict[str, Array]:
            count = states[0.0][0].shape[1]
            by_time = [
                route.run(idle, count, np.vstack([np.full(count, t), *states[t]])) for t in times
            ]
            return walk.sample_rows(np.stack(by_time, axis=1).reshape(-1, count))

        return pay

    def midpoint_rates(self, backend: Backend) -> _RatesOf:
        """From the state, the time and the step to the rates in the middle of that step.

        What jumps in time is read at the share `phase` of the step, as `Stepper` explains.
        """
        sde, changes, floors = self.network
        stage, (time, h) = Stage("midpoint_rates"), sympy.symbols("leap_time leap")
        within = {TIME: time + PHASE * h}
        switches = {each: each.xreplace(within) for each in self.setup.problem.time_jumps}

        def rates(state: list[Expr], at: Expr) -> list[Expr]:
            point = sde.point(state, at) | switches
            return [stage.let(Clipped(sympy.S(jump.rate).xreplace(point))) for jump in sde.jumps]

        first, middle = rates(sde.state, time), []
        for n, (x, row) in enumerate(zip(sde.state, changes, strict=True)):
            moved = x + h / 2 * sum(
                parameter(f"change{n}_{k}", c) * first[k] for k, c in enumerate(row)
            )
            middle.append(stage.let(moved if floors[n, 0] else Clipped(moved)))
        outputs = sympy.symbols(f"rate:{len(sde.jumps)}", seq=True)
        stage.update(outputs, rates(middle, time + h / 2))
        route = backend.route(Plan([Leg(stage)], outputs, [*sde.state, time, h, PHASE]))
        idle = backend.stream(np.random.SeedSequence(0))  # the rates draw nothing from it

        def rates_of(state: Array, time: float, h: float, phase: Any) -> Array:
            source = np.empty((len(state) + 3, state.shape[1]))
            source[:-3], source[-3], source[-2], source[-1] = state, time, h, phase
            return route.run(idle, state.shape[1], source)

        return rates_of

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
            if means.max() < _LARGEST_MEAN:
                return generator.poisson(means).astype(float)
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


@lru_cache(maxsize=2)
def _control_weights(setup: Setup, backend: Backend) -> Array | None:
    """The linear response, for each output whose variance it halves on some trial paths."""
    problem, functional, network = setup.problem, setup.functional, network_of(setup.problem.sde)
    assert network
    size = max(len(functional.output_names), len(network.sde.state))
    if (
        functional.whole or functional.thresholds
    ):  # a control would turn outcomes into other numbers
        return None
    if size > _MOST_CONTROLLED or setup.steps(0) > _MOST_STEPS:
        return None
    trial, generator = Leaping(setup, 0, network), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        weights = response_weights(problem, network, 8 * setup.steps(0)) * problem.discount
        rates_of = trial.midpoint_rates(backend)
        states, control = trial.walked(generator, rates_of, _TRIAL_PATHS, weights)
        paid = trial.payment(backend)(states)["fine"]
        helps = (paid - control).var(axis=1) < paid.var(axis=1) / 2
    return weights * helps[:, None] if helps.any() else None


def response_weights(problem: Problem, network: Network, steps: int) -> Array:
    """The weights by step of an even grid, by output and by reaction.

    Derivatives are differences over one molecule, and are carried back from each output's time.
    """
    sde, h = network.sde, problem.horizon / steps
    nudges = np.hstack([np.zeros((len(sde.state), 1)), np.eye(len(sde.state))])
    states, jacobians = [np.array([list(sde.start.values())], dtype=float).T + nudges], []
    for step in range(steps):
        moved = states[-1] + h * network.changes @ network.rates(states[-1], step * h)
        jacobians.append(moved[:, 1:] - moved[:, :1])
        states.append(moved[:, :1] + nudges)
    functional, weights = problem.functional, []
    outputs = [(p, t) for p in functional.payouts for t in functional.times or [problem.horizon]]
    slopes = np.zeros((len(outputs), len(sde.state)))
    for step in reversed(range(steps)):
        for number, (payout, time) in enumerate(outputs):
            if round(time / h) == step + 1:
                around = states[step + 1]
                paid = evaluate(payout, sde.point(list(around), time)) + 0 * around[0]
                slopes[number] = paid[1:] - paid[0]
        before = slopes @ jacobians[step]
        weights.append((slopes + before) / 2 @ network.changes)
        slopes = before
    return np.nan_to_num(weights[::-1], nan=0, posinf=0, neginf=0)
