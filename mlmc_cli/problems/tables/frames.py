"""Tables that are given in Python, as arrays, Series or DataFrames."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.expressions.tokens import is_called_with_two
from mlmc_cli.problems.tables.cells import is_point
from mlmc_cli.problems.tables.files import gridded
from mlmc_cli.problems.tables.headings import names_points, names_row_numbers, names_values


def with_plain_tables(spec: Mapping[str, Any]) -> Mapping[str, Any]:
    """The spec with each such table as points and values."""
    tables = spec.get("tables")
    if not isinstance(tables, Mapping):
        return spec
    plain = {n: _plain(n, table, is_called_with_two(n, spec)) for n, table in tables.items()}
    return {**spec, "tables": plain}


def _plain(name: str, table: Any, is_grid: bool, is_chosen: bool = False) -> Any:
    if isinstance(table, Mapping):
        given: Any = table.get("file")
        if not hasattr(given, "shape"):
            return table
        chosen = _chosen(name, given, list(table["columns"])) if "columns" in table else given
        rest = {key: entry for key, entry in table.items() if key not in ("file", "columns")}
        return rest | _plain(name, chosen, is_grid, "columns" in table)
    if callable(table):
        raise SpecError(
            f"tables.{name}: A function cannot go into a compiled kernel. Give its values, as in "
            "{'points': grid, 'values': function(grid)}, or write its formula in the expression."
        )
    if not hasattr(table, "shape"):
        return table
    if getattr(getattr(table, "index", None), "nlevels", 1) > 1 and not is_chosen:
        table = table.reset_index()
    if getattr(getattr(table, "index", None), "tz", None):
        table = table.tz_localize(None)  # an origin is on the local clock
    headings = list(getattr(table, "columns", ()))
    if hasattr(table, "index") and (table.ndim == 1 or len(headings) == 1):
        return {"points": table.index, "values": np.ravel(table)}
    if headings and all(map(_is_point, headings)) and headings != [0, 1]:
        return {"points": [table.index, headings], "values": table}
    if headings and not is_chosen:
        table = _from_its_points(name, table, 2 + is_grid)
    if is_grid and len(getattr(table, "columns", ())) == 3:
        try:
            *points, values = gridded(*(table.iloc[:, n].tolist() for n in range(3)))
        except SpecError as error:
            raise SpecError(f"tables.{name}: {error}") from None
        return {"points": points, "values": values}
    numbers = np.asarray(table)
    if numbers.ndim != 2 or numbers.shape[1] < 2 or (not headings and numbers.shape[1] > 2):
        raise SpecError(
            f"tables.{name}: An array needs two columns, the points and the values. For a grid, "
            "give a DataFrame, or {points: [first, second], values: array}."
        )
    return {"points": numbers[:, 0], "values": numbers[:, 1]}


def _chosen(name: str, frame: Any, columns: list[Any]) -> Any:
    known = list(getattr(frame, "columns", ()))
    if known and not {*columns} <= {*known}:  # the index may be one of them
        frame = frame.reset_index(allow_duplicates=True)
        known = list(frame.columns)
    for missing in (str(each) for each in columns if each not in known):
        hint = suggestion(missing, map(str, known))
        raise SpecError(f"tables.{name}: There is no column {excerpt(missing)}. {hint}")
    return frame[columns]


def _from_its_points(name: str, frame: Any, count: int) -> Any:
    """With the index as a column if that holds the points, and without columns that label rows."""
    index, first = frame.index, str(frame.columns[0])
    is_counting = index.dtype.kind in "iu" or not all(map(_is_point, index))
    if index.name or not is_counting:
        is_named = names_points(str(index.name or ""))
        is_sure = names_values(first) and (is_named or not is_counting)
        if len(frame.columns) < count or is_sure:
            return frame.reset_index(allow_duplicates=True)
        if is_named or not names_points(first):
            logging.getLogger("mlmc_cli").warning(
                f"Warning: tables.{name}: The DataFrame's index is left out, and {first} holds the "
                "points. To choose, write {'file': frame, 'columns': [first, second]}."
            )
    while len(frame.columns) > count:
        own, following = map(str, frame.columns[:2])
        counts_rows = own.startswith("Unnamed") and not names_values(following)
        counts_rows |= names_row_numbers(own) and names_points(following)
        if not counts_rows and any(map(_is_point, frame.iloc[:, 0])):
            break
        frame = frame.iloc[:, 1:]
    return frame


def _is_point(label: Any) -> bool:
    return is_point(str(label))
