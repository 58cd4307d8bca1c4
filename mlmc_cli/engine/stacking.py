"""Several stopping plans as one, so that their paths share random numbers lane by lane."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import Argument, OrZero, Select, Symbol

_ANY_RUNNING = sympy.Symbol("any_running")


def carried_rows(plan: Plan) -> list[Symbol]:
    """The inputs, any further outputs, and last the variable that says whether a path runs."""
    return list(dict.fromkeys([*plan.inputs, *plan.outputs, plan.running]))


def stacked(plans: Sequence[Plan]) -> Plan:
    """Its inputs and outputs are each plan's carried rows in turn. A part that has stopped
    waits."""
    legs = [leg for plan in plans for leg in plan.legs]
    parts = tuple(
        _Part(leg.stage, tuple(plan.variables()), tuple(leg.arguments), plan.running)
        for plan, leg in zip(plans, legs, strict=True)
    )
    arguments = {
        _renamed(each, number): value
        for number, leg in enumerate(legs)
        for each, value in leg.arguments.items()
    }
    rows = [_renamed(x, number) for number, plan in enumerate(plans) for x in carried_rows(plan)]
    return Plan([Leg(_stacked_stage(parts), arguments)], rows, rows, running=_ANY_RUNNING)


class _Part(NamedTuple):
    """All of a plan that decides the stacked stage, which so serves every stretch and level."""

    stage: Stage
    variables: tuple[Symbol, ...]
    arguments: tuple[Argument, ...]
    running: Symbol


def _renamed(symbol: Symbol, number: int) -> Symbol:
    return (Argument if isinstance(symbol, Argument) else sympy.Symbol)(f"{symbol.name}_{number}")


@lru_cache(maxsize=8)
def _stacked_stage(parts: tuple[_Part, ...]) -> Stage:
    stage, flags = Stage("stacked"), []
    stage.normals, stage.uniforms = parts[0].stage.normals, parts[0].stage.uniforms
    for number, (own, variables, arguments, running) in enumerate(parts):
        names = {s: _renamed(s, number) for s in (*variables, *own.definitions, *arguments)}
        stage.definitions |= {names[s]: each.xreplace(names) for s, each in own.definitions.items()}
        for variable, value in own.updates.items():
            waiting = names[variable]
            stage.updates[waiting] = Select(names[running], value.xreplace(names), waiting)
        flags.append(OrZero(stage.updates[names[running]]))
    stage.update([_ANY_RUNNING], [sympy.Add(*flags)])
    return stage
