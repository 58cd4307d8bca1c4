"""The options and the plain help that commands share."""

import glob
import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

if TYPE_CHECKING:
    from mlmc_cli.spec.cases import SpecCase


class BackendName(StrEnum):
    """The choices of `--backend`."""

    auto = "auto"
    numba = "numba"
    numpy = "numpy"


class Format(StrEnum):
    """The choices of `--format`."""

    png = "png"
    pdf = "pdf"
    svg = "svg"
    eps = "eps"
    pgf = "pgf"


class ReportFormat(StrEnum):
    """The choices of a report's `--format`."""

    html = "html"
    tex = "tex"
    md = "md"


Given = Mapping[str, str | None]  # entries of the spec that have an option of their own
SpecFile = Annotated[Path, Argument(metavar="SPEC", help="A YAML spec.")]
SpecFiles = Annotated[list[Path], Argument(metavar="SPECS", help="YAML specs.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a spec entry. Repeatable."),
]
Quick = Annotated[bool, Option("--quick", help="Apply the spec's quick section.")]
Json = Annotated[bool, Option("--json", help="Print JSON alone on stdout.")]
Junit = Annotated[
    Path | None, Option("--junit", metavar="FILE", help="Write the verdicts as JUnit XML.")
]
Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="FILE.py", help="Load models, payoffs or samplers."),
]
Formats = Annotated[
    list[Format] | None,
    Option(
        "--format",
        metavar="pdf|svg|eps|pgf",
        case_sensitive=False,
        help="Write figures in this format besides PNG.",
    ),
]


@dataclass(frozen=True)
class Options:
    """Those of every command that simulates."""

    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where files go. Default: results/<spec's name>.")
    ] = None
    overrides: Overrides = None
    seed: Annotated[str | None, Option(metavar="N", help="Override the seed.")] = None
    quick: Quick = False
    backend: Annotated[
        BackendName, Option(case_sensitive=False, help="auto is numba where it can run.")
    ] = BackendName.auto
    workers: Annotated[int | None, Option(metavar="N", help="Default: one for each core.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = (
        None
    )
    fresh: Annotated[bool, Option("--fresh", help="Ignore samples stored earlier.")] = False
    plugins: Plugins = None
    formats: Formats = None
    json: Json = False
    no_plot: Annotated[bool, Option("--no-plot", help="Skip the figures.")] = False
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False


def _expanded(pattern: Path) -> list[Path]:
    """A Windows shell leaves *.yaml as it is."""
    matches = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))  # noqa: PTH207
    return [Path(match) for match in matches] or [pattern]


def read_specs(
    specs: Sequence[Path], options: Options, given: Given | None = None
) -> dict[Path, list["SpecCase"]]:
    """Raises one error with the mistakes of all the specs."""
    from mlmc_cli.errors import SpecError
    from mlmc_cli.problems.plugins import load_plugins
    from mlmc_cli.spec.cases import build_cases
    from mlmc_cli.spec.nodes import Node, nested
    from mlmc_cli.spec.reader import read_file, read_override

    with redirect_stdout(sys.stderr):  # stdout is for the results
        load_plugins(options.plugins or [])
    overrides = [read_override(text) for text in options.overrides or []]
    for key, value in {"seed": options.seed, **(given or {})}.items():
        if value is not None:
            path = key.split(".")
            overrides.append(nested(path, Node(value, f"--{path[-1]}")))
    found, errors = {}, []
    for spec in (found for pattern in specs for found in _expanded(pattern)):
        try:
            found[spec] = build_cases(read_file(spec), overrides, options.quick)
        except SpecError as error:
            errors.append(str(error))
    if errors:
        raise SpecError("\n".join(errors))
    return found


def _plain(text: str) -> str:
    """Without the Python types and the braces that some releases of Typer put around arguments."""
    return re.sub(
        r"\{([A-Z]+)\}|\[(\[[A-Z]+\])\]", r"\1\2", re.sub(r" <(list\[\w+\]|[Pp]ath)>", "", text)
    )


class PlainCommand(TyperCommand):
    """A command whose help is plain text."""

    def get_help(self, ctx: Any) -> str:
        return _plain(super().get_help(ctx))

    def get_usage(self, ctx: Any) -> str:
        return _plain(super().get_usage(ctx))
