"""Panels laid out as a figure, and figures as files."""

import io
import json
import logging
import math
import textwrap
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mlmc_cli.catalogue import COMBINED, STUDIES
from mlmc_cli.errors import MlmcError
from mlmc_cli.output.canvas import Canvas, literal, styles_of
from mlmc_cli.output.files import write_atomically
from mlmc_cli.output.panels import PANELS
from mlmc_cli.output.results import Outcome

_TABLES = {name: table for study in STUDIES.values() for name, table in study.tables.items()}
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.8,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mlmc",
    "text.usetex": False,
}
_MOST_PANELS = 12
_STYLING = threading.RLock()  # the style and the filter of warnings belong to the whole process
_UNDATED = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def _styled() -> Iterator[None]:
    with _STYLING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such as a glyph that the font lacks
        yield


def _fonts_for(outcome: Outcome) -> list[str]:
    """The usual one, and any installed ones that have the further letters of titles and labels."""
    families = list(matplotlib.rcParams["font.family"])
    written = json.dumps(
        [[s.get(key) for key in ("title", "label", "figure")] for s in outcome.specs],
        ensure_ascii=False,
    )
    missing = {ord(letter) for letter in written if not letter.isascii()}
    if missing:
        missing -= (
            font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
            .get_charmap()
            .keys()
        )
    for font in font_manager.fontManager.ttflist if missing else ():
        with suppress(OSError, RuntimeError):
            if (
                missing
                and "Last" not in font.name
                and (own := missing & font_manager.get_font(font.fname).get_charmap().keys())
            ):
                families.append(font.name)
                missing -= own
    if missing:
        logging.getLogger("mlmc_cli").warning(
            "Warning: No installed font has some letters of the title or the labels, so the "
            "figure shows boxes. Install one such as Noto Sans CJK."
        )
    return families


def _clear_of_curves(axes: Axes) -> None:
    """Makes room above the curves until the legend covers none of their points."""
    for _ in range(6):
        legend = axes.get_legend()
        assert legend
        box = legend.get_window_extent().padded(8)
        if not any(
            box.count_contains(line.get_transform().transform(line.get_xydata()))
            for line in axes.lines
        ):
            return
        axes.set_ylim(
            top=axes.transData.inverted().transform(axes.transAxes.transform((0, 1.15)))[1]
        )


def _panels_of(outcome: Outcome, section: Mapping[str, Any]) -> Sequence[Mapping[str, Any]]:
    combined = outcome.study == COMBINED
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
            panels += [{"kind": kind} for kind in kinds]
    return panels


def draw(outcome: Outcome) -> Figure | None:
    """None for a study that has no figure."""
    section = outcome.specs[0].get("figure", {}) if outcome.specs else {}
    try:
        panels = _panels_of(outcome, section)
        with _styled(), matplotlib.rc_context({"font.family": _fonts_for(outcome)}):
            return _laid_out(outcome, panels, section.get("axis", "level")) if panels else None
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise MlmcError(
            f"The {outcome.study} tables lack something that their figure needs ({error!r}). "
            "Run the study again."
        ) from error


def _laid_out(outcome: Outcome, panels: Sequence[Mapping[str, Any]], axis: str) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    width = max(3.9 * columns, 5.2)
    figure = Figure(figsize=(width, 3.1 * rows + 0.7), layout="constrained")
    drawn = []
    for number, panel in enumerate(panels):
        canvas = Canvas(figure.add_subplot(rows, columns, number + 1), outcome, panel, axis)
        PANELS[panel["kind"]](canvas)
        for height in panel.get("marks", []):
            canvas.axes.margins(y=0.15)
            canvas.axes.axhline(height, color="black", linewidth=1.2)
        letter = f"({chr(ord('a') + number)}) " * (len(panels) > 1)
        canvas.axes.set_title(
            textwrap.fill(letter + literal(panel.get("title", "")), 50), loc="left"
        )
        if canvas.key:
            canvas.axes.legend(
                canvas.key.values(),
                canvas.key,
                ncols=1 + (len(canvas.key) > 6),
                framealpha=0.85,
                edgecolor="none",
            )
        drawn += canvas.drawn
    styles = {label: style for label, style in styles_of(outcome).items() if label in drawn}
    if list(styles) not in ([], ["default"]):
        # A leading underscore would hide an entry, so each starts with a space.
        names = [" " + literal(textwrap.fill(label, 50)) for label in styles]
        fitting = max(int(width * 14 / (min(max(map(len, names)), 50) + 10)), 1)
        legend_rows = math.ceil(len(names) / fitting)
        handles = [Line2D([], [], **style) for style in styles.values()]
        columns = math.ceil(len(names) / legend_rows)
        figure.legend(
            handles, names, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
        )
        figure.set_figheight(figure.get_figheight() + 0.17 * legend_rows)
    if outcome.title:
        figure.suptitle(literal(textwrap.fill(outcome.title, int(width * 11.5))), fontsize=10.5)
    if with_legends := [axes for axes in figure.axes if axes.get_legend()]:
        figure.draw_without_rendering()
        for axes in with_legends:
            _clear_of_curves(axes)
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with _styled():
        figure.savefig(content, format=kind, dpi=130, metadata=_UNDATED[kind])
    return content.getvalue()


def save_figure(outcome: Outcome, folder: Path, formats: Sequence[str] = ()) -> list[Path]:
    """As PNG, and in any further formats."""
    figure = draw(outcome)
    if figure is None:
        return []
    stem = "figure" if outcome.study == COMBINED else outcome.study
    paths = [folder / f"{stem}.{kind}" for kind in dict.fromkeys(["png", *formats])]
    for path in paths:
        write_atomically(path, rendered(figure, path.suffix[1:]))
    return paths
