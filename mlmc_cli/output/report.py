"""A folder's results as one HTML page that needs no other file."""

import base64
import html
from collections.abc import Iterator
from pathlib import Path

import yaml

from mlmc_cli.catalogue import COMBINED
from mlmc_cli.output.export import rendered
from mlmc_cli.output.figures import draw
from mlmc_cli.output.results import Outcome, complete
from mlmc_cli.output.summary import Summary, method_of, summaries
from mlmc_cli.output.tables import columns_of, shown
from mlmc_cli.output.text import printable

_MOST_ROWS = 500
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-top: 1px solid #ccc; padding-top: 1rem } h4 { margin-bottom: 0 }
img { max-width: 100% } .wide { overflow-x: auto; overflow-wrap: normal }
.note { color: #555; margin: .3rem 0 }
table { border-collapse: collapse; margin: .5rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e2e2e2;
  white-space: nowrap }
.warning { background: #fff4dc; border-left: 4px solid #e69f00; padding: .4rem .8rem }
pre { background: #f5f5f5; padding: .8rem; overflow-x: auto } summary { cursor: pointer }
"""


def escape(text: str) -> str:
    return html.escape(printable(text))


def report(top: Path, folders: dict[Path, list[Outcome]]) -> bytes:
    body = []
    for folder, outcomes in folders.items():
        place = folder.relative_to(top).as_posix() if folder != top else ""
        title = next(filter(None, (outcome.title for outcome in outcomes)), "MLMC results")
        body.append(f"<h1>{escape(title)}</h1><p class='note'>{escape(place)}</p>")
        for outcome in sorted(outcomes, key=lambda each: each.study != COMBINED):
            with complete(outcome, folder):
                body += _section(outcome)
    head = "<meta charset='utf-8'><meta name='viewport' content='width=device-width'>"
    name = title if len(folders) == 1 else "MLMC results"
    page = f"<!doctype html><html lang='en'><head>{head}<title>{escape(name)}</title>"
    return "\n".join(
        [f"{page}<style>{_STYLE}</style></head><body>", *body, "</body></html>"]
    ).encode()


def _section(outcome: Outcome) -> Iterator[str]:
    name = outcome.study.replace("_", " ").capitalize()
    if outcome.study != COMBINED:
        yield f"<h2>{name}</h2>"
        yield from (f"<p class='warning'>{escape(text)}</p>" for text in outcome.warnings)
        yield from _labels(outcome)
    if figure := draw(outcome):
        picture = base64.b64encode(rendered(outcome, figure, "png")).decode()
        width = round(figure.get_figwidth() * 100)
        yield f"<img alt='{name} figure' width='{width}' src='data:image/png;base64,{picture}'>"
    if outcome.study == COMBINED:
        return
    for table, rows in outcome.tables.items():
        columns = columns_of(rows)
        cells = [[shown(row.get(column), 6) for column in columns] for row in rows[:_MOST_ROWS]]
        note = f"The first {_MOST_ROWS} rows." * (len(rows) > _MOST_ROWS)
        yield _folded(f"{table}.csv", _table(Summary(columns, cells, note)))
    if outcome.record:
        text = yaml.safe_dump(
            dict(outcome.record), sort_keys=False, allow_unicode=True, default_flow_style=None
        )
        yield _folded("Spec and record of the run", f"<pre>{escape(text)}</pre>")


def _labels(outcome: Outcome) -> Iterator[str]:
    methods = {spec["label"]: method_of(spec, outcome.rows) for spec in outcome.specs}
    for label in dict.fromkeys(row["label"] for row in outcome.rows):
        if label != "default":
            yield f"<h4>{escape(label)}</h4>"
        yield f"<p class='note'>{escape(methods.get(label, ''))}</p>"
        yield from map(_table, summaries(outcome, label))


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def _table(summary: Summary) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = line("th", summary.header) + "".join(line("td", cells) for cells in summary.cells)
    return (
        f"<div class='wide'><table>{rows}</table></div><p class='note'>{escape(summary.note)}</p>"
    )
