"""Figures as files, in each of the formats."""

import io
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mlmc_cli.catalogue import COMBINED
from mlmc_cli.errors import MlmcError
from mlmc_cli.output.figures import draw, latex_blamed, set_in_latex
from mlmc_cli.output.files import write_atomically
from mlmc_cli.output.look import styled
from mlmc_cli.output.results import Outcome

_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_ENGINES = "pdflatex", "lualatex", "xelatex"
_CHANGE_THE_FIGURE = "eps", "pgf"


def rendered(outcome: Outcome, figure: Figure, kind: str) -> bytes:
    """The outcome's figure in one format. EPS and PGF leave the figure changed."""
    content = io.BytesIO()
    with styled(outcome), latex_blamed():
        if kind == "eps":
            _make_opaque(figure)
        if kind == "pgf":
            _prepare_for_pgf(outcome, figure)
        extra = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
        figure.savefig(content, format=kind, **extra)
    if kind == "pgf":  # Matplotlib's tick labels use this command, and leave it to the paper
        return rb"\providecommand{\mathdefault}[1]{#1}%" + b"\n" + content.getvalue()
    if kind == "eps":
        return re.sub(rb"%%CreationDate: .*\n", b"", content.getvalue(), count=1)
    return content.getvalue()


def _make_opaque(figure: Figure) -> None:
    """PostScript has no transparency, so each colour becomes what it would look like on white."""
    for artist in figure.findobj(lambda each: each.get_alpha() is not None):
        alpha = artist.get_alpha() or 0.0
        if isinstance(artist, Line2D):
            artist.set_color(tuple(_on_white(artist.get_color(), alpha)[0]))
        elif isinstance(artist, Collection):
            artist.set(
                facecolor=_on_white(artist.get_facecolor(), alpha),
                edgecolor=_on_white(artist.get_edgecolor(), alpha),
            )
        artist.set_alpha(None)


def _on_white(colours: Any, alpha: float) -> Any:
    return 1 - alpha * (1 - np.asarray(to_rgba_array(colours))[:, :3])


def _prepare_for_pgf(outcome: Outcome, figure: Figure) -> None:
    named = outcome.figure_section.get("style", {}).get("pgf.texsystem")
    engines = [named] if named else _ENGINES
    if not (engine := next(filter(shutil.which, engines), None)):
        raise MlmcError(
            f"A PGF figure needs LaTeX to measure its text, and {' or '.join(engines)} was not "
            "found. Install TeX Live or MiKTeX, or use --format pdf. The tables are kept, and "
            "`mlmc plot` draws them."
        )
    matplotlib.rcParams["pgf.texsystem"] = engine
    if not matplotlib.rcParams["text.usetex"]:  # which has done so already
        set_in_latex(figure)


def save_figure(outcome: Outcome, folder: Path, formats: Sequence[str] = ()) -> list[Path]:
    """As PNG, and in any further formats."""
    figure, paths = draw(outcome), []
    stem = "figure" if outcome.study == COMBINED else outcome.study
    for kind in dict.fromkeys(["png", *formats]):
        own = draw(outcome) if kind in _CHANGE_THE_FIGURE else figure
        if own is not None:
            paths.append(folder / f"{stem}.{kind}")
            write_atomically(paths[-1], rendered(outcome, own, kind))
    return paths
