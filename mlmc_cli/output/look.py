"""The settings with which a figure is drawn: our own, and over them those of the spec."""

import json
import logging
import shutil
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib import font_manager

from mlmc_cli.errors import MlmcError
from mlmc_cli.output.results import Outcome
from mlmc_cli.spec.style_sheets import check_style

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C7A00")
USUAL_FONT_SIZE = 9.0
_OWN: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "lines.linewidth": 1.3,
    "lines.markersize": 5.5,
    "savefig.dpi": 130,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "pgf.rcfonts": False,  # so that the figure takes the fonts of the paper
    "pgf.preamble": r"\usepackage{amsmath,amssymb}",
    "svg.hashsalt": "mlmc",
    "text.usetex": False,
}
_OF_THE_FONT_SIZE = {"axes.titlesize": 1.05, "legend.fontsize": 0.9, "figure.titlesize": 1.15}
# These would open windows, or change the size that the spec asks for.
_IGNORED = "backend", "interactive", "savefig.bbox", "figure.autolayout", "figure.hooks"
_PRINT_DPI = 300
_STYLING = threading.RLock()  # the settings and the filter of warnings belong to the whole process


def colour(number: int) -> Any:
    """One of the palette's colours, counted from 0. A style may have a palette of its own."""
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", _COLOURS)
    return colours[number % len(colours)]


def font_scale() -> float:
    return matplotlib.rcParams["font.size"] / USUAL_FONT_SIZE


@contextmanager
def styled(outcome: Outcome) -> Iterator[None]:
    section = outcome.figure_section
    sheet = {key: each for key, each in section.get("style", {}).items() if key not in _IGNORED}
    check_style(sheet)
    size = section.get("font_size") or float(sheet.get("font.size", USUAL_FONT_SIZE))
    settings: Any = _OWN | {key: share * size for key, share in _OF_THE_FONT_SIZE.items()}
    settings |= {"lines.markersize": _OWN["lines.markersize"] * min(size / USUAL_FONT_SIZE, 1)}
    settings |= {"savefig.dpi": _PRINT_DPI} if "width" in section else {}
    settings |= sheet | {"font.size": size}
    with _STYLING, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such as a glyph that the font lacks
        matplotlib.rcParams["font.family"] = _fonts_for(outcome)
        if matplotlib.rcParams["text.usetex"] and not all(map(shutil.which, ["latex", "dvipng"])):
            raise MlmcError(
                "The style sets text.usetex, which needs the programs latex and dvipng. Install "
                "them, or remove that setting: figure.math needs neither. The tables are kept."
            )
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
