"""A level's simulation as the plans of its structure, run with one problem's numbers."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.kernel import Backend, Plan
from mlmc_cli.engine.lowering import lower
from mlmc_cli.engine.symbolic import Parameter
from mlmc_cli.engine.traced import current
from mlmc_cli.hierarchies.sde.planning.structures import can_be_planned, planning
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Samples, Simulation, Stretch, Witnesses
from mlmc_cli.methods.walks.loop import Ends, Looped


def planned(estimator: Estimator, setup: Setup, level: int) -> Simulation:
    """Gives the samples of `estimator.simulation(setup, level)`, and plans only what is new."""
    if not can_be_planned(setup, estimator):
        return estimator.simulation(setup, level)
    with planning(setup.problem) as plans:
        is_looped = isinstance(plans.simulation(estimator, setup, level), Looped)
    return (_PlannedLoop if is_looped else _Planned)(estimator, setup, level)


@dataclass(frozen=True)
class _Planned(Simulation):
    """A route takes the numbers that are in force when it is made, so no `Plans` keeps one."""

    estimator: Estimator
    setup: Setup
    level: int

    @contextmanager
    def _shared(self) -> Iterator[Simulation]:
        with planning(self.setup.problem) as plans:
            yield plans.simulation(self.estimator, self.setup, self.level)

    @cached_property
    def cost(self) -> Cost | None:
        with self._shared() as simulation:
            return simulation.cost

    @cached_property
    def width(self) -> int:
        with self._shared() as simulation:
            return simulation.width

    @cached_property
    def fixed_plan(self) -> Plan | None:
        with self._shared() as simulation:
            return (plan := simulation.fixed_plan) and _with_its_numbers(plan)

    def samples(self, backend: Backend) -> Block:
        with self._shared() as simulation:
            return simulation.samples(backend)

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Witnesses | None:
        with self._shared() as simulation:
            return simulation.witnesses(backend, seen)

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        return self.estimator.simulation(self.setup, self.level).draw(stream)


class _PlannedLoop(Looped, _Planned):
    def program(self, backend: Backend) -> Sequence[Plan]:
        with self._shared() as simulation:
            return [_with_its_numbers(each) for each in cast(Looped, simulation).program(backend)]

    def paid(self, backend: Backend) -> Callable[[Any, Ends], Samples]:
        with self._shared() as simulation:
            return cast(Looped, simulation).paid(backend)


def _with_its_numbers(plan: Plan) -> Plan:
    """The plan with the current numbers among the arguments of its legs."""
    numbers = {
        stage: {a: current(a.value) for a in lower(stage).arguments if isinstance(a, Parameter)}
        for stage in {leg.stage for leg in plan.legs}
    }
    legs = []
    for leg in plan.legs:
        own = {argument: current(value) for argument, value in leg.arguments.items()}
        legs.append(replace(leg, arguments=ChainMap(own, numbers[leg.stage])))
    return replace(plan, legs=legs)
