"""The kinds of panel. Each draws from tables alone."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from mlmc_cli.engine.functions import Array
from mlmc_cli.output.canvas import GREY, Canvas, column, power_of
from mlmc_cli.output.exercise_panel import draw_exercise
from mlmc_cli.output.fit_panels import draw_fit, draw_residuals
from mlmc_cli.output.look import colour
from mlmc_cli.output.method_panels import draw_cost, draw_precision, draw_rates
from mlmc_cli.output.text import literal
from mlmc_cli.output.value_panels import draw_curves, draw_greeks, draw_sweep, draw_values
from mlmc_cli.rows import Row
from mlmc_cli.studies.paths import are_many
from mlmc_cli.studies.repeats import by_tolerance, mean_with_error


def _stretches(rows: list[Row]) -> dict[tuple[str, int], list[Row]]:
    stretches = defaultdict(list)
    for row in rows:
        stretches[row["path"], row["branch"]].append(row)
    return stretches


def draw_paths(canvas: Canvas) -> None:
    for label, rows in canvas.each("paths"):
        names = list(rows[0])
        name = next(n for n in names[names.index("time") + 1 :] if rows[0][n] is not None)
        canvas.axes.set(xlabel="time $t$", ylabel=literal(name))
        if are_many(rows):
            _draw_many(canvas, label, rows, name)
            continue
        for (path, branch), points in _stretches(rows).items():
            x, y = column(points, "time"), column(points, name)
            shade = canvas.styles[label]["color"] if path == "fine" else colour(4)
            style = "solid" if path == "fine" else "dashed"
            (canvas.key[f"{path} path"],) = canvas.axes.plot(
                x, y, color=shade, linestyle=style, linewidth=1, zorder=2 + (path == "fine")
            )
            if branch:
                canvas.axes.plot(x[:1], y[:1], ".", color="black", markersize=6, zorder=4)


def _draw_many(canvas: Canvas, label: str, rows: list[Row], name: str) -> None:
    """In the mean, a path that has stopped keeps its last value."""
    samples = [list(own) for _, own in groupby(rows, lambda row: row["sample"])]
    curves = [(column(own, "time"), column(own, name)) for own in samples]
    shade, faint = canvas.styles[label]["color"], min(2.5 / len(curves) ** 0.5, 0.7)
    for x, y in curves:
        canvas.axes.plot(x, y, color=shade, linewidth=0.4, alpha=faint)
    times = np.linspace(0, max(x[-1] for x, _ in curves), 500)
    mean = np.mean([np.interp(times, x, y) for x, y in curves], axis=0)
    is_alone = len(canvas.styles) == 1
    (canvas.key[f"mean of {len(curves)} paths"],) = canvas.axes.plot(
        times, mean, color="black" if is_alone else shade, linewidth=1.6, zorder=4
    )


def draw_tree(canvas: Canvas) -> None:
    for label, rows in canvas.each("paths"):
        stretches = _stretches([row for row in rows if not are_many(rows) or row["sample"] == 1])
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
            shade = canvas.styles[label]["color"]
            canvas.axes.plot([first, first, last], [above, height, height], color=shade)
            if branch:
                canvas.axes.plot([first], [above], ".", color="black", markersize=6, zorder=4)
    canvas.axes.set(xlabel="time $t$", ylabel="leaf")
    canvas.axes.locator_params(axis="y", integer=True, min_n_ticks=1)


def _moment(canvas: Canvas, name: str, rate: str, title: str) -> None:
    for label, rows in canvas.each("convergence"):
        if label in canvas.single_level:
            fine = np.abs(column(rows, f"fine_{name}"))
            canvas.companion(label, canvas.across(rows), fine, r"$P_\ell$ alone")
        rows = rows[1:] or rows
        x, y = canvas.across(rows), np.abs(column(rows, name))
        canvas.curve(label, x, y, column(rows, f"{name}_se"))
        if power := canvas.theory(label, rate):
            canvas.slope(power_of("h", power), x, y, column(rows, "h") ** power)
    canvas.by_level(title)


def _work(canvas: Canvas) -> None:
    for label, rows in canvas.each("convergence"):
        x, y = canvas.across(rows), column(rows, "work")
        canvas.curve(label, x, y)
        if power := canvas.theory(label, "gamma"):
            canvas.slope(power_of("h", -power), x, y, column(rows, "h") ** -power)
    canvas.by_level("work per sample")


def _normalised_work(canvas: Canvas) -> None:
    for label, rows in canvas.each("convergence"):
        x, h = canvas.across(rows), column(rows, "h")
        canvas.curve(label, x, column(rows, "steps") * h)
        if label in canvas.single_level:
            canvas.companion(label, x, column(rows, "fine_steps") * h, r"$P_\ell$ alone")
    canvas.by_level("cost per sample, as time simulated", log=False)


def _kurtosis(canvas: Canvas) -> None:
    for label, rows in canvas.each("kurtosis"):
        rows = rows[1:] or rows
        x, y = canvas.across(rows), column(rows, "kurtosis")
        canvas.curve(label, x, y, column(rows, "kurtosis_se"))
        if power := rows[0].get("growth_theory"):
            canvas.slope(power_of("h", -power), x, y, column(rows, "h") ** -power)
    canvas.by_level(r"kurtosis of $\Delta P_\ell$")


def _strong_error(canvas: Canvas) -> None:
    for label, rows in canvas.each("convergence"):
        rows = rows[1:] or rows
        x, y = canvas.across(rows), column(rows, "strong_error")
        canvas.curve(label, x, y, column(rows, "strong_error_se"))
        if power := canvas.theory(label, "strong_order"):
            canvas.slope(power_of("h", power), x, y, column(rows, "h") ** power)
    canvas.by_level("strong error")


def _consistency(canvas: Canvas) -> None:
    for label, rows in canvas.each("convergence"):
        canvas.curve(label, canvas.across(rows), column(rows, "consistency"))
    canvas.key["limit"] = canvas.axes.axhline(1, color=GREY, linewidth=1, linestyle="dotted")
    canvas.by_level("consistency", log=False)
    canvas.axes.set_ylim(bottom=0)


def _samples(canvas: Canvas) -> None:
    for label, rows in canvas.each("complexity_levels"):
        for eps, group in groupby((r for r in rows if not r["repeat"]), lambda row: row["eps"]):
            run, marker = list(group), canvas.markers["eps", eps]
            canvas.curve(label, column(run, "level"), column(run, "samples"), marker=marker)
            look: dict[str, Any] = {"color": GREY, "marker": marker, "linestyle": ""}
            canvas.key[f"ε = {eps:g}"] = Line2D([], [], **canvas.styles[label] | look)
    canvas.by_level(r"samples $N_\ell$", axis="level")


def _allocation(canvas: Canvas) -> None:
    for label, rows in canvas.each("estimate_levels"):
        canvas.curve(label, column(rows, "level"), column(rows, "samples"))
    canvas.by_level(r"samples $N_\ell$", axis="level")


def _total(canvas: Canvas, cost: str, title: str) -> None:
    for label, rows in canvas.each("complexity"):
        repeats = by_tolerance(rows)
        eps = np.array(sorted(repeats, reverse=True))
        (y, error), (single, _) = (
            eps**2 * np.array([mean_with_error(column(repeats[e], name)) for e in eps], float).T
            for name in (cost, f"single_level_{cost}")
        )
        canvas.curve(label, eps, y, error)
        if label in canvas.single_level:
            canvas.companion(label, eps, single, "single level")
        if rows[0]["power_theory"] is None:  # a sampler has no theory
            continue
        power, logs = 2 - rows[0]["power_theory"], rows[0]["log_power_theory"]
        if not logs or eps.max() < 0.5:
            formula = power_of(r"\varepsilon", power) + power_of(r"|\log\varepsilon|", logs)
            canvas.slope(formula, eps, y, eps**power * np.abs(np.log(eps)) ** logs)
    canvas.log_across(r"accuracy $\varepsilon$")
    canvas.vertical(rf"$\varepsilon^2 \times$ {title}")


def _tau(canvas: Canvas) -> None:
    for label, all_levels in canvas.each("tau_sweep"):
        for level, group in groupby(all_levels, lambda row: row["level"]):
            rows, finest = list(group), level == all_levels[-1]["level"]
            tau, value, error = (column(rows, name) for name in ("tau", "value", "value_se"))
            value = np.where(value > 2 * error, value, np.nan)
            canvas.curve(label, tau, value, error, alpha=1.0 if finest else 0.35)
            if not finest:
                canvas.key["coarser levels"] = Line2D([], [], color=GREY, alpha=0.35)
            elif power := rows[0].get("p_theory"):
                fitted = np.where(column(rows, "fitted") > 0, value, np.nan)
                canvas.slope(power_of(r"\tau", -power), tau, fitted, tau**-power)
    canvas.axes.set_xscale("log", base=2)
    canvas.axes.set_xlabel(r"time left $\tau$")
    canvas.vertical(r"$\mathrm{E}\,[\,\mathrm{E}[\Delta P_\ell \mid \mathcal{F}_{T-\tau}]^2\,]$")


def _resolved_stride(values: Array, bands: Array) -> int:
    """Over how many thresholds the distribution rises well clear of its error, where it is
    steep."""
    strides = range(1, max(len(values) // 8, 1) + 1)
    return next(
        (k for k in strides if (values[k:] - values[:-k]).max() > 8 * bands.max()), strides[-1]
    )


def _points(canvas: Canvas) -> None:
    for label, rows in canvas.each("points"):
        for number, (level, group) in enumerate(groupby(rows, lambda row: row["level"])):
            own = list(group)
            x, y = column(own, "points"), column(own, "variance_of_mean")
            look: dict[str, Any] = {"marker": canvas.markers["level", level]}
            look |= {"color": colour(number)} if len(canvas.styles) == 1 else {}
            canvas.curve(label, x, y, **look)
            look = canvas.styles[label] | {"color": GREY} | look
            canvas.key[f"level {level}"] = Line2D([], [], **look)
            if not level:
                canvas.slope("1/N", x[:3], y[:3], 1 / x[:3])
    canvas.log_across("points $N$ in each scrambling")
    canvas.vertical("variance of the level's mean")


def _distribution(canvas: Canvas, density: bool) -> None:
    for label, rows in canvas.each("estimate"):
        if not density and (known := canvas.known_values(label, len(rows))) is not None:
            canvas.mark_known(column(rows, "at"), known)
        rows = sorted(
            {row["at"]: row for row in rows if row.get("at") is not None}.values(),
            key=lambda row: row["at"],
        )
        x, y, low, high = (
            column(rows, n) for n in ("at", "value", "interval_low", "interval_high")
        )
        if density and len(x) > 1:  # the band holds wherever the two ends' intervals do
            k = _resolved_stride(y, high - low)
            width = x[k:] - x[:-k]
            low, high = np.maximum(low[k:] - high[:-k], 0) / width, (high[k:] - low[:-k]) / width
            x, y = x[:-k] + width / 2, (y[k:] - y[:-k]) / width
        elif density:
            canvas.say("a density needs two thresholds")
            continue
        style: dict[str, Any] = canvas.styles[label] | {"markersize": 2.5 * (len(x) < 80)}
        canvas.axes.plot(x, y, **style)
        canvas.axes.fill_between(x, low, high, color=style["color"], alpha=0.25, linewidth=0)
        canvas.key["95% band"] = Line2D([], [], color=style["color"], alpha=0.25, linewidth=7)
    canvas.axes.set(
        xlabel="time" if canvas.has_domain else "threshold",
        ylabel="density" if density else "distribution function",
    )


PANELS: dict[str, Callable[[Canvas], None]] = {
    "variance": partial(
        _moment, name="variance", rate="beta", title=r"variance of $\Delta P_\ell$"
    ),
    "mean": partial(_moment, name="mean", rate="alpha", title=r"|mean| of $\Delta P_\ell$"),
    "work": _work,
    "normalised_work": _normalised_work,
    "kurtosis": _kurtosis,
    "strong_error": _strong_error,
    "consistency": _consistency,
    "rates": draw_rates,
    "cost": draw_cost,
    "precision": draw_precision,
    "samples": _samples,
    "total_work": partial(_total, cost="work", title="total work"),
    "total_steps": partial(_total, cost="steps", title="total time steps"),
    "points": _points,
    "greeks": draw_greeks,
    "sweep": draw_sweep,
    "fit": draw_fit,
    "residuals": draw_residuals,
    "exercise": draw_exercise,
    "tau": _tau,
    "tree": draw_tree,
    "paths": draw_paths,
    "value": draw_values,
    "curves": draw_curves,
    "allocation": _allocation,
    "cdf": partial(_distribution, density=False),
    "density": partial(_distribution, density=True),
}
