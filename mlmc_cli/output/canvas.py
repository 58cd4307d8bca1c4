"""What all panels share: the data by label, colours and lines, and reference slopes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from mlmc_cli.engine.functions import Array
from mlmc_cli.output.look import colour
from mlmc_cli.output.results import Outcome
from mlmc_cli.output.text import as_written, literal
from mlmc_cli.rows import Row

_MARKERS = (
    *"os^Dv<P>X*hpd1234",
    *(
        rf"$\{shape}$"
        for shape in ("clubsuit", "heartsuit", "spadesuit", "oplus", "otimes", "bowtie")
    ),
)
_LONGEST_NAME = 36
GREY = "#555555"
_SLOPE_DASHES = ((1, 1.5), (5, 2), (6, 2, 1, 2), (10, 2), (5, 2, 1, 2, 1, 2))


class Markers(dict[object, str]):
    """The marker of each meaning in one figure. Once the shapes run out, numbers serve."""

    def __missing__(self, meaning: object) -> str:
        count = len(self)
        self[meaning] = _MARKERS[count] if count < len(_MARKERS) else f"${count + 1}$"
        return self[meaning]


def column(rows: Sequence[Row], name: str) -> Array:
    return np.array([row.get(name) for row in rows], dtype=np.float64)


def power_of(symbol: str, power: float) -> str:
    text = f"{power:.3g}"
    return {"0": "", "-0": "", "1": symbol}.get(text, f"{symbol}^{{{text}}}")


def styles_of(outcome: Outcome, markers: Markers) -> dict[str, dict[str, Any]]:
    given = {spec["label"]: spec.get("style", {}) for spec in outcome.specs}
    found = [row["label"] for rows in outcome.tables.values() for row in rows]
    styles = {}
    for number, label in enumerate(dict.fromkeys([*given, *found])):
        style = given.get(label, {})
        styles[label] = {
            "color": colour(style.get("colour", number + 1) - 1),
            "linestyle": style.get("line", "solid"),
            "marker": markers["label", label],
            # Hollow, so that curves which coincide all show.
            "markerfacecolor": "none",
        }
    return styles


class Canvas:
    """One panel's axes, with the part of the data that it is to show."""

    def __init__(
        self, axes: Axes, outcome: Outcome, panel: Mapping[str, Any], markers: Markers
    ) -> None:
        self.axes, self.markers, self._tables = axes, markers, outcome.tables
        self._section = outcome.figure_section
        self._axis = self._section.get("axis", "level")
        self.styles, self.compared = styles_of(outcome, markers), outcome.compared
        self._labels = [each for each in panel.get("labels", self.styles) if each in self.styles]
        lone = self._labels if len(self._labels) == 1 else []
        self.single_level: Sequence[str] = panel.get("single_level", lone)
        self.output: str | None = panel.get("output")
        self.key: dict[str, Line2D] = {}  # the panel's own legend
        self.specs = {spec["label"]: spec for spec in outcome.specs}
        self.has_domain = any("domain" in spec.get("payoff", {}) for spec in outcome.specs)
        self.drawn: list[str] = []
        self._slopes: dict[str, tuple[Array, Array]] = {}

    def rows(self, table: str, label: str) -> list[Row]:
        return [row for row in self._tables.get(table, []) if row["label"] == label]

    def each(self, table: str) -> Iterator[tuple[str, list[Row]]]:
        for label in self._labels:
            if rows := self.rows(table, label):
                self.drawn.append(label)
                yield label, rows

    def written(self, label: str) -> str:
        return as_written(label, self._section.get("math", False))

    def value_name(self, label: str) -> str:
        """What is estimated, in the spec's own words where they are short."""
        spec = self.specs.get(label, {})
        payoff = spec.get("payoff", {})
        kind, own = payoff.get("type", ""), payoff.get("value")
        name = {"digital": f"chance of {payoff.get('set')}", "exit_time": "mean exit time"}.get(
            kind, ""
        )
        name = own if isinstance(own, str) else f"{kind} option" if "side" in payoff else name
        if isinstance(own, str) and "statistics" not in spec:
            name = f"mean of {own}"
        name = name if 0 < len(name) <= _LONGEST_NAME and payoff.get("amount", 1) == 1 else "value"
        return literal(f"derivative of {name}" if "derivative" in spec else name)

    def known_values(self, label: str, count: int, key: str = "value") -> Array | None:
        """The right values that the spec expects, if it has one for each row."""
        known = self.specs.get(label, {}).get("expect", {}).get(key)
        return np.array(known, dtype=float) if known and len(known) == count else None

    def mark_known(self, x: Any, y: Any) -> None:
        (self.key["known answer"],) = self.axes.plot(
            x, y, "x", color="black", markersize=6, zorder=5
        )

    def theory(self, label: str, rate: str) -> float | None:
        return next((row.get(f"{rate}_theory") for row in self.rows("rates", label)), None)

    def across(self, rows: Sequence[Row]) -> Array:
        return column(rows, self._axis)

    def by_level(self, name: str, log: bool = True, axis: str | None = None) -> None:
        if (axis or self._axis) == "h":
            self.axes.set_xscale("log", base=2)
            self.axes.set_xlabel("step $h$")
        else:
            self.axes.set_xlabel(r"level $\ell$")
            self.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        self.vertical(name, log)

    def log_across(self, name: str) -> None:
        """Matplotlib's own labels run into each other on a range of about one decade."""
        self.axes.set(xscale="log", xlabel=name)
        self.axes.xaxis.set_minor_formatter(NullFormatter())
        low, high = self.axes.get_xlim()
        if high < 30 * low:
            self.axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            self.axes.xaxis.set_major_formatter("{x:g}")

    def vertical(self, name: str, log: bool = True) -> None:
        self.axes.set_ylabel(name)
        if not log:
            return
        if any((np.asarray(line.get_ydata(), dtype=float) > 0).any() for line in self.axes.lines):
            self.axes.set_yscale("log")
            self._draw_slopes()
            low, high = self.axes.get_ylim()
            self.axes.yaxis.set_minor_locator(NullLocator())  # they are slow, and not needed
            if high < 100 * low:
                steps = (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 6, 8)
                self.axes.yaxis.set_major_locator(LogLocator(subs=steps))
                if low > 1e-3 and high < 1e5:
                    self.axes.yaxis.set_major_formatter("{x:g}")
                else:
                    self.axes.yaxis.set_major_formatter(
                        LogFormatterSciNotation(minor_thresholds=(9, 9))
                    )
        else:
            self.say("nothing above zero to show")

    def say(self, text: str) -> None:
        self.axes.text(0.5, 0.5, text, transform=self.axes.transAxes, ha="center", color=GREY)

    def curve(
        self, label: str, x: Array, y: Array, error: Array | None = None, **changes: Any
    ) -> None:
        """For a log axis, with bars of two standard errors. One that reaches zero is left open."""
        y, style = np.where(y > 0, y, np.nan), self.styles[label] | changes
        self.axes.plot(x, y, **style)
        self.axes.update_datalim(np.column_stack([x, np.ones_like(x)]), updatey=False)
        if error is None:
            return
        look: dict[str, Any] = {
            "color": style["color"],
            "alpha": style.get("alpha"),
            "linewidth": 0.8,
        }
        low, high, closed = y - 2 * error, y + 2 * error, y > 2 * error
        self.axes.vlines(x, np.where(closed, low, y), high, **look)
        self.axes.scatter([*x, *x[closed]], [*high, *low[closed]], 12, marker="_", **look)
        for across, up in zip(x[y <= 2 * error], y[y <= 2 * error], strict=True):
            to_the_floor = {
                "arrowstyle": "->",
                "linestyle": "dotted",
                "shrinkA": 0,
                "shrinkB": 0,
                **look,
            }
            self.axes.annotate(
                "", (across, 0), (across, up), ("data", "axes fraction"), "data", to_the_floor
            )

    def companion(self, label: str, x: Array, y: Array, name: str) -> None:
        """The single-level counterpart of a label's curve."""
        look: dict[str, Any] = {"linestyle": "dashed", "marker": "+", "linewidth": 0.9}
        self.curve(label, x, y, **look)
        shade = self.styles[label]["color"] if len(self.single_level) == 1 else GREY
        if list(self.styles) == ["default"]:  # the figure then has no legend of labels
            self.key["multilevel"] = Line2D([], [], **self.styles[label])
        self.key[name] = Line2D([], [], color=shade, **look)

    def slope(self, formula: str, x: Array, y: Array, shape: Array) -> None:
        """Ask for a grey line of the given shape beside a curve's last points, once per formula."""
        usable = np.flatnonzero(y > 0)
        if len(usable) > 1:
            last = usable[-max(len(usable) // 2 + 1, 3) :]
            through = shape[last] * np.exp(np.mean(np.log(y[last] / shape[last])))
            self._slopes.setdefault(
                f"$\\propto {formula}$" if formula else "constant", (x[last], through)
            )

    def _draw_slopes(self) -> None:
        """Each goes as near to its curve as it can while it keeps clear of all lines."""
        unit = np.ptp(np.log(self.axes.get_ylim())) / 30
        offsets = unit * np.array([-1.5, 1.5, -2, 2, -3, 3, -4, 4, -5, 5])
        for (name, (x, y)), dashes in zip(self._slopes.items(), cycle(_SLOPE_DASHES)):
            heights = np.log(y) + offsets[:, None]
            room = np.full(len(offsets), unit)
            for line in self.axes.lines:
                across, up = np.asarray(line.get_xydata(), dtype=float).T
                order = [index for index in np.argsort(across) if up[index] > 0]
                if order and line.get_linestyle() != "None":
                    other = np.interp(x, across[order], np.log(up[order]), np.inf, np.inf)
                    room = np.minimum(room, np.abs(heights - other).min(axis=1))
            (self.key[name],) = self.axes.plot(
                x, np.exp(heights[room.argmax()]), color=GREY, linewidth=1, dashes=dashes, zorder=1
            )
