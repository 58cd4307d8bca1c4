"""Several first derivatives from one path, and one moved path for each.

Plans of one shape as one plan, which draws once and computes once what they have in common.

Each further plan is compared with the first. A value is its own if its formula differs, or reads
one that is its own. All other values are the first plan's.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import CLOCK, Backend, Leg, Plan, Stage
from mlmc_cli.engine.symbolic import TIME, Argument, Expr, Symbol
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Block, Samples, Simulation, twin_streams
from mlmc_cli.problems.problem import Problem
from mlmc_cli.transforms.base import Need, Simulate, Transform, Wrapped


@dataclass(frozen=True)
class Sharing(Transform):
    """Each of the `problems` has one number moved by its step, and gives one output."""

    place = 30
    key = "greeks"
    problems: Sequence[Problem]
    steps: Array
    unit: float  # as for `Differences`

    @property
    def needs(self) -> Collection[Need]:
        return [Need.FIXED_PLAN]

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        moved = [inner(setup.of_problem(problem), level) for problem in self.problems]
        return _Shared(inner(setup, level), moved, self.steps)

    def event_sizes(self, sizes: Array) -> Array:
        return sizes / self.unit


@dataclass(frozen=True)
class _Shared(Wrapped):
    """Its cost is that of one path, because the random numbers are drawn once."""

    moved: Sequence[Simulation]
    steps: Array

    def samples(self, backend: Backend) -> Block:
        plans = [plan for part in (self.inner, *self.moved) if (plan := part.fixed_plan)]
        alike = all(shape_of(plan) == shape_of(plans[0]) for plan in plans)
        routes = [backend.route(plan) for plan in ([merged(plans)] if alike else plans)]
        cost = self.cost
        assert cost

        def block(stream: Any, count: int) -> Samples:
            streams = twin_streams(stream, len(routes))
            found = [route.run(own, count) for route, own in zip(routes, streams, strict=True)]
            outputs = np.reshape(found[0] if alike else found, (len(plans), -1, count))
            slopes = outputs[1:] - outputs[0]
            slopes /= self.steps[:, None, None]
            return {"correction": slopes[:, 0], "fine": slopes[:, -1]}, cost * count

        return block

    @property
    def width(self) -> int:
        return 4 * (1 + len(self.moved))


_SHIFT, _STRETCH = Argument("clock_shift"), Argument("clock_stretch")


def shape_of(plan: Plan) -> list[object]:
    """Plans can be merged if this is equal."""
    stages = list(dict.fromkeys(leg.stage for leg in plan.legs))
    return [
        [(stages.index(leg.stage), leg.repeats, leg.copies) for leg in plan.legs],
        [(stage.channels, [*stage.updates]) for stage in stages],
        *([*each] for each in (plan.outputs, plan.inputs, plan.totals)),
    ]


def merged(plans: Sequence[Plan]) -> Plan:
    """Its outputs are each plan's in turn."""
    plans = list(map(_by_names, plans))
    first = plans[0]
    stages = {leg.stage: _copy(leg.stage) for leg in first.legs}
    arguments = [dict(leg.arguments) for leg in first.legs]
    outputs, totals = [*first.outputs], [*first.totals]
    for number, plan in enumerate(plans[1:], 1):
        pairs = list(zip(first.legs, plan.legs, strict=True))
        own = _own_symbols(pairs)
        for (base, stage), symbols in own.items():
            names = {s: _renamed(s, number) for s in symbols}
            stages[base].definitions |= _renamed_formulas(stage.definitions, names)
            stages[base].updates |= _renamed_formulas(stage.updates, names)
        for given, (base_leg, leg) in zip(arguments, pairs, strict=True):
            theirs = {**leg.arguments, **_clock(base_leg, leg)}
            given |= {_renamed(each, number): value for each, value in theirs.items()}
        anywhere = set().union(*own.values())
        outputs += [_renamed(s, number) if s in anywhere else s for s in plan.outputs]
        totals += [_renamed(s, number) for s in plan.totals if s in anywhere]
    legs = [
        replace(leg, stage=stages[leg.stage], arguments=given)
        for leg, given in zip(first.legs, arguments, strict=True)
    ]
    return replace(first, legs=legs, outputs=outputs, totals=totals)


def _by_names(plan: Plan) -> Plan:
    """The plan with plain arguments for its traced numbers, which so compare across structures."""
    plain = {each: Argument(each.name) for leg in plan.legs for each in leg.arguments}
    stages = {leg.stage: _copy(leg.stage) for leg in plan.legs}
    for stage in stages.values():
        for formulas in stage.definitions, stage.updates:
            formulas |= {name: formula.xreplace(plain) for name, formula in formulas.items()}
    legs = [
        replace(
            leg, stage=stages[leg.stage], arguments={plain[a]: x for a, x in leg.arguments.items()}
        )
        for leg in plan.legs
    ]
    return replace(plan, legs=legs)


def _own_symbols(pairs: Sequence[tuple[Leg, Leg]]) -> dict[tuple[Stage, Stage], set[Symbol]]:
    """For each stage, the symbols whose values may differ from the first plan's."""
    own: dict[tuple[Stage, Stage], set[Symbol]] = {}
    for base, leg in pairs:
        symbols = own.setdefault((base.stage, leg.stage), set())
        symbols |= {s for s, value in leg.arguments.items() if base.arguments.get(s) != value}
        if (base.time, base.duration) != (leg.time, leg.duration):
            symbols |= {TIME, CLOCK}
    variables: set[Symbol] = set()
    while True:
        known = len(variables)
        for (base_stage, stage), symbols in own.items():
            symbols |= variables
            for name in _differing(stage.definitions, base_stage.definitions, symbols):
                symbols.add(name)  # one by one, because the next definition may read it
            variables.update(_differing(stage.updates, base_stage.updates, symbols))
        if len(variables) == known:
            return own


def _differing(
    formulas: dict[Symbol, Expr], base: dict[Symbol, Expr], own: set[Symbol]
) -> Iterator[Symbol]:
    for name, formula in formulas.items():
        if name not in own and (formula != base.get(name) or formula.free_symbols & own):
            yield name


def _clock(base: Leg, leg: Leg) -> dict[Argument, float]:
    stretch = leg.duration / base.duration if base.duration else 1.0
    return {_SHIFT: leg.time - stretch * base.time, _STRETCH: stretch}


def _renamed(symbol: Symbol, number: int) -> Expr:
    if symbol in (TIME, CLOCK):
        return _renamed(_SHIFT, number) + _renamed(_STRETCH, number) * symbol
    return (Argument if isinstance(symbol, Argument) else sympy.Symbol)(f"{symbol}#{number}")


def _renamed_formulas(
    formulas: dict[Symbol, Expr], names: dict[Symbol, Expr]
) -> dict[Symbol, Expr]:
    return {names[s]: formula.xreplace(names) for s, formula in formulas.items() if s in names}


def _copy(stage: Stage) -> Stage:
    copy = Stage(stage.name)
    copy.normals, copy.uniforms, copy.channels = stage.normals, stage.uniforms, stage.channels
    copy.definitions, copy.updates = dict(stage.definitions), dict(stage.updates)
    return copy
