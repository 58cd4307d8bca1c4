"""Several stopping plans as one, so that their paths share random numbers lane by lane."""

from collections.abc import Sequence

import sympy

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import Argument, OrZero, Select, Symbol


def carried_rows(plan: Plan) -> list[Symbol]:
    """The inputs, any further outputs, and last the variable that says whether a path runs."""
    return list(dict.fromkeys([*plan.inputs, *plan.outputs, plan.running]))


def stacked(plans: Sequence[Plan]) -> Plan:
    """Its inputs and outputs are each plan's carried rows in turn. A part that has stopped
    waits."""
    stage, rows, flags = Stage("stacked"), [], []
    arguments: dict[Argument, float] = {}
    stage.normals, stage.uniforms = plans[0].legs[0].stage.normals, plans[0].legs[0].stage.uniforms
    for number, plan in enumerate(plans):
        (leg,) = plan.legs
        names = {
            s: sympy.Symbol(f"{s}_{number}") for s in (*plan.variables(), *leg.stage.definitions)
        }
        names |= {each: Argument(f"{each}_{number}") for each in leg.arguments}
        arguments |= {names[each]: value for each, value in leg.arguments.items()}
        stage.definitions |= {
            names[s]: value.xreplace(names) for s, value in leg.stage.definitions.items()
        }
        for variable, value in leg.stage.updates.items():
            stage.updates[names[variable]] = Select(
                names[plan.running], value.xreplace(names), names[variable]
            )
        rows += [names[each] for each in carried_rows(plan)]
        flags.append(OrZero(stage.updates[names[plan.running]]))
    running = sympy.Symbol("any_running")
    stage.update([running], [sympy.Add(*flags)])
    return Plan([Leg(stage, arguments)], rows, rows, running=running)
