"""The reasons for which a run that has ended is not called converged."""

import math

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.pilot import faithful_level, resolving_level
from mlmc_cli.sampling.source import AnySource


def _samples_needed(source: AnySource, eps: float) -> float:
    tail, derivative = source.case.method.reading.tail, source.case.method.derivative
    return tail.samples_needed(eps * (derivative.unit if derivative else 1)) if tail else 0.0


def samples_for_tail(source: AnySource, eps: float) -> int:
    """On level 0, so that some reach the rare outcomes that carry a part of the mean."""
    return 0 if tail_out_of_reach(source, eps) else math.ceil(_samples_needed(source, eps))


def tail_out_of_reach(source: AnySource, eps: float) -> bool:
    return _samples_needed(source, eps) * source.effort(0) > source.case.spec.max_work


def doubt_about(source: AnySource, state: Assessment, goal: Goal, eps: float) -> str:
    case, reading = source.case, source.case.method.reading
    if reading.tail and tail_out_of_reach(source, eps):
        samples = _samples_needed(source, eps)
        cause = f" Check sigma: the logarithm's spread is {reading.tail.spread:.3g}." * (
            reading.tail.spread > 1
        )
        return (
            f"the mean depends on outcomes so rare that it would take about {samples:.0e} samples "
            f"to see them, which max_work does not allow. The error bar leaves them out.{cause}"
        )
    if reading.time_scale and state.finest < (level := resolving_level(case)):
        limit = "levels.max" if level > case.spec.levels.max else "max_work"
        return (
            f"{reading.time_scale.cause} changes within a time of about "
            f"{reading.time_scale.step:.2g}, which only level {level} resolves, and {limit} "
            f"forbids that. Raise {limit}, or lower levels.h0."
        )
    if state.finest < (level := faithful_level(case)):
        return (
            f"the steps move the paths by more than the noise does up to level {level}, and "
            "levels.max forbids that level. Raise levels.max, or lower levels.h0."
        )
    if math.sqrt(state.squared_error.max()) <= eps < math.inf:
        return ""
    if goal.lost_in_zero(state):
        return (
            "the value cannot be told from 0, so no share of it can be reached. Give eps as well "
            "as rtol."
        )
    bias = state.bias.max()
    size = f"about {bias:.2g}" if math.isfinite(bias) else "unknown"
    return (
        f"at the cap, level {state.finest}, the bias is {size}, against eps = {eps:g}. "
        "Raise levels.max, lower levels.h0, or choose a larger eps."
    )
