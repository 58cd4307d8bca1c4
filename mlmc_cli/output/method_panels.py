"""The panels that set methods side by side: their rates, their cost and their true error."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from mlmc_cli.engine.functions import Array
from mlmc_cli.output.canvas import GREY, Canvas, column, power_of
from mlmc_cli.output.look import colour
from mlmc_cli.output.tables import shown
from mlmc_cli.output.text import literal, wrapped
from mlmc_cli.output.value_panels import key_name
from mlmc_cli.rows import Row
from mlmc_cli.studies.repeats import by_tolerance, summed_up

_RATES = {"alpha": r"$\alpha$", "beta": r"$\beta$", "gamma": r"$\gamma$"}
_ETA = "estimator.eta"
_DECADES = 30  # values that span this factor get a logarithmic axis
_MOST_TICKS = 8
_THEORY: dict[str, Any] = {"linestyle": "dashed", "linewidth": 0.8}


class _Comparison:
    """The horizontal axis: the compared key with the most values, or else the labels themselves.

    Any other keys tell curves apart.
    """

    def __init__(self, canvas: Canvas, labels: Sequence[str]) -> None:
        self._canvas, self._series = canvas, 0
        points = {label: canvas.compared.get(label) or {"": label} for label in labels}
        keys = list(next(iter(points.values()), {"": ""}))
        self._key = max(keys, key=lambda key: len({each[key] for each in points.values()}))
        self._values = list(dict.fromkeys(each[self._key] for each in points.values()))
        self._is_worded = any(isinstance(value, str) for value in self._values)
        self._places = {
            label: self._values.index(each[self._key]) if self._is_worded else each[self._key]
            for label, each in points.items()
        }
        self._others = {
            label: "".join(
                f", {key.rpartition('.')[2]} = {shown(each[key])}"
                for key in keys
                if key != self._key
            )
            for label, each in points.items()
        }
        canvas.drawn.clear()  # the axis names the labels, so they need no legend

    def curves(self, rows: Iterable[Row]) -> dict[str, list[Row]]:
        """The rows in their order along the axis, by the values of the other keys."""
        found = defaultdict(list)
        for row in sorted(rows, key=lambda row: self._places[row["label"]]):
            found[literal(self._others[row["label"]])].append(row)
        return found

    def across(self, rows: Sequence[Row]) -> Array:
        return np.array([self._places[row["label"]] for row in rows], dtype=float)

    def plot(self, name: str, meaning: object, rows: Sequence[Row], y: Array, error: Array) -> Any:
        """Draws a curve with bars of two standard errors, and returns its colour."""
        style: dict[str, Any] = {
            "color": colour(len(self._canvas.styles) + self._series),
            "marker": self._canvas.markers[meaning],
            "markerfacecolor": "none",
            "linestyle": "" if self._is_worded else "solid",
        }
        self._series += 1
        self._canvas.axes.errorbar(self.across(rows), y, 2 * error, elinewidth=0.8, **style)
        self._canvas.key[name] = Line2D([], [], **style)
        return style["color"]

    def mark(self, rows: Sequence[Row], y: Array, shade: Any) -> None:
        """Draws what the theory gives for a curve."""
        x = self.across(rows)
        if self._is_worded or len(x) == 1:
            self._canvas.axes.hlines(y, x - 0.25, x + 0.25, color=shade, **_THEORY)
        else:
            self._canvas.axes.plot(x, y, color=shade, **_THEORY)

    def label_the_axis(self) -> None:
        axes, values = self._canvas.axes, self._values
        axes.set_xlabel(
            r"spacing of the forks $\eta$" if self._key == _ETA else key_name(self._key)
        )
        if self._is_worded:
            names = [wrapped(self._canvas.written(shown(value)), 16) for value in values]
            slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(names) > 3 else {}
            axes.set_xticks(range(len(names)), names, **slanted)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif values and 0 < _DECADES * min(values) <= max(values):
            axes.set_xscale("log")
        elif len(values) <= _MOST_TICKS and all(value == int(value) for value in values):
            axes.set_xticks(values)


def draw_rates(canvas: Canvas) -> None:
    rows = [row for _, own in canvas.each("rates") for row in own]
    comparison = _Comparison(canvas, [row["label"] for row in rows])
    has_theory = False
    for others, own in comparison.curves(rows).items():
        for rate, symbol in _RATES.items():
            fitted, error, theory = (column(own, rate + end) for end in ("", "_se", "_theory"))
            if np.isfinite(fitted).any():
                shade = comparison.plot(symbol + others, (rate, others), own, fitted, error)
                comparison.mark(own, theory, shade)
                has_theory |= bool(np.isfinite(theory).any())
    if has_theory:
        canvas.key["theory"] = Line2D([], [], color=GREY, **_THEORY)
    comparison.label_the_axis()
    canvas.vertical("fitted rate", log=False)


def _summaries(canvas: Canvas) -> dict[str, list[Row]]:
    """They are made from the runs, because the folders of earlier releases have only those."""
    return {
        label: [summed_up(runs) | {"label": label} for runs in by_tolerance(rows).values()]
        for label, rows in canvas.each("complexity")
    }


def draw_cost(canvas: Canvas) -> None:
    """From the complexity study, or else from each label's one estimate."""
    rows = [row for own in _summaries(canvas).values() for row in own]
    by_eps = by_tolerance(rows) or {0.0: [own[0] for _, own in canvas.each("estimate")]}
    labels = dict.fromkeys(row["label"] for own in by_eps.values() for row in own)
    comparison = _Comparison(canvas, list(labels))
    for eps, at_eps in by_eps.items():
        for others, own in comparison.curves(at_eps).items():
            name = (f"ε = {eps:g}" if eps else "one run") + others
            meaning = ("eps", eps, others) if others else ("eps", eps)
            cost, error = (column(own, "eps") ** 2 * column(own, c) for c in ("work", "work_se"))
            comparison.plot(name, meaning, own, cost, error)
    comparison.label_the_axis()
    canvas.vertical(r"$\varepsilon^2 \times$ work")


def draw_precision(canvas: Canvas) -> None:
    for label, rows in _summaries(canvas).items():
        rows = sorted((row for row in rows if row.get("true_rmse")), key=lambda row: -row["eps"])
        x, x_error, y = (column(rows, name) for name in ("true_rmse", "true_rmse_se", "work"))
        canvas.curve(label, x, y, column(rows, "work_se"))
        low, high = np.maximum(x - 2 * x_error, x / 4), x + 2 * x_error
        canvas.axes.hlines(y, low, high, color=canvas.styles[label]["color"], linewidth=0.8)
        canvas.slope(power_of(r"\mathrm{RMSE}", -2), x, y, x**-2)
    if not any(len(line.get_xdata()) for line in canvas.axes.lines):  # type: ignore[arg-type]
        canvas.say("this needs complexity and expect.value")
        return
    canvas.log_across("true RMSE")
    canvas.vertical("work")
