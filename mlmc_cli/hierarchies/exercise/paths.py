"""Single paths that are taken from one date to the next, each with a mirror image.

The mirror image starts from the same state, with its normal numbers negated. It so has the same
law, and half the difference of any function between the two has the mean 0. With the function that
the rule takes for its value, that is a control variate which removes most of a path's noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.kernel import Backend, Plan, Route, Stage
from mlmc_cli.engine.symbolic import Argument, Symbol
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.method import Method
from mlmc_cli.methods.observers.watching import Watcher
from mlmc_cli.methods.simulation import twin_streams
from mlmc_cli.methods.walks.events import EventSimulation
from mlmc_cli.methods.walks.grid import GridSimulation
from mlmc_cli.methods.walks.loop import STEPS_ROW, run_loop
from mlmc_cli.problems.exercise import PAID, STOPPED
from mlmc_cli.problems.problem import Problem
from mlmc_cli.transforms.exercise.rule import WORTH

Mask = NDArray[np.bool_]
_SIGN = Argument("mirror")


def _with_sign(stage: Stage) -> Stage:
    signed, turned = Stage(stage.name), {normal: _SIGN * normal for normal in stage.normals}
    signed.normals, signed.uniforms, signed.channels = stage.normals, stage.uniforms, stage.channels
    signed.definitions = {name: each.xreplace(turned) for name, each in stage.definitions.items()}
    signed.updates = {name: each.xreplace(turned) for name, each in stage.updates.items()}
    return signed


class DatedPaths:
    """A problem's paths on the method's first grid. States have a column for each path."""

    def __init__(self, method: Method, problem: Problem, backend: Backend) -> None:
        setup = replace(method.setup, problem=problem)
        simulation = method.estimator.simulation(setup, 0)
        if not isinstance(simulation, GridSimulation | EventSimulation):
            raise SpecError(
                "Early exercise cannot follow this one's paths. Remove it.", "estimator"
            )
        assert problem.functional.watching
        self.dates, self._backend = problem.functional.watching.dates, backend
        self._observer = cast(Watcher, simulation.walk.fine[0].observer)
        self._plans: list[list[Plan]] = [[] for _ in self.dates]
        for end, plans in simulation.stretches():
            self._plans[np.searchsorted(self.dates, end)] += plans
        self._routes: dict[bool, list[list[Route]]] = {}
        self._variables = list(self._plans[-1][-1].inputs)

    def row(self, memory: Symbol) -> int:
        return self._variables.index(self._observer.variable_of(memory))

    @cached_property
    def _signed(self) -> dict[Stage, Stage]:
        stages = {leg.stage for own in self._plans for plan in own for leg in plan.legs}
        return {stage: _with_sign(stage) for stage in stages}

    def routes(self, mirrored: bool) -> list[list[Route]]:
        """Those that lead to each date."""

        def route(plan: Plan) -> Route:
            sign, rows = {_SIGN: -1.0 if mirrored else 1.0}, self._variables
            legs = [
                replace(leg, stage=self._signed[leg.stage], arguments={**leg.arguments, **sign})
                for leg in plan.legs
            ]
            return self._backend.route(replace(plan, legs=legs, inputs=rows, outputs=rows))

        if mirrored not in self._routes:
            self._routes[mirrored] = [list(map(route, own)) for own in self._plans]
        return self._routes[mirrored]

    def start(self, count: int) -> Array:
        return np.zeros((len(self._variables), count))

    def advanced(
        self, stream: Any, date: int, states: Array, mirrored: bool = False
    ) -> tuple[Array, float]:
        """The states on that date, and the work. The holder has not stopped before it."""
        states[self.row(STOPPED)], count, work = 0.0, states.shape[1], 0.0
        for plan, route in zip(self._plans[date], self.routes(mirrored)[date], strict=True):
            if plan.running:
                before = states[STEPS_ROW].sum()
                states = run_loop(route, stream, count, states, len(states))
                work += (states[STEPS_ROW].sum() - before) * max(plan.cost()[0], 1)
            else:
                states = route.run(stream, count, states)
                work += count * max(plan.cost())
        return states, work

    def with_mirror(self, stream: Any, date: int, states: Array) -> tuple[Array, Array, float]:
        twin, stream = twin_streams(stream, 2)
        states = np.ascontiguousarray(states)
        mirror, work = self.advanced(twin, date, states, mirrored=True)
        states, more = self.advanced(stream, date, states)
        return states, mirror, work + more

    def continued(self, stream: Any, starts: Sequence[Array]) -> tuple[Array, float]:
        """What each path is paid under the rule, less its control variate, and the work.

        `starts[k]` are the states of those that go on to date k. The results are in that order.
        """
        stopped, paid, worth = map(self.row, (STOPPED, PAID, WORTH))
        firsts = np.cumsum([0, *(each.shape[1] for each in starts)])
        results, work = np.empty(firsts[-1]), 0.0
        states, numbers, controls = self.start(0), np.arange(0), np.zeros(0)
        for date in range(len(self.dates)):
            if date < len(starts) and starts[date].size:
                states = np.hstack([states, starts[date]])
                numbers = np.append(numbers, np.arange(firsts[date], firsts[date + 1]))
                controls = np.append(controls, np.zeros(starts[date].shape[1]))
            if not len(numbers):
                continue
            states, mirror, spent = self.with_mirror(stream, date, states)
            controls += (states[worth] - mirror[worth]) / 2
            work += spent
            ends = ~(states[stopped] == 0) | (date == len(self.dates) - 1)
            if len(ended := np.flatnonzero(ends)):
                results[numbers[ended]] = states[paid].take(ended) - controls.take(ended)
                # The last paths fill the holes, which is far quicker than closing all ranks.
                count = len(numbers) - len(ended)
                holes, last = ended[ended < count], count + np.flatnonzero(~ends[count:])
                for each in states, numbers, controls:
                    each[..., holes] = each[..., last]
                states, numbers, controls = states[:, :count], numbers[:count], controls[:count]
        return results, work
