"""The panels that draw an estimate: values with their intervals, and curves over time."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from mlmc_cli.output.canvas import COLOURS, Canvas, column, literal
from mlmc_cli.rows import Row


def _rows(canvas: Canvas) -> Iterator[tuple[str, list[Row]]]:
    """Each label's rows of the panel's output, with the known answer if the spec has it."""
    for label, rows in canvas.each("estimate"):
        known = canvas.known_values(label, len(rows))
        rows = [row | {"known": None if known is None else known[n]} for n, row in enumerate(rows)]
        yield label, [row for row in rows if canvas.output in (None, row.get("output"))]


def _name(row: Row, keys: tuple[str, ...] = ("output", "statistic")) -> str:
    return literal(" ".join(row[key] for key in keys if row.get(key)))


def draw_values(canvas: Canvas) -> None:
    names: list[str] = []
    for label, rows in _rows(canvas):
        value, low, high = (column(rows, n) for n in ("value", "interval_low", "interval_high"))
        places = len(names) + np.arange(len(rows))
        style: dict[str, Any] = canvas.styles[label] | {"linestyle": "", "markersize": 6}
        canvas.axes.errorbar(places, value, [value - low, high - value], capsize=5, **style)
        if rows and rows[0]["known"] is not None:
            canvas.mark_known(places + 0.15, column(rows, "known"))
        names += map(_name, rows)
        canvas.axes.set_ylabel(f"{canvas.value_name(label)}, with its 95% interval")
    canvas.axes.set(xticks=[], xlim=(-1, len(names)))
    if any(names):
        canvas.axes.set_xticks(range(len(names)), names, rotation=30 if len(names) > 3 else 0)
    canvas.axes.ticklabel_format(axis="y", useOffset=False)


def draw_curves(canvas: Canvas) -> None:
    """A curve with its 95% band for each statistic. Quantiles make a fan."""
    number = 0
    for label, rows in _rows(canvas):
        curves = defaultdict(list)
        for row in sorted(
            (row for row in rows if row.get("time") is not None), key=lambda row: row["time"]
        ):
            curves[_name(row, ("statistic",) if canvas.output else ("output", "statistic"))].append(
                row
            )
        fan = sorted(
            (name for name in curves if name.startswith("quantile(")),
            key=lambda name: float(name[9:-1]),
        )
        colour = canvas.styles[label]["color"]
        for lower, upper in zip(fan[: len(fan) // 2], reversed(fan), strict=False):
            time, ends = (
                column(curves[lower], "time"),
                [column(curves[n], "value") for n in (lower, upper)],
            )
            canvas.axes.fill_between(time, ends[0], ends[1], color=colour, alpha=0.16, linewidth=0)
        for name, own in curves.items():
            look: dict[str, Any] = {
                "color": colour,
                "marker": "o",
                "markersize": 2.5 if len(own) < 30 else 0,
            }
            if name in fan:
                look["linewidth"] = 0.8
            elif len(curves) > 1:
                number += 1
                look["color"] = COLOURS[number % len(COLOURS)]
            time, value, low, high = (
                column(own, n) for n in ("time", "value", "interval_low", "interval_high")
            )
            (line,) = canvas.axes.plot(time, value, **look)
            canvas.axes.fill_between(time, low, high, color=look["color"], alpha=0.3, linewidth=0)
            if name in fan:
                canvas.key["quantiles " + ", ".join(each[9:-1] for each in fan)] = line
            elif name:
                canvas.key[name] = line
            else:
                canvas.key["95% band"] = Line2D([], [], color=colour, alpha=0.3, linewidth=7)
            if own[0]["known"] is not None:
                canvas.mark_known(time, column(own, "known"))
        name = literal(canvas.output) if canvas.output else canvas.value_name(label)
        canvas.axes.set(xlabel="time $t$", ylabel=name)
