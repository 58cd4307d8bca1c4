"""Reads a spec's parameters, tables and horizon."""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from validation.reference.expressions import Scope

SAME_DATE = 1e-12


def read_constants(spec: dict) -> Scope:
    """Gives the names that do not depend on the state. Parameters may use each other."""
    scope = Scope({"pi": math.pi, "e": math.e, "inf": math.inf})
    waiting = {**spec.get("parameters", {}), **spec["sde"].get("parameters", {})}
    waiting["horizon"] = spec.get("horizon", 1)
    while waiting:
        count = len(waiting)
        for name in list(waiting):
            try:
                scope.constants[name] = scope.number(waiting[name])
            except KeyError:
                continue
            del waiting[name]
        if len(waiting) == count:
            raise ValueError(f"The reference cannot evaluate {list(waiting)}.")
    for name, table in spec.get("tables", {}).items():
        scope.constants[name] = _function(table, scope)
    return scope


def table_points(spec: dict, scope: Scope) -> list[float]:
    """Lists the points of the tables that are called with `t`, which no step should cross."""
    text = str(spec).replace(" ", "")
    found = []
    for name, table in spec.get("tables", {}).items():
        if f"{name}(t)" in text:
            found += scope.dates(table["points"])
    return found


def _function(table: dict, scope: Scope) -> Callable:
    """Makes a table into a function, which keeps the nearest end's value beyond the ends."""
    if "file" in table:
        raise ValueError("The reference reads no files, so a table needs its points.")
    kind = table.get("interpolation", "linear")
    is_grid = isinstance(table["points"][0], list)
    if kind == "cubic" or (is_grid and kind != "linear"):
        raise ValueError(f"The reference has no {kind} table of this shape.")
    numbers = np.vectorize(scope.number, otypes=[float])
    values = numbers(np.array(table["values"], dtype=object))
    if is_grid:
        down, along = (numbers(np.array(axis, dtype=object)) for axis in table["points"])
        grid = RegularGridInterpolator((down, along), values)
        return lambda a, b: grid((np.clip(a, down[0], down[-1]), np.clip(b, along[0], along[-1])))
    points = numbers(np.array(table["points"], dtype=object))
    if kind == "linear":
        return lambda u: np.interp(u, points, values)
    changes = points[1:] - SAME_DATE * np.abs(points[1:])
    return lambda u: values[np.searchsorted(changes, u, side="right")]
