"""Second specs whose answers follow from a problem's own, so that no right value is needed.

Each identity returns its twin of the problem, or None where it does not apply.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from validation.generator.features import build
from validation.generator.problem import Problem, moved_number
from validation.reference import entries, statistics


@dataclass(frozen=True)
class Twin:
    """A spec, and how its values turn into the rows of the original problem."""

    spec: dict
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    # The error of the converted values, in the original's eps.
    error: float = 1


def plain_method(problem: Problem) -> Twin | None:
    """Euler's scheme with no shift of the noise gives what `auto` gives."""
    return Twin({**problem.spec, "scheme": "euler", "importance": "off"})


def implicit_steps(problem: Problem) -> Twin | None:
    """So does the implicit scheme."""
    return Twin({**problem.spec, "scheme": "implicit"})


def mirrored_quantile(problem: Problem) -> Twin | None:
    """The quantile p of an outcome is minus the quantile 1 − p of its negative."""
    name, p = statistics.split(problem.rows[0].statistic)
    value = problem.spec["payoff"].get("value")
    if name != "quantile" or value is None:
        return None
    if isinstance(value, dict):
        negative = {output: f"-({text})" for output, text in value.items()}
    else:
        negative = f"-({value})"
    changes = {"payoff.value": negative, "statistics": [f"quantile({1 - p:.6g})"]}
    return Twin(entries.replaced(problem.spec, changes), np.negative)


def squared_sd(problem: Problem) -> Twin | None:
    """The variance is the square of the standard deviation."""
    if moved_number(problem.draft):
        return None
    slopes = [2 * row.spread for row in problem.rows if row.spread > 0]
    if problem.rows[0].statistic == "variance":
        changes = {"statistics": ["sd"], "estimate.eps": problem.eps / max(slopes)}
        return Twin(entries.replaced(problem.spec, changes), np.square)
    if problem.rows[0].statistic == "sd":
        changes = {"statistics": ["variance"], "estimate.eps": problem.eps * min(slopes)}
        return Twin(entries.replaced(problem.spec, changes), lambda v: np.sqrt(np.abs(v)))
    return None


def slope_of_a_sweep(problem: Problem) -> Twin | None:
    """A derivative is the slope between two points of a sweep."""
    number = moved_number(problem.draft)
    if number is None or "sweep" in problem.spec:
        return None
    reach = 0.12 * number.scale
    spec = {key: entry for key, entry in problem.spec.items() if key != "derivative"}
    spec["sweep"] = {number.key: [number.value - reach, number.value + reach]}
    spec["estimate"] = {"eps": 2 * reach * problem.eps}

    def slope(values: np.ndarray) -> np.ndarray:
        low, high = values.reshape(2, -1)
        return (high - low) / (2 * reach)

    # Two independent errors make √2 eps, and the rest allows for the curve's bend.
    return Twin(spec, slope, error=2)


def order_of_outputs(problem: Problem) -> Twin | None:
    """Named outputs may be listed in any order."""
    value = problem.spec["payoff"].get("value")
    if not isinstance(value, dict):
        return None
    points = 2 ** len(problem.spec.get("sweep", {}))
    spec = entries.replaced(problem.spec, {"payoff.value": dict(reversed(value.items()))})
    return Twin(spec, lambda values: values.reshape(points, len(value), -1)[:, ::-1].ravel())


def order_of_swept_keys(problem: Problem) -> Twin | None:
    """The keys of a sweep may be listed in any order."""
    sweep = problem.spec.get("sweep", {})
    if len(sweep) != 2:
        return None
    spec = {**problem.spec, "sweep": dict(reversed(sweep.items()))}
    return Twin(spec, lambda values: values.reshape(2, 2, -1).swapaxes(0, 1).ravel())


def order_of_jumps(problem: Problem) -> Twin | None:
    """The order of jumps does not matter, if at most one kind is not at random times."""
    jumps = problem.spec["sde"].get("jumps", [])
    if len(jumps) < 2 or sum("rate" not in jump for jump in jumps) > 1:
        return None
    return Twin(entries.replaced(problem.spec, {"sde.jumps": jumps[::-1]}))


def unit_of_time(problem: Problem) -> Twin | None:
    """The same problem in a unit of time that is 64 times shorter has the same answer."""
    features = problem.draft.features
    is_in_time_units = moved_number(problem.draft) or "exit_time" in features["payoff"]
    if is_in_time_units or features["model"] == "clark_cameron":
        return None
    stretched = build(features, problem.seed, stretch=64)
    return Twin({**stretched.spec, "estimate": {"eps": problem.eps}})


def spelling_of_dates(problem: Problem) -> Twin | None:
    """A count of dates is the list that it stands for."""
    for key in ("dates", "times"):
        count = problem.spec["payoff"].get(key)
        if isinstance(count, int):
            end = problem.spec["horizon"]
            listed = [f"{end}*({k}/{count})" for k in range(1, count + 1)]
            return Twin(entries.replaced(problem.spec, {f"payoff.{key}": listed}))
    return None


def flat_table(problem: Problem) -> Twin | None:
    """A table that is 1 everywhere changes no coefficient that it multiplies."""
    spec = copy.deepcopy(problem.spec)
    moved = [spec.get("derivative"), *spec.get("sweep", {})]
    keys = [key for key in problem.draft.entries.values() if key not in moved]
    if not keys:
        return None
    points = [0, problem.draft.time(0.53), problem.draft.time(1.9)]
    spec.setdefault("tables", {})["flat"] = {"points": points, "values": [1, 1, 1]}
    entries.put(spec, keys[-1], f"({entries.get(spec, keys[-1])})*flat(t)")
    return Twin(spec)


def idle_jump(problem: Problem) -> Twin | None:
    """A jump that changes nothing is no jump."""
    name = problem.draft.component
    idle = {"rate": problem.draft.rate(1.3), "update": {name: name}}
    jumps = [*problem.spec["sde"].get("jumps", []), idle]
    return Twin(entries.replaced(problem.spec, {"sde.jumps": jumps}))


def _may_stop_early(spec: dict) -> bool:
    payoff = spec["payoff"]
    is_single = not isinstance(payoff.get("value"), dict) and "times" not in payoff
    return is_single and payoff["type"] in ("vanilla", "european", "path")


def exercise_at_the_end(problem: Problem) -> Twin | None:
    """A holder who may stop only at the horizon has the European payoff."""
    if not _may_stop_early(problem.spec):
        return None
    return Twin(entries.replaced(problem.spec, {"payoff.exercise": 1}))


def more_exercise_dates(problem: Problem) -> Twin | None:
    """Further dates never lower the value. Any fall is taken off the European value."""
    spec = problem.spec
    is_mean = {row.statistic for row in problem.rows} == {"mean"}
    if not _may_stop_early(spec) or not is_mean or moved_number(problem.draft) or "sweep" in spec:
        return None

    def less_the_falls(values: np.ndarray) -> np.ndarray:
        return values[:1] + np.minimum(np.diff(values), 0).sum()

    return Twin(spec | {"sweep": {"payoff.exercise": [1, 2, 6]}}, less_the_falls, error=2)


IDENTITIES: dict[str, Callable[[Problem], Twin | None]] = {
    identity.__name__: identity
    for identity in (
        plain_method,
        implicit_steps,
        mirrored_quantile,
        squared_sd,
        slope_of_a_sweep,
        order_of_outputs,
        order_of_swept_keys,
        order_of_jumps,
        unit_of_time,
        spelling_of_dates,
        flat_table,
        idle_jump,
        exercise_at_the_end,
        more_exercise_dates,
    )
}
