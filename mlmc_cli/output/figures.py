"""Panels laid out as a figure."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, Formatter, FuncFormatter

from mlmc_cli.catalogue import COMBINED, STUDIES
from mlmc_cli.errors import MlmcError, excerpt
from mlmc_cli.output.canvas import Canvas, Markers, styles_of
from mlmc_cli.output.legends import place_legend
from mlmc_cli.output.look import font_scale, styled
from mlmc_cli.output.panels import PANELS
from mlmc_cli.output.results import Outcome
from mlmc_cli.output.text import as_written, formulas_in, in_latex, wrapped
from mlmc_cli.spec.figure import inches
from mlmc_cli.studies.paths import are_many

PanelSpec = Mapping[str, Any]

_TABLES = {name: table for study in STUDIES.values() for name, table in study.tables.items()}
_MOST_PANELS = 12
# Where keys are compared, the combined figure has the rates and the cost in place of these.
_BY_LABEL = "variance", "mean", "kurtosis", "total_work"
# In inches, at the usual font size.
_PANEL_WIDTH, _PANEL_HEIGHT, _NARROWEST_PANEL, _NARROWEST_FIGURE = 3.9, 3.1, 2.1, 5.2
_LEAST_WIDTH, _LEAST_HEIGHT = 1.6, 1.3  # of a panel that can still be read
_LETTERS_PER_INCH = 13


def _panels_of(outcome: Outcome) -> Sequence[PanelSpec]:
    combined, section = outcome.study == COMBINED, outcome.figure_section
    if combined and "panels" in section:
        return section["panels"]
    panels: list[dict[str, Any]] = []
    for table, rows in outcome.tables.items():
        if table == "estimate" and any(row.get("at") is not None for row in rows):
            panels += [{"kind": "cdf"}, {"kind": "density"}]
        elif table == "estimate" and any(row.get("time") is not None for row in rows):
            outputs = list(dict.fromkeys(row.get("output") or None for row in rows))
            outputs = outputs if len(outputs) <= _MOST_PANELS else [None]
            panels += [{"kind": "curves", "output": output} for output in outputs]
        else:
            kinds = _TABLES[table].in_combined if combined else _TABLES[table].panels
            panels += [{"kind": kind} for kind in kinds if _is_wanted(outcome, table, kind)]
    return panels


def _is_wanted(outcome: Outcome, table: str, kind: str) -> bool:
    """Whether a default panel has something to show."""
    rows, has_complexity = outcome.tables[table], "complexity" in outcome.tables
    if kind == "strong_error":
        return any(row.get("strong_error") for row in rows)
    if kind == "tree":
        return not are_many(rows)
    if kind == "precision":
        return any(row.get("true_rmse_se") for row in rows)
    if not outcome.compared:
        return kind not in ("rates", "cost")
    if table == "estimate":
        return not has_complexity
    return outcome.study != COMBINED or kind not in _BY_LABEL


def draw(outcome: Outcome) -> Figure | None:
    """None for a study that has no figure."""
    try:
        panels = _panels_of(outcome)
        with styled(outcome), latex_blamed():
            return _laid_out(outcome, _fitting(outcome, panels)) if panels else None
    except (KeyError, TypeError, ValueError, IndexError) as error:
        if isinstance(error, MlmcError):
            raise
        raise MlmcError(
            f"The {outcome.study} tables lack something that their figure needs ({error!r}). "
            "Run the study again."
        ) from error


def _fitting(outcome: Outcome, panels: Sequence[PanelSpec]) -> Sequence[PanelSpec]:
    """As many panels as a given height has room for. Those that the spec lists all stay."""
    section = outcome.figure_section
    if "height" not in section:
        return panels
    _, width, height = _grid(len(panels), section)
    columns, rows = (
        max(int(size / font_scale()), 1) for size in (width / _LEAST_WIDTH, height / _LEAST_HEIGHT)
    )
    if len(panels) <= columns * rows:
        return panels
    is_listed = outcome.study == COMBINED and "panels" in section
    kinds = ", ".join(panel["kind"] for panel in panels[columns * rows :])
    result = "is cramped" if is_listed else f"leaves out {kinds}"
    logging.getLogger("mlmc_cli").warning(
        f"Warning: The figure of {outcome.study} has room for {columns * rows} of its "
        f"{len(panels)} panels, so it {result}. Remove figure.height, or lower figure.font_size."
    )
    return panels if is_listed else panels[: columns * rows]


def _grid(count: int, section: Mapping[str, Any]) -> tuple[int, float, float]:
    """The number of columns, and the figure's width and height without its legend of labels."""
    width, height = (inches(section[key]) if key in section else 0 for key in ("width", "height"))
    columns = 2 if count == 4 else min(count, 3)
    if not width:
        width = max(_PANEL_WIDTH * columns, _NARROWEST_FIGURE)
        return columns, width, height or _PANEL_HEIGHT * math.ceil(count / columns) + 0.7

    def oddness(columns: int) -> float:
        shape = width / columns / (height / math.ceil(count / columns))
        return abs(math.log(shape * _PANEL_HEIGHT / _PANEL_WIDTH))

    if height:
        return min(range(1, count + 1), key=oddness), width, height
    columns = max(min(columns, int(width / _NARROWEST_PANEL / font_scale())), 1)
    panel = max(0.62 * width / columns, 1.9 * font_scale())
    return columns, width, panel * math.ceil(count / columns)


def _laid_out(outcome: Outcome, panels: Sequence[PanelSpec]) -> Figure:
    section = outcome.figure_section
    columns, width, height = _grid(len(panels), section)
    figure = Figure(figsize=(width, height), layout="constrained")
    letters, markers, canvases = _LETTERS_PER_INCH * width / font_scale(), Markers(), []
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(math.ceil(len(panels) / columns), columns, number + 1)
        canvases.append(Canvas(axes, outcome, panel, markers))
        PANELS[panel["kind"]](canvases[-1])
        for mark in panel.get("marks", []):
            axes.margins(y=0.15)
            axes.axhline(mark, color="black", linewidth=1.2)
        letter = f"({chr(ord('a') + number)}) " * (len(panels) > 1)
        title = letter + as_written(panel.get("title", ""), section.get("math", False))
        axes.set_title(wrapped(title, min(0.85 * letters / columns, 50)), loc="left")
    if outcome.title:
        title = as_written(outcome.title, section.get("math", False))
        figure.suptitle(wrapped(title, 0.88 * letters))
    drawn = {label for canvas in canvases for label in canvas.drawn}
    styles = {label: each for label, each in styles_of(outcome, markers).items() if label in drawn}
    # A leading underscore would hide an entry, so each starts with a space.
    key = {
        " " + wrapped(as_written(label, section.get("math", False)), min(letters - 8, 50)): style
        for label, style in (styles.items() if list(styles) != ["default"] else ())
    }
    typeset = in_latex if matplotlib.rcParams["text.usetex"] else _checked
    if matplotlib.rcParams["text.usetex"]:
        set_in_latex(figure)
    else:
        for text in figure.findobj(Text):
            _checked(text.get_text())
    if key:
        _add_labels(figure, {typeset(name): Line2D([], [], **style) for name, style in key.items()})
    if "height" in section:
        figure.set_figheight(height)
    if with_keys := [canvas for canvas in canvases if canvas.key]:
        figure.draw_without_rendering()
        for canvas in with_keys:
            place_legend(canvas.axes, {typeset(name): each for name, each in canvas.key.items()})
    return figure


def _add_labels(figure: Figure, key: Mapping[str, Line2D]) -> None:
    """The legend of labels goes below the panels, in as few rows as fit, and makes its own room."""
    for columns in sorted({math.ceil(len(key) / rows) for rows in range(1, len(key) + 1)})[::-1]:
        legend = figure.legend(
            key.values(),
            key,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=3,
            columnspacing=1.2,
        )
        box = legend.get_window_extent()
        if box.width < 0.98 * figure.bbox.width or columns == 1:
            figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
            return
        legend.remove()


def _checked(text: str) -> str:
    for formula in formulas_in(text):
        try:
            MathTextParser("path").parse(formula)
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1].partition(": ")[2].partition("  (at")[0]
            raise MlmcError(
                f"The mathematics {excerpt(formula)} cannot be set ({reason}). Mend it in the "
                "spec, or remove figure.math. The tables and the samples are kept."
            ) from None
    return text


def set_in_latex(figure: Figure) -> None:
    """Escapes all text that LaTeX would misread. Tick labels are made anew at each drawing."""
    axes = [axis for each in figure.axes for axis in (each.xaxis, each.yaxis)]
    for axis in axes:
        named = axis.get_major_formatter()
        if isinstance(named, FixedFormatter | FuncFormatter | StrCategoryFormatter):
            axis.set_major_formatter(partial(_tick_in_latex, named))
    for text in set(figure.findobj(Text)):
        text.set_text(in_latex(text.get_text()))


def _tick_in_latex(named: Formatter, x: float, place: int) -> str:
    return in_latex(named(x, place))


@contextmanager
def latex_blamed() -> Iterator[None]:
    """Matplotlib passes on LaTeX's whole log, in which the error's line starts with a `!`."""
    try:
        yield
    except (RuntimeError, ValueError, OSError) as error:
        log = str(error) + getattr(error, "latex_output", "")
        reasons = [" ".join(each.split()) for each in re.findall(r"(?m)^! (.*\n?.*)", log)]
        if not reasons and "latex" not in log.lower():
            raise
        raise MlmcError(
            f"LaTeX could not set the figure's text: {(reasons or log.splitlines())[0]}. Mend the "
            "title or the labels, or install what LaTeX lacks. The tables are kept."
        ) from None
