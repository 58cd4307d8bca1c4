"""The command that compares two folders of results."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mlmc_cli.cli.options import Json, Junit
from mlmc_cli.errors import MlmcError

if TYPE_CHECKING:
    from mlmc_cli.output.diff.folders import Diff
    from mlmc_cli.rows import Row

_MOST_SHOWN, _MOST_NOTES = 40, 8


def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A folder of results.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="Another one.")],
    work: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="Also fail on work that has grown by more than this."),
    ] = None,
    as_json: Json = False,
    junit: Junit = None,
) -> None:
    """Test two folders' results against each other; status 1 if they differ."""
    from mlmc_cli.output.diff import folders

    if work is not None and not 1 <= work < math.inf:
        raise MlmcError(f"--work is a factor of at least 1, not {work:g}. For 20% more, write 1.2.")
    found = folders.diff(old, new, work)
    if as_json:
        typer.echo(json.dumps(_as_json(found), indent=1))
    else:
        _show(found)
    if junit:
        _write(found, junit)
    raise typer.Exit(bool(found.differences))


def _as_json(found: "Diff") -> dict[str, object]:
    return {
        "passed": not found.differences,
        "differences": found.differences,
        "results": found.verdicts,
        "warnings": found.not_compared,
        "changed_entries": found.changed_entries,
    }


def _table_of(row: "Row") -> str:
    return Path(row["folder"], f"{row['table']}.csv").as_posix()


def _name_of(row: "Row") -> str:
    parts = row["label"] * (row["label"] != "default"), row["row"], row["quantity"]
    return ": ".join(filter(None, parts))


def _show(found: "Diff") -> None:
    from mlmc_cli.cli.console import as_table, plain_console
    from mlmc_cli.output.summary import Summary
    from mlmc_cli.output.tables import shown

    differences, notes = found.differences, found.not_compared
    more = [f"... and {len(notes) - _MOST_NOTES} more."] * (len(notes) > _MOST_NOTES)
    for note in (*notes[:_MOST_NOTES], *more):
        typer.echo(f"Not compared: {note}", err=True)
    if not differences:
        typer.echo(f"No difference in {len(found.verdicts):,} numbers, beyond their error bars.")
        return
    cells = [
        [
            *(_table_of(row), _name_of(row), shown(row["old"], 5), shown(row["new"], 5)),
            f"{row['low']:.5g} to {row['high']:.5g}" * (row["quantity"] != "converged"),
        ]
        for row in differences[:_MOST_SHOWN]
    ]
    plain_console().print(as_table(Summary(["table", "", "old", "new", "allowed"], cells), False))
    if found.changed_entries:
        typer.echo(f"The specs differ in {', '.join(found.changed_entries)}.")
    rest = " --json lists them all." * (len(differences) > _MOST_SHOWN)
    typer.echo(f"{len(differences):,} of {len(found.verdicts):,} numbers differ.{rest}")


def _write(found: "Diff", path: Path) -> None:
    from mlmc_cli.output.junit import Verdict, outside, write_junit

    tests = [Verdict(_table_of(r), _name_of(r), outside(r["new"], r)) for r in found.verdicts]
    tests += [Verdict("not compared", note, skipped=note) for note in found.not_compared]
    write_junit(path, tests)
