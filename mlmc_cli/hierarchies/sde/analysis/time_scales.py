"""The step that resolves what varies in time, read from the expressions."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array, knots_of
from mlmc_cli.engine.symbolic import (
    SAME_TIME,
    TIME,
    Cell,
    Cos,
    Expr,
    Floor,
    Less,
    LessEqual,
    Sin,
    evaluate,
    parameter,
    variables,
)
from mlmc_cli.expressions.landmarks import landmarks, uneven, zeros_of
from mlmc_cli.expressions.sets import is_affine
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Point

_POINTS, _MOST_POINTS = 1 << 12, 1 << 20
_CLOSEST = 40  # halvings of the grid's spacing, towards a time at which something happens
_MOST_EVENTS = 64
_SINGULAR_END = 1 / 256  # left out where a coefficient is infinite at an end, as a bridge's is
_END = 10 * SAME_TIME  # left out otherwise, because a time that near is the end itself
_SHARE = 0.7  # of a feature's width, which gives nine steps to the period of a sine
_BRIEF = 1e-4  # of the horizon: a longer feature is resolved without asking what it does
_NEGLIGIBLE = 3e-6  # of the value, which is below any tolerance that sampling could reach
_STEADY = 0.1  # of the way that a clock goes, which its noise may be
_ENDLESS_WINDOWS = 10.0 ** np.arange(1, 5)  # in steps of level 0


class TimeScale(NamedTuple):
    """The longest step that follows a problem's changes in time, and the entry that asks for it."""

    step: float
    cause: str  # the spec's key


def shortest_time_scale(problem: Problem, h0: float) -> TimeScale | None:
    functional = problem.functional
    met = [*problem.along_the_path, *([functional.payout] if functional.stopping else [])]
    if problem.switches_on_grid is not None:  # no step meets a switch, so any value will do for it
        held = {each: parameter("held", 1.0) for each in problem.time_jumps}
        met = [each.xreplace(held) for each in met]
    clocks = clocks_of(problem)
    reading = (each for each in problem.sde.coefficients if variables(each) & clocks.keys())
    met += [each.xreplace(clocks) for each in reading if not is_affine(each)]
    windows = [problem.horizon] if problem.horizon < math.inf else h0 * _ENDLESS_WINDOWS
    scales = [
        TimeScale(step, _key_of(problem, expression))
        for expression in dict.fromkeys(met)
        if TIME in variables(expression) and expression != TIME
        for window in windows
        if (step := _resolving_step(problem, expression, window)) < math.inf
    ]
    if functional.stopping and any(functional.thresholds):
        scales.append(TimeScale(min(filter(None, functional.thresholds)) / 2, "payoff.at"))
    return min(scales, default=None)


def clocks_of(problem: Problem) -> Point:
    """The components that only count the time, with little noise or none."""
    sde, found = problem.sde, {}
    for (x, drift), start in zip(sde.drifts.items(), sde.start.values(), strict=True):
        if drift != 0 and not variables(drift):
            noise = sde.at_start(sde.noise.variance(sde.rows[x]))
            duration = problem.horizon if problem.horizon < math.inf else 0
            if noise <= (_STEADY * sde.at_start(drift)) ** 2 * duration:
                found[x] = parameter("start", start) + drift * TIME
    return found


def _key_of(problem: Problem, expression: Expr) -> str:
    keys = (
        key
        for key, own in problem.formulas.items()
        if own.expression.has(TIME) and expression.has(own.expression)
    )
    return next(keys, "the problem")


def _resolving_step(problem: Problem, expression: Expr, window: float) -> float:
    sde = problem.sde
    parts = [n for n in sympy.preorder_traversal(expression) if n.args and n.has(TIME)]
    parts = list(dict.fromkeys(parts))
    start = list(np.array(list(sde.start.values())))

    def along(part: Expr, times: Array) -> Array:
        return np.broadcast_to(evaluate(part, sde.point(start, times)), times.shape)

    ends = np.array([0.0, window])
    singular = np.any([~np.isfinite(along(part, ends)) for part in parts], axis=0)
    low, high = ends + window * np.array([1, -1]) * np.where(singular, _SINGULAR_END, _END)
    points, recurring = _POINTS, np.zeros(0)
    if expression.has(Floor, Sin, Cos):  # a window that comes back may lie between all points
        with np.errstate(all="ignore"):
            marks = landmarks([expression], window, along)
        recurring = marks.sides if marks.are_all else recurring
    while True:
        times = np.union1d(uneven(low, high, points), np.clip(recurring, low, high))
        gaps = [p.args[0] - p.args[1] if isinstance(p, Less | LessEqual) else p for p in parts]
        events = np.concatenate([zeros_of(partial(along, g), times, _MOST_EVENTS) for g in gaps])
        offsets = np.outer(
            [-1, 1], window / points * 2.0 ** -np.arange(-2, _CLOSEST / 2, 0.25)
        ).ravel()
        knots = [_at_knots(p, times, along(p.args[1], times)) for p in parts if isinstance(p, Cell)]
        times = np.concatenate([times, np.add.outer(events, offsets).ravel(), *knots])
        times = np.unique(np.clip(times, low, high))
        widths = {part: _width(along(part, times), times) for part in parts}
        brief = [part for part in parts if widths[part] < _BRIEF * window]
        if brief and _effect(problem, expression, brief, times) < _NEGLIGIBLE:
            widths |= dict.fromkeys(brief, math.inf)
        step = min(widths.values()) * _SHARE
        if step > 4 * window / points or len(events) < _MOST_EVENTS or points >= _MOST_POINTS:
            return step
        points *= 16


def _at_knots(cell: Expr, times: Array, arguments: Array) -> Array:
    """Times on both sides of each knot of a table, which may have a pulse between two others."""
    knots = knots_of(cell.args[0].numbers)
    cells = knots.searchsorted(arguments)
    found = [np.zeros(0)]
    # A scan that meets every cell of the table needs no help.
    for n in np.flatnonzero(np.abs(np.diff(cells)) > 1):
        passed = knots[min(cells[n : n + 2]) : max(cells[n : n + 2])]
        shares = (passed - arguments[n]) / (arguments[n + 1] - arguments[n])
        found += [times[n] + (shares + side) * (times[n + 1] - times[n]) for side in (-1e-7, 1e-7)]
    return np.concatenate(found)


def _effect(problem: Problem, expression: Expr, brief: list[Expr], times: Array) -> float:
    """What the brief parts add to the expression's integral, as a share of the rest."""
    sde, rule = problem.sde, problem.functional.stopping
    summed = [
        *sde.coefficients,
        *([rule.source, rule.potential, problem.functional.payout] if rule else []),
    ]
    if expression not in summed or len(times) > _POINTS * 16:
        return math.inf  # a wall or a watched extreme counts however briefly it is there
    point = {x: values[:8, None] for x, values in sde.scattered.items()} | {TIME: times}
    usual = {part: np.median(evaluate(part, point), axis=-1, keepdims=True) for part in brief}
    power = 2 if expression in sde.noise_coefficients else 1
    whole, without = (
        evaluate(expression, each) ** power + 0 * times for each in (point, point | usual)
    )
    weights = np.gradient(times)
    beside = np.abs(without) @ weights + (1.0 if rule and expression == rule.potential else 0.0)
    for x in (x for x, drift in sde.drifts.items() if drift == expression):
        beside += math.sqrt(sde.at_start(sde.noise.variance(sde.rows[x])) * times[-1])
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.abs(whole - without) @ weights / beside, nan=np.inf).max())


def _width(values: Array, times: Array) -> float:
    """The area between a function and its median, over its total variation."""
    finite = np.isfinite(values)
    values, times = values[finite], times[finite]
    if len(values) < 2 or np.ptp(values) <= 1e-12 * np.abs(values).max():
        return math.inf
    values = values / np.abs(values).max()
    weights, order = np.gradient(times), np.argsort(values)
    median = values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
    return float(np.abs(values - median) @ weights / np.abs(np.diff(values)).sum())
