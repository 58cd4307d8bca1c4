"""The commands that do not simulate."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mlmc_cli.cli.diff import diff
from mlmc_cli.cli.options import (
    Folder,
    Formats,
    Options,
    Overrides,
    Plugins,
    Quick,
    ReportFormat,
    SpecFiles,
    read_specs,
)
from mlmc_cli.errors import MlmcError, excerpt, suggestion

if TYPE_CHECKING:
    from mlmc_cli.hierarchies.stated import Reasons

EXAMPLES = {
    path.stem: path for path in sorted((Path(__file__).parents[1] / "examples").glob("*.yaml"))
}


def add_commands(app: typer.Typer) -> None:
    for command in diff, plot, report, validate, init, schema:
        app.command()(command)
    app.command("list")(list_entries)


def plot(folder: Folder, formats: Formats = None) -> None:
    """Redraw a folder's figures from its tables."""
    from mlmc_cli.output.export import save_figure
    from mlmc_cli.output.files import locked
    from mlmc_cli.output.results import read_folders

    for place, outcomes in read_folders(folder).items():
        with locked(place):
            for outcome in outcomes:
                for path in save_figure(outcome, place, formats or []):
                    typer.echo(f"Wrote {path}")


def report(
    folder: Folder,
    kind: Annotated[
        ReportFormat,
        typer.Option(
            "--format",
            metavar="html|tex|md",
            case_sensitive=False,
            help="tex and md give the main tables alone.",
        ),
    ] = ReportFormat.html,
) -> None:
    """Put a folder's results on one HTML page, or its tables in LaTeX or Markdown."""
    from mlmc_cli.output import paper_tables, report
    from mlmc_cli.output.files import write_atomically
    from mlmc_cli.output.results import read_folders

    write = {"html": report.report, "tex": paper_tables.latex, "md": paper_tables.markdown}[kind]
    path = folder / f"report.{kind}"
    write_atomically(path, write(folder, read_folders(folder)))
    typer.echo(f"Wrote {path}")


def validate(
    specs: SpecFiles,
    overrides: Overrides = None,
    quick: Quick = False,
    plugins: Plugins = None,
    why: Annotated[
        bool, typer.Option("--why", help="Say why each other method was passed over.")
    ] = False,
) -> None:
    """Check specs, and say which method each would use and why."""
    from mlmc_cli.output.summary import method_of
    from mlmc_cli.runner import check_limits

    options = Options(overrides=overrides, quick=quick, plugins=plugins)
    for spec, cases in read_specs(specs, options).items():
        try:
            check_limits(cases)
        except MlmcError as error:
            raise MlmcError(f"{spec}: {error}") from None
        typer.echo(f"{spec} is valid.")
        for case in cases:
            typer.echo(f"  {case.spec.label}: {method_of(case.description)}")
            _explain(case.reasons, why)
            if case.fastest is not case:
                typer.echo(
                    f"    for estimate, sweep and greeks: {method_of(case.fastest.description)}"
                )
                _explain(case.fastest.reasons, why)
            typer.echo(f"    {case.in_words}")
            for warning in case.warnings:
                typer.echo(f"Warning: {warning}", err=True)


def _explain(reasons: "Reasons", in_full: bool) -> None:
    for line in reasons.chosen:
        typer.echo(f"      {line}")
    for line in reasons.passed_over if in_full else ():
        typer.echo(f"      not the {line}")


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to write.")] = Path(
        "spec.yaml"
    ),
    example: Annotated[str, typer.Option(help=f"One of: {', '.join(EXAMPLES)}.")] = "digital",
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented starter spec."""
    if str(file) in EXAMPLES:  # `mlmc init heston`
        example, file = str(file), file.with_suffix(".yaml")
    name = example.lower().replace("-", "_")
    if name not in EXAMPLES:
        raise MlmcError(f"There is no example {excerpt(example)}. {suggestion(name, EXAMPLES)}")
    # An example's plugin and tables have its name, and go beside the spec.
    companions = [
        path for path in EXAMPLES[name].parent.glob(f"{name}.*") if path.suffix != ".yaml"
    ]
    copies = {file: EXAMPLES[name]} | {file.with_name(path.name): path for path in companions}
    if not force and (taken := next(filter(os.path.lexists, copies), None)):
        raise MlmcError(f"{taken} exists already. Name another file, or add --force.")
    try:
        for copy, original in copies.items():
            copy.write_bytes(original.read_bytes())
    except OSError as error:
        raise MlmcError(f"Cannot write {file}: {error.strerror}. Name another file.") from None
    plugins = "".join(
        f" --plugin {copy}" for copy in copies if copy.suffix == ".py" and copy != file
    )
    typer.echo(f"Wrote {', '.join(map(str, copies))}. Next: mlmc estimate {file}{plugins}")


def schema(plugins: Plugins = None) -> None:
    """Print the spec's JSON Schema, for completion in editors."""
    from mlmc_cli.problems.plugins import load_plugins
    from mlmc_cli.spec.json_schema import json_schema

    load_plugins(plugins or [])
    typer.echo(json.dumps(json_schema(), indent=1))


def list_entries(plugins: Plugins = None) -> None:
    """Show models, payoffs, schemes, estimators and rates."""
    from mlmc_cli.cli.listing import print_registry
    from mlmc_cli.problems.plugins import load_plugins

    load_plugins(plugins or [])
    print_registry()
