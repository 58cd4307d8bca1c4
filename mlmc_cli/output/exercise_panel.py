"""The panel that shows where a rule for early exercise stops."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap

from mlmc_cli.output.canvas import Canvas, column
from mlmc_cli.output.text import literal


def draw_exercise(canvas: Canvas) -> None:
    """A bar for each date. With several labels, each has a bar of its own beside the others."""
    found = list(canvas.each("exercise"))
    for number, (label, rows) in enumerate(found):
        time, low, high = (column(rows, name) for name in ("time", "low", "high"))
        width = min(
            np.median(np.diff(np.unique([0, *time])) if time.any() else 1), time.max() / 12 or 1
        )
        left = time + width * (number / len(found) - 0.5)
        right = left + 0.9 * width / len(found)
        corners = np.transpose([[left, low], [right, low], [right, high], [left, high]], (2, 0, 1))
        shades = LinearSegmentedColormap.from_list("", ["#e3e3e3", canvas.styles[label]["color"]])
        bars = PolyCollection(
            list(corners), array=column(rows, "stopping"), cmap=shades, linewidths=0
        )
        bars.set(clim=(0, 1), antialiased=False)
        canvas.axes.add_collection(bars)
        canvas.axes.set(xlabel="time $t$", ylabel=literal(rows[0]["variable"]))
        if len(found) == 1:
            bar = canvas.axes.figure.colorbar(bars, ax=canvas.axes, label="share that stops")
            if bar.solids:
                bar.solids.set(rasterized=False, edgecolor="face")  # a PGF file holds no raster
    canvas.axes.autoscale_view()
    canvas.axes.grid(False)
