"""Integrals of functions of time, on panels that follow their knots, jumps and pulses."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, Expr, Symbol, evaluate
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.landmarks import MOST_LANDMARKS, landmarks
from mlmc_cli.expressions.tables import Table

# Nodes on [0, 1] and their weights. Both rules are exact to degree 5. Lobatto's sees a panel's
# ends, from just inside, so the two differ wherever a function jumps within the panel.
GAUSS = 0.5 + 0.15**0.5 * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_LOBATTO = np.array([1e-7, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1 - 1e-7]), np.array([1, 5, 5, 1]) / 12
_FIRST_PANELS, _MOST_PANELS, _HALVINGS = 64, 1 << 17, 44
_LINES = 4096  # the fewest of which a running integral is made
_TOLERANCE = 1e-12  # for one panel, as a share of the integral of the function's size


class Panels(NamedTuple):
    """`resolved` says whether Gauss's rule on them gives the functions' integrals to rounding."""

    edges: Array
    resolved: bool
    follow_all: bool = True  # false if the functions switch or turn too often to be followed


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
        marks = landmarks(functions, horizon, along)
        edges = np.union1d(marks.times, np.linspace(0, horizon, _FIRST_PANELS + 1))
        if not marks.are_all:
            return Panels(edges, False, False)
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


@lru_cache(maxsize=16)
def panels_of(function: Expr, horizon: float) -> Panels:
    return panels_for([function], horizon)


@lru_cache(maxsize=16)
def running_integral(function: Expr, horizon: float, times: tuple[float, ...] = ()) -> Table:
    """∫ function dt from 0 up to each time: to rounding at `times`, and on lines between."""
    if not (panels := panels_of(function, horizon)).follow_all:
        raise SpecError(
            f"The rate switches or turns over {MOST_LANDMARKS:,} times before the horizon, which "
            "is too often for its integral. Write its average over each cycle.",
            "discount_rate",
        )
    edges = np.unique(np.concatenate([np.linspace(0, horizon, _LINES + 1), panels.edges, times]))
    areas = evaluate(function, {TIME: nodes_in(edges)}) @ GAUSS[1] * np.diff(edges)
    return Table("integrated_rate", [edges], np.append(0, np.cumsum(areas)), "linear")
