"""Integrals of functions of time, on panels that follow their knots, jumps and pulses."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array, knots_of
from mlmc_cli.engine.symbolic import (
    TIME,
    Cell,
    Expr,
    Extremum,
    Less,
    LessEqual,
    Symbol,
    evaluate,
    parts,
    variables,
)
from mlmc_cli.expressions.tables import Table

# Nodes on [0, 1] and their weights. Both rules are exact to degree 5. Lobatto's sees a panel's
# ends, from just inside, so the two differ wherever a function jumps within the panel.
GAUSS = 0.5 + 0.15**0.5 * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_LOBATTO = np.array([1e-7, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1 - 1e-7]), np.array([1, 5, 5, 1]) / 12
_SCAN, _FIRST_PANELS, _MOST_PANELS = 4096, 64, 1 << 16
_HALVINGS, _MOST_ZEROS = 44, 64
_TOLERANCE = 1e-12  # for one panel, as a share of the integral of the function's size
_AROUND_A_ZERO = np.outer([-1, 1], 8.0 ** -np.arange(2, 13)).ravel()  # in shares of the horizon


class Panels(NamedTuple):
    """`resolved` says whether Gauss's rule on them gives the functions' integrals to rounding."""

    edges: Array
    resolved: bool


def nodes_in(edges: Array, shares: Array = GAUSS[0]) -> Array:
    """By panel and node."""
    return edges[:-1, None] + np.diff(edges)[:, None] * shares


def panels_for(
    functions: Sequence[Expr], horizon: float, values: Mapping[Symbol, float] | None = None
) -> Panels:
    """For the functions and their products. `values` overrule the functions' own parameters."""

    def along(function: Expr, times: Array) -> Array:
        return evaluate(function, {**(values or {}), TIME: times}) + 0 * times

    def rule(nodes: Array, weights: Array, starts: Array, widths: Array) -> Array:
        times = starts[:, None] + widths[:, None] * nodes
        found = np.array([along(each, times) for each in functions])
        return np.concatenate([found, found**2]) @ weights * widths

    with np.errstate(all="ignore"):
        edges = _first_edges(functions, horizon, along)
        starts, widths, found = edges[:-1], np.diff(edges), [edges]
        sizes = np.abs(rule(*GAUSS, starts, widths)).sum(axis=1, keepdims=True)
        for _ in range(_HALVINGS):
            gaps = np.abs(rule(*GAUSS, starts, widths) - rule(*_LOBATTO, starts, widths))
            is_rough = ~(gaps <= _TOLERANCE * sizes).all(axis=0)
            if not is_rough.any() or sum(map(len, found)) + is_rough.sum() > _MOST_PANELS:
                break
            starts, widths = starts[is_rough], widths[is_rough] / 2
            found.append(starts + widths)
            starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
    is_resolved = not is_rough.any() and np.isfinite(sizes).all()
    return Panels(np.unique(np.concatenate(found)), bool(is_resolved))


def _first_edges(
    functions: Sequence[Expr], horizon: float, along: Callable[[Expr, Array], Array]
) -> Array:
    """A table's knots, and the zeros of each part, around which any narrow pulse lies."""
    # Uneven, so that no curve has the scan's own period.
    shares = (np.arange(_SCAN) + np.random.default_rng(0).random(_SCAN)) / _SCAN
    scan = horizon * np.concatenate([[0], shares, [1]])
    edges = [np.linspace(0, horizon, _FIRST_PANELS + 1)]
    pieces = {each for function in functions for each in parts(function, Expr) if variables(each)}
    for piece in pieces - {TIME}:
        if isinstance(piece, Cell):
            edges.append(
                _times_of(knots_of(piece.args[0].numbers), scan, along(piece.args[1], scan))
            )
        elif not parts(piece, Cell):  # a table's own pieces change at its knots alone
            is_compared = isinstance(piece, Less | LessEqual | Extremum)
            gap = piece.args[0] - piece.args[1] if is_compared else piece
            if len(found := zeros_of(partial(along, gap), scan)):
                edges += [found, np.add.outer(found, horizon * _AROUND_A_ZERO).ravel()]
        elif isinstance(piece, Less | LessEqual):
            edges.append(zeros_of(partial(along, piece.args[0] - piece.args[1]), scan))
    return np.unique(np.clip(np.nan_to_num(np.concatenate(edges)), 0, horizon))


def _times_of(knots: Array, times: Array, arguments: Array) -> Array:
    """When a table's argument passes its knots, on straight lines between the times."""
    cells = knots.searchsorted(arguments)
    found = [np.zeros(0)]
    for n in np.flatnonzero(np.diff(cells)):
        passed = knots[min(cells[n : n + 2]) : max(cells[n : n + 2])]
        shares = (passed - arguments[n]) / (arguments[n + 1] - arguments[n])
        found.append(times[n] + shares * (times[n + 1] - times[n]))
    return np.concatenate(found)


def zeros_of(function: Callable[[Array], Array], times: Array) -> Array:
    """The first places at which a function changes its sign between the times."""
    positive = function(times) > 0
    before = np.flatnonzero(positive[1:] != positive[:-1])[:_MOST_ZEROS]
    low, high = times[before], times[before + 1]
    for _ in range(_HALVINGS if len(before) else 0):
        middle = (low + high) / 2
        same = (function(middle) > 0) == positive[before]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low


@lru_cache(maxsize=16)
def panels_of(function: Expr, horizon: float) -> Panels:
    return panels_for([function], horizon)


@lru_cache(maxsize=16)
def running_integral(function: Expr, horizon: float, times: tuple[float, ...] = ()) -> Table:
    """∫ function dt from 0 up to each time: to rounding at `times`, and on lines between."""
    even = np.linspace(0, horizon, _SCAN + 1)
    edges = np.unique(np.concatenate([even, panels_of(function, horizon).edges, times]))
    areas = evaluate(function, {TIME: nodes_in(edges)}) @ GAUSS[1] * np.diff(edges)
    return Table("integrated_rate", [edges], np.append(0, np.cumsum(areas)), "linear")
