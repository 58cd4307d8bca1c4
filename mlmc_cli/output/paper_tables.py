"""A folder's main tables in LaTeX or Markdown, rounded as on the screen."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mlmc_cli.catalogue import COMBINED
from mlmc_cli.output.results import Outcome, complete
from mlmc_cli.output.summary import summaries_by_table
from mlmc_cli.output.tables import shown
from mlmc_cli.output.text import as_written, formulas_in, in_latex, literal

_NUMBER_WITH_A_POWER = re.compile(r"(?<![\w.])(-?[0-9][0-9.]*)e([-+]?[0-9]+)\b")
_NEGATIVE = re.compile(r"(?<!\S)-(?=[0-9])")
_POWER = re.compile(r"\^(-?(?:[0-9.]*[0-9]|\w+))")
_BOTH_WITH_ONE_POWER = re.compile(r"(-?[0-9.]+)e([-+]?[0-9]+) ± ([0-9.]+)e\2\b")
_LATEX_OPENING = r"""% Tables of mlmc-cli. In a paper, write \input{report.tex}.
% With \usepackage{graphicx}, a table that is wider than the text is scaled down to fit.
\providecommand{\mlmcfit}[1]{\sbox0{#1}%
  \ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{#1}}\fi\fi
  \usebox0}"""


class PaperTable(NamedTuple):
    """One table for all labels. Its text has Matplotlib's notation for mathematics."""

    caption: str
    header: list[str]
    groups: list[list[list[str]]]  # the rows of each label
    notes: list[str]


def _tables(top: Path, folders: dict[Path, list[Outcome]]) -> Iterator[PaperTable]:
    for folder, outcomes in folders.items():
        place = folder.relative_to(top).as_posix() if folder != top else ""
        for outcome in (each for each in outcomes if each.study != COMBINED):
            with complete(outcome, folder):
                yield from _of_study(outcome, place)


def _of_study(outcome: Outcome, place: str) -> Iterator[PaperTable]:
    math = outcome.figure_section.get("math", False)
    title = as_written(outcome.title, math) or literal(place)
    found: dict[tuple[str, ...], PaperTable] = {}
    notes: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for label in (labels := list(dict.fromkeys(row["label"] for row in outcome.rows))):
        named = [as_written(label, math)] * (labels != ["default"])
        point = outcome.compared.get(label, {})
        keys = list(point) or ["label"] * len(named)
        first = [literal(shown(value)) for value in point.values()] or named
        for name, summary in summaries_by_table(outcome, label):
            key = name, *summary.header
            words = name.replace("_", " ")
            caption = f"{title}: {words}" if title else words.capitalize()
            header = list(map(literal, [*keys, *summary.header]))
            table = found.setdefault(key, PaperTable(caption, header, [], []))
            table.groups.append([[*first, *map(literal, cells)] for cells in summary.cells])
            notes.setdefault(key, {}).setdefault(literal(summary.note), []).extend(named)
    for key, table in found.items():
        is_shared = len(notes[key]) == 1
        for note, own in notes[key].items():
            table.notes.extend([note if is_shared else f"{'; '.join(own)}: {note}"] * bool(note))
        yield table


def latex(top: Path, folders: dict[Path, list[Outcome]]) -> bytes:
    """Floating tables for `\\input`, which need no package. With graphicx, wide ones shrink."""
    lines = [_LATEX_OPENING]
    for table in _tables(top, folders):
        columns = "".join("l" if name == "label" else "r" for name in table.header)
        lines += ["", r"\begin{table}", r"\centering\footnotesize\renewcommand{\arraystretch}{1.2}"]
        lines += [rf"\caption{{{in_latex(table.caption)}}}", r"\mlmcfit{%"]
        lines.append(rf"\begin{{tabular}}{{{columns}}}")
        for rows in ([table.header], *table.groups):
            lines += [r"\hline", *map(_latex_row, rows)]
        lines += [r"\hline", r"\end{tabular}}"]
        lines += [rf"\par\smallskip {_typeset(note)}" for note in table.notes]
        lines.append(r"\end{table}")
    return ("\n".join(lines) + "\n").encode()


def _latex_row(cells: list[str]) -> str:
    text = " & ".join(map(_typeset, cells))
    # After the end of a row, LaTeX would read [ or * as a part of that command.
    return "{}" * text.startswith(("[", "*")) + text + r" \\"


def _typeset(text: str) -> str:
    """Powers become mathematics, and hyphens before numbers become minus signs."""
    if not formulas_in(text):
        text = _POWER.sub(lambda found: f"$^{{{_inside(found[1])}}}$", text)
        text = _BOTH_WITH_ONE_POWER.sub(
            lambda n: rf"$({n[1]} \pm {n[3]})\times10^{{{int(n[2])}}}$", text
        )
        text = _NUMBER_WITH_A_POWER.sub(lambda n: rf"${n[1]}\times10^{{{int(n[2])}}}$", text)
        text = _NEGATIVE.sub("−", text).replace(" ~ ", r" $\sim$ ")
    return in_latex(text)


def _inside(text: str) -> str:
    """Text for use within a formula."""
    return in_latex(text).replace("$", " ")


def markdown(top: Path, folders: dict[Path, list[Outcome]]) -> bytes:
    def escaped(text: str) -> str:
        formulas = formulas_in(text)
        return text.replace("|", r"\|") if formulas else re.sub(r"([|*_<\[`])", r"\\\1", text)

    lines = []
    for table in _tables(top, folders):
        rule = [":--" if name == "label" else "--:" for name in table.header]
        rows = [table.header, rule, *(row for rows in table.groups for row in rows)]
        lines += [f"## {escaped(table.caption)}", ""]
        lines += [f"| {' | '.join(map(escaped, row))} |" for row in rows]
        lines += [line for note in table.notes for line in ("", escaped(note))] + [""]
    return "\n".join(lines).encode()
