"""The discount exp(−∫ rate dt) of a payoff that is paid at fixed times."""

import math
from dataclasses import replace
from typing import Any

from mlmc_cli.engine.symbolic import TIME, Exp, Expr, evaluate, parameter, variables
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.quadrature import panels_of, running_integral
from mlmc_cli.problems.payoffs import Context
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes import Functional, Terminal, Watched


def discounted(
    context: Context, functional: Functional, rate: float | str
) -> tuple[Sde, Functional, float]:
    """The equation and the payoff, with the factor on every sample.

    A rate that depends on the state is integrated by a further component of the equation.
    """
    sde, horizon = context.sde, context.horizon
    # A stopped path is discounted by its potential.
    if functional.stopping or functional.undiscounted or not rate:
        return sde, functional, 1.0
    speed = context.rate(rate)
    if not functional.times and variables(speed) <= {TIME}:
        exponent = float(evaluate(context.integrated_rate(rate, parameter("horizon", horizon))))
        if not abs(exponent) <= 100:
            raise SpecError("Rate times horizon is over the limit of 100.", "discount_rate")
        return sde, functional, math.exp(-exponent)
    if not variables(speed):
        return sde, _times(functional, Exp(-speed * TIME)), 1.0
    if variables(speed) == {TIME} and panels_of(speed, horizon).resolved:
        integral = running_integral(speed, horizon, functional.times)
        return sde, _times(functional, Exp(-integral.at(TIME))), 1.0
    if functional.thresholds:
        raise SpecError(
            "A distribution function takes no rate that varies with the state.", "discount_rate"
        )
    start, drift = {**sde.start, "integrated rate": 0.0}, [*sde.drift, speed]
    sde = replace(sde, start=start, drift=drift, diffusion=[*sde.diffusion, {}], square_root=None)
    return sde, _times(functional, Exp(-sde.state[-1])), 1.0


def _times(functional: Functional, factor: Expr) -> Functional:
    functional = functional.by_dates or functional
    low, high = functional.bounds
    entries: dict[str, Any] = {
        "outputs": {name: value * factor for name, value in functional.outputs.items()},
        "value": 0 * factor if functional.outputs else functional.payout * factor,
        "bounds": (0.0 if low >= 0 else -math.inf, 0.0 if high <= 0 else math.inf),
        "jump": functional.jump,
        "warnings": functional.warnings,
    }
    if functional.times:
        return replace(functional, **entries)
    return (
        Watched(needs=functional.watching, **entries)
        if functional.watching
        else Terminal(**entries)
    )
