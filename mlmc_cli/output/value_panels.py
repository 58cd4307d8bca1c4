"""The panels that draw values with their intervals: estimates, curves, sweeps and derivatives."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from mlmc_cli.output.canvas import GREY, Canvas, column
from mlmc_cli.output.look import colour, font_scale
from mlmc_cli.output.summary import row_keys, swept_keys, usual_name
from mlmc_cli.output.tables import shown
from mlmc_cli.output.text import literal
from mlmc_cli.rows import Row

_PLAIN = "parameters", "sde.parameters", "sde", "payoff", "sampler.options"
_DECADES = 1e3  # values that span this factor get a logarithmic axis
_MOST_CURVES = 8  # a sweep over two keys with more is a heat map


def key_name(key: str) -> str:
    """The user's own name in a dotted key, such as beta for parameters.beta."""
    section, _, name = key.rpartition(".")
    return literal(
        f"{name} at the start" if section == "sde.state" else name if section in _PLAIN else key
    )


def draw_sweep(canvas: Canvas) -> None:
    number = 0
    for label, rows in canvas.each("sweep"):
        keys = swept_keys(rows[0])
        sizes = {key: len({row[key] for row in rows}) for key in keys}
        across, *others = sorted(
            keys, key=lambda key: (key in ("output", "statistic"), -sizes[key])
        )
        if len(others) == 1 and sizes[others[0]] > _MOST_CURVES and len(canvas.styles) == 1:
            _heat_map(canvas, rows, *keys)
            return
        families = defaultdict(list)
        for row in rows:
            families[
                ", ".join(f"{key.rpartition('.')[2]} = {shown(row[key], 6)}" for key in others)
            ].append(row)
        for name, own in families.items():
            style: dict[str, Any] = canvas.styles[label] | {"markersize": 4 * (len(own) < 60)}
            if others:
                style |= {"color": colour(number), "marker": canvas.markers["sweep", label, name]}
                prefix = f"{canvas.written(label)}: " * (len(canvas.styles) > 1)
                if (number := number + 1) <= 2 * _MOST_CURVES:
                    canvas.key[prefix + literal(name)] = Line2D([], [], **style)
            _curve(canvas, own, across, style)
        canvas.axes.set(xlabel=key_name(across), ylabel=canvas.value_name(label))
        _mark_known(canvas, label, rows, keys, across)
        values = column(rows, "value")
        if values.min() > 0 and values.max() > _DECADES * values.min():
            canvas.axes.set_yscale("log")
        if others:
            canvas.drawn.remove(label)


def _mark_known(canvas: Canvas, label: str, rows: list[Row], keys: list[str], across: str) -> None:
    """The answers that the spec expects: for every row, or else at the spec's own point."""
    if any(isinstance(row[across], str) for row in rows):
        return
    if (known := canvas.known_values(label, len(rows), "sweep")) is not None:
        canvas.mark_known(column(rows, across), known)
    elif len(keys) == 1 and (known := canvas.known_values(label, 1)) is not None:
        with suppress(KeyError, TypeError, ValueError):  # the entry may be no plain number
            spec: Any = canvas.specs[label]
            place = float(reduce(getitem, across.split("."), spec))
            canvas.mark_known([place], known)


def _curve(canvas: Canvas, rows: list[Row], across: str, style: dict[str, Any]) -> None:
    worded = any(isinstance(row[across], str) for row in rows)
    rows = rows if worded else sorted(rows, key=lambda row: row[across])
    x: Any = [literal(shown(row[across], 6)) if worded else row[across] for row in rows]
    value, low, high = (column(rows, name) for name in ("value", "interval_low", "interval_high"))
    if worded:
        style = style | {"linestyle": ""}
    canvas.axes.errorbar(
        x,
        value,
        [value - low, high - value],
        elinewidth=0.8,
        capsize=2,
        **style,
    )


def _heat_map(canvas: Canvas, rows: list[Row], up: str, across: str) -> None:
    values = {(row[up], row[across]): row["value"] for row in rows}
    ys, xs = (list(dict.fromkeys(row[key] for row in rows)) for key in (up, across))
    grid = np.array([[values[y, x] for x in xs] for y in ys], dtype=float)
    picture = canvas.axes.pcolormesh(range(len(xs)), range(len(ys)), grid, shading="nearest")
    for axis, ticks in (canvas.axes.xaxis, xs), (canvas.axes.yaxis, ys):
        places = range(0, len(ticks), math.ceil(len(ticks) / 7))
        axis.set_ticks(places, [literal(shown(ticks[place], 3)) for place in places])
    canvas.axes.set(xlabel=key_name(across), ylabel=key_name(up))
    canvas.axes.grid(False)
    bar = canvas.axes.figure.colorbar(picture, ax=canvas.axes, label="value")
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")  # a PGF file holds no raster


def draw_greeks(canvas: Canvas) -> None:
    """Each derivative times a typical change of its number, so that the bars can be compared."""
    places: dict[str, int] = {}
    found = list(canvas.each("greeks"))
    for number, (label, rows) in enumerate(found):
        rows = [row for row in rows if row["scale"] is not None]
        names = [_row_name(row, canvas.specs.get(label, {})) for row in rows]
        heights = np.array([places.setdefault(name, len(places)) for name in names])
        value, high, scale = (column(rows, name) for name in ("value", "interval_high", "scale"))
        bars = canvas.axes.barh(
            heights + 0.8 * ((number + 0.5) / len(found) - 0.5),
            value * scale,
            0.75 / len(found),
            xerr=np.abs((high - value) * scale),
            color=canvas.styles[label]["color"],
            capsize=2,
        )
        numbers = [f"{each:.4g}" for each in value]
        canvas.axes.bar_label(bars, numbers, padding=3, fontsize=7.5 * font_scale())
    canvas.axes.set_yticks(range(len(places)), list(places))
    canvas.axes.invert_yaxis()
    canvas.axes.axvline(0, color=GREY, linewidth=0.8)
    canvas.axes.set_xlabel("derivative × a typical change of the number")
    canvas.axes.margins(x=0.25)
    figure = canvas.axes.figure.figure
    figure.set_figheight(max(figure.get_figheight(), 1.2 + 0.2 * min(len(places), 200)))


def _row_name(row: Row, spec: Mapping[str, Any]) -> str:
    usual = usual_name(row["by"], spec)
    which = "".join(f", {key} {shown(row[key])}" for key in row_keys(row))
    return literal((f"{usual}: by {row['by']}" if usual else f"by {row['by']}") + which)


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
        shade = canvas.styles[label]["color"]
        for lower, upper in zip(fan[: len(fan) // 2], reversed(fan), strict=False):
            time, ends = (
                column(curves[lower], "time"),
                [column(curves[n], "value") for n in (lower, upper)],
            )
            canvas.axes.fill_between(time, ends[0], ends[1], color=shade, alpha=0.16, linewidth=0)
        for name, own in curves.items():
            look: dict[str, Any] = {
                "color": shade,
                "marker": canvas.styles[label]["marker"],
                "markersize": 2.5 if len(own) < 30 else 0,
            }
            if name in fan:
                look["linewidth"] = 0.8
            elif len(curves) > 1:
                number += 1
                look["color"] = colour(number)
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
                canvas.key["95% band"] = Line2D([], [], color=shade, alpha=0.3, linewidth=7)
            if own[0]["known"] is not None:
                canvas.mark_known(time, column(own, "known"))
        name = literal(canvas.output) if canvas.output else canvas.value_name(label)
        canvas.axes.set(xlabel="time $t$", ylabel=name)
