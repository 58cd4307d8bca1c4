"""The `mlmc` command. Heavy modules are imported inside the commands that need them."""

import gc
import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from mlmc_cli.cli import simulate, tools
from mlmc_cli.errors import MlmcError
from mlmc_cli.version import __version__

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
simulate.add_commands(app)
tools.add_commands(app)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"mlmc-cli {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Multilevel Monte Carlo for stochastic differential equations.

    Start with `mlmc init`, and then run `mlmc estimate spec.yaml`.
    """


def _interrupted(_signal: int, _frame: FrameType | None) -> None:
    # Files are written atomically and chunks as they finish, so nothing is left to tidy. A
    # normal exit would wait for the workers.
    cursor = "\x1b[?25h" * os.isatty(2)
    os.write(2, f"{cursor}\nInterrupted. Run the same command again to go on.\n".encode())
    os._exit(130)


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _interrupted)
    # The small matrices here gain nothing from BLAS threads, which are slow to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # imports make many objects that stay; scanning them is wasted
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        dispatch(sys.argv[1:])
    finally:
        gc.freeze()  # for a quick exit


def dispatch(arguments: list[str]) -> None:
    """Always ends in SystemExit, with the command's status."""
    try:
        app(arguments, prog_name="mlmc")
    except MlmcError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(error.status)
