"""The panels of a fit: the data beside the model, and what is left between them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from mlmc_cli.engine.functions import Array
from mlmc_cli.output.canvas import GREY, Canvas, column
from mlmc_cli.output.look import colour
from mlmc_cli.output.tables import plus_minus, shown
from mlmc_cli.output.text import literal
from mlmc_cli.output.value_panels import key_name
from mlmc_cli.rows import Row

_MOST_FAMILIES, _MOST_NUMBERS = 8, 3
_NORMAL_QUANTILE = 1.96


class _Family(NamedTuple):
    """Rows that differ only in the column that runs across the panel."""

    name: str
    places: Array
    rows: list[Row]
    style: dict[str, Any]


def _families(canvas: Canvas) -> Iterator[_Family]:
    """The column with the most values runs across. Without one, the rows are counted."""
    number = 0
    for label, rows in canvas.each("fit_residuals"):
        names = list(rows[0])
        keys = [key for key in names[1 : names.index("value")] if len({r[key] for r in rows}) > 1]
        numeric = [key for key in keys if all(isinstance(r[key], int | float) for r in rows)]
        across = max(numeric, key=lambda key: len({row[key] for row in rows}), default="")
        families = defaultdict(list)
        for count, row in enumerate(rows, 1):
            parts = (_part_of_name(key, row[key]) for key in keys if key != across)
            families[", ".join(parts)].append(row | {"": count})
        if len(families) > _MOST_FAMILIES:
            families, across = (
                defaultdict(list, {"": [r for f in families.values() for r in f]}),
                "",
            )
        canvas.axes.set_xlabel(key_name(across) or "row of the data")
        if not across:
            canvas.axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        for name, own in families.items():
            own.sort(key=lambda row: row[across])
            style = canvas.styles[label] | {"linestyle": "solid" if across else ""}
            if len(families) > 1:
                style |= {"color": colour(number), "marker": canvas.markers["fit", label, name]}
                name = f"{canvas.written(label)}: " * (len(canvas.styles) > 1) + name
                number += 1
            yield _Family(name, column(own, across), own, style)
        if len(families) > 1:
            canvas.drawn.remove(label)


def _part_of_name(key: str, cell: Any) -> str:
    return literal(cell) if isinstance(cell, str) else f"{key_name(key)} = {shown(cell, 4)}"


def draw_fit(canvas: Canvas) -> None:
    for name, places, rows, style in _families(canvas):
        sd = column(rows, "sd") if rows[0]["sd"] is not None else None
        points: dict[str, Any] = style | {"linestyle": "", "markersize": 5}
        canvas.axes.errorbar(places, column(rows, "value"), sd, elinewidth=0.8, **points)
        is_curve = bool(style["linestyle"]) and len(set(places)) > 1
        line: dict[str, Any] = style | {"marker": "" if is_curve else "_", "markersize": 14}
        canvas.axes.plot(places, column(rows, "model"), linewidth=1.1, **line)
        if name:
            canvas.key[name] = Line2D([], [], **style)
    canvas.key["fitted model; markers are data"] = Line2D([], [], color=GREY)
    canvas.axes.set_ylabel("value")


def draw_residuals(canvas: Canvas) -> None:
    """The bars show the simulation's error alone, so a point clear of 0 is a true misfit."""
    for _, places, rows, style in _families(canvas):
        has_sd = rows[0]["sd"] is not None
        units = column(rows, "sd") if has_sd else np.ones(len(rows))
        errors = _NORMAL_QUANTILE * column(rows, "model_rmse") / units
        points: dict[str, Any] = style | {"linestyle": "", "markersize": 5}
        canvas.axes.errorbar(places, column(rows, "residual") / units, errors, capsize=2, **points)
        canvas.axes.set_ylabel("(data − model)/sd" if has_sd else "data − model")
    canvas.axes.axhline(0, color=GREY, linewidth=0.8)
    canvas.key["bars: 95% of the simulation"] = Line2D([], [], linestyle="")
    fitted = [row for label in canvas.styles for row in canvas.rows("fit", label)]
    for row in fitted if len(fitted) <= _MOST_NUMBERS and len(canvas.styles) == 1 else ():
        found = plus_minus(row["value"], row["rmse"]) if row["rmse"] else shown(row["value"], 4)
        canvas.key[f"{key_name(row['key'])} = {found}"] = Line2D([], [], linestyle="")
    if not all(row["converged"] for row in fitted):
        canvas.key["NOT converged"] = Line2D([], [], linestyle="")
