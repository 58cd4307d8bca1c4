"""The coarsest grid, before any sample: stable at the start, and fine enough to feel a domain."""

import math

from mlmc_cli.engine.symbolic import And
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.sets import complement
from mlmc_cli.methods.observers.domains import passage_times
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Sde

_STEPS_TO_LEAVE = 10
_FARTHEST = 100  # times the noise's time to the nearest edge, if nothing else gives a scale
_MOST_STEPS = 1e60


def given_steps(h0: float, horizon: float) -> int:
    ratio = min(horizon / h0, _MOST_STEPS)
    steps = max(round(ratio), 1)
    if abs(ratio - steps) > 1e-9 * steps:
        raise SpecError(
            f"{h0:g} does not divide the horizon {horizon:g}. The nearest value that does is "
            f"{horizon / steps:.12g}, which you can write as {horizon:.15g}/{steps}.",
            "levels.h0",
        )
    return steps


def needed_steps(problem: Problem, rate: float) -> int:
    """The number of steps on level 0. `rate` is the fastest at which the state reacts to itself."""
    reactions = min(problem.horizon * rate, _MOST_STEPS)
    rule = problem.functional.stopping
    if not rule or problem.known_value is not None:
        return 2 ** math.ceil(math.log2(max(reactions, 1)) - 1e-9)
    passage = passage_times(problem.sde, rule.domain, problem.horizon)
    crossings = problem.horizon / min(passage.across, _STEPS_TO_LEAVE * passage.by_drift)
    return math.ceil(_STEPS_TO_LEAVE * max(crossings, reactions / 2, 1) - 1e-6)


def _time_between_jumps(sde: Sde) -> float:
    """The scale of time where the flow has none. It is infinite if the jumps have none either."""
    total = sum(sde.at_start(jump.rate) for jump in sde.jumps if jump.rate is not None)
    last_date = max((time for jump in sde.jumps for time in jump.times), default=0.0)
    return 1 / total if total > 0 else last_date or math.inf


def _time_to_cross_between_thresholds(problem: Problem) -> float:
    """A threshold that sends a path back closes a domain that is open on that side."""
    sde, rule = problem.sde, problem.functional.stopping
    untriggered = [complement(jump.when) for jump in sde.jumps if jump.when is not None]
    if not rule or not untriggered:
        return math.inf
    return _STEPS_TO_LEAVE * passage_times(sde, And(rule.domain, *untriggered), math.inf).across


def needed_step(problem: Problem, rate: float) -> float:
    """The step on level 0, from the reaction and exit times."""
    rule = problem.functional.stopping
    if problem.horizon < math.inf or not rule:
        return problem.horizon / needed_steps(problem, rate)
    passage = passage_times(problem.sde, rule.domain, problem.horizon)
    time = min(passage.across, passage.by_drift, 2 / rate if rate else math.inf)
    if (fading := problem.sde.at_start(rule.potential)) > 0:
        time = min(time, (1 if problem.sde.jumps else _STEPS_TO_LEAVE) / fading)
    if passage.across == math.inf:
        time = min(time, _FARTHEST * passage.to_nearest, _time_to_cross_between_thresholds(problem))
    if time == math.inf:
        time = _time_between_jumps(problem.sde)
    return float(f"{(time if 0 < time < math.inf else 1) / _STEPS_TO_LEAVE:.2g}")
