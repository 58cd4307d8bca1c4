"""The panels that draw one sample."""

from collections import defaultdict

import numpy as np

from mlmc_cli.output.canvas import COLOURS, Canvas, column, literal
from mlmc_cli.rows import Row


def _stretches(rows: list[Row]) -> dict[tuple[str, int], list[Row]]:
    stretches = defaultdict(list)
    for row in rows:
        stretches[row["path"], row["branch"]].append(row)
    return stretches


def draw_paths(canvas: Canvas) -> None:
    for label, rows in canvas.each("paths"):
        names = list(rows[0])
        name = next(n for n in names[names.index("time") + 1 :] if rows[0][n] is not None)
        for (path, branch), points in _stretches(rows).items():
            x, y = column(points, "time"), column(points, name)
            colour = canvas.styles[label]["color"] if path == "fine" else COLOURS[4]
            style = "solid" if path == "fine" else "dashed"
            (canvas.key[f"{path} path"],) = canvas.axes.plot(
                x, y, color=colour, linestyle=style, linewidth=1, zorder=2 + (path == "fine")
            )
            if branch:
                canvas.axes.plot(x[:1], y[:1], "o", color="black", markersize=3, zorder=4)
        canvas.axes.set(xlabel="time $t$", ylabel=literal(name))


def draw_tree(canvas: Canvas) -> None:
    for label, rows in canvas.each("paths"):
        stretches = _stretches(rows)
        drawn = next((path for path, branch in stretches if branch), "fine")
        branches = {branch: points for (path, branch), points in stretches.items() if path == drawn}
        children = defaultdict(list)
        for branch, points in branches.items():
            children[points[0]["parent"]].append(branch)
        heights = {b: float(n) for n, b in enumerate((b for b in branches if b not in children), 1)}
        for branch in reversed([each for each in branches if each in children]):
            heights[branch] = float(np.mean([heights[child] for child in children[branch]]))
        for branch, points in branches.items():
            first, last, height = points[0]["time"], points[-1]["time"], heights[branch]
            above = heights.get(points[0]["parent"], height)
            colour = canvas.styles[label]["color"]
            canvas.axes.plot([first, first, last], [above, height, height], color=colour)
            if branch:
                canvas.axes.plot([first], [above], "o", color="black", markersize=3, zorder=4)
    canvas.axes.set(xlabel="time $t$", ylabel="leaf")
    canvas.axes.locator_params(axis="y", integer=True, min_n_ticks=1)
