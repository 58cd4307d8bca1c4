"""What a level function returns, read into arrays with a row for each output."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array

MOST_OUTPUTS = 10_000


class Unreadable(Exception):
    """Its message goes on from "the function returned"."""


class Outputs(NamedTuple):
    """An array of output × sample. A single output may have no name."""

    names: tuple[str, ...]
    values: Array


def numbers(given: Any, what: str, count: int) -> Array:
    """Exactly `count` numbers, in a row or in a column."""
    values = _as_array(given, what)
    if values.size != count or count not in (*values.shape, 1 if not values.shape else 0):
        found = "None" if given is None else f"the shape {values.shape}"
        raise Unreadable(f"{found} as {what}, and not {count} numbers")
    return values.reshape(count)


def outputs(given: Any, what: str, count: int, names: Sequence[str] = ()) -> Outputs:
    """From a vector, an array with a column for each output, or a mapping of vectors.

    `names`, if there are any, pick a mapping's entries or name the columns.
    """
    if hasattr(given, "columns") and not names:  # a DataFrame
        given = dict(given.items())
    if isinstance(given, Mapping) or set(names) & set(map(str, getattr(given, "columns", ()))):
        entries = {str(key): entry for key, entry in given.items()}
        names = names or list(entries)
        if (missing := [name for name in names if name not in entries]) or not names:
            found = ", ".join(list(entries)[:20]) or "nothing"
            lacking = f", and no {missing[0]}" if missing else ""
            raise Unreadable(f"a mapping as {what} that has {found}{lacking}")
        rows = [numbers(entries[name], f"{what}[{name!r}]", count) for name in names]
        return Outputs(tuple(names), np.array(rows))
    values = _as_array(given, what)
    if values.ndim != 2 or values.size == count:
        values = numbers(given, what, count)[:, None]
    columns = len(names) or values.shape[1]
    if values.shape != (count, columns) or not 0 < columns <= MOST_OUTPUTS:
        wanted = f"{columns} for sampler.outputs" if names else "one for each output"
        raise Unreadable(
            f"the shape {values.shape} as {what}, and not {count} rows with their columns, {wanted}"
        )
    numbered = [str(n) for n in range(1, columns + 1)] if columns > 1 else []
    return Outputs(tuple(names or numbered), np.ascontiguousarray(values.T))


def _as_array(given: Any, what: str) -> Array:
    if np.ma.isMaskedArray(given) and not np.iscomplexobj(given):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        values = np.asarray(given if given is not None else [])
        if np.iscomplexobj(values) and values.imag.any():
            raise Unreadable(f"complex numbers as {what}, whose two parts must be two outputs")
        return np.asarray(values.real if np.iscomplexobj(values) else values, dtype=float)
    except (TypeError, ValueError):
        raise Unreadable(f"a {what} that is no array of numbers") from None
