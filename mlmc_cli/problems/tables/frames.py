"""Tables that are given in Python, as arrays, Series or DataFrames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlmc_cli.errors import SpecError


def with_plain_tables(spec: Mapping[str, Any]) -> Mapping[str, Any]:
    """The spec with each such table as points and values."""
    tables = spec.get("tables")
    if not isinstance(tables, Mapping):
        return spec
    return {**spec, "tables": {name: _plain(name, table) for name, table in tables.items()}}


def _plain(name: str, table: Any) -> Any:
    if isinstance(table, Mapping):
        given: Any = table.get("file")
        if not hasattr(given, "shape"):
            return table
        chosen = given[list(table["columns"])] if "columns" in table else given
        rest = {key: entry for key, entry in table.items() if key not in ("file", "columns")}
        return rest | _plain(name, chosen)
    if callable(table):
        raise SpecError(
            f"tables.{name}: A function cannot go into a compiled kernel. Give its values, as in "
            "{'points': grid, 'values': function(grid)}, or write its formula in the expression."
        )
    if not hasattr(table, "shape"):
        return table
    headings = list(getattr(table, "columns", ()))
    if hasattr(table, "index") and (table.ndim == 1 or len(headings) == 1):
        return {"points": table.index, "values": np.ravel(table)}
    numbered = all(np.issubdtype(type(each), np.number) or _is_number(each) for each in headings)
    if headings and numbered and headings != [0, 1]:
        return {"points": [table.index, [float(each) for each in headings]], "values": table}
    numbers = np.asarray(table)
    if numbers.ndim != 2 or numbers.shape[1] < 2 or (not headings and numbers.shape[1] > 2):
        raise SpecError(
            f"tables.{name}: An array needs two columns, the points and the values. For a grid, "
            "give a DataFrame, or {points: [first, second], values: array}."
        )
    return {"points": numbers[:, 0], "values": numbers[:, 1]}


def _is_number(heading: Any) -> bool:
    try:
        float(heading)
    except (TypeError, ValueError):
        return False
    return True
