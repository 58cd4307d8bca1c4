"""The `mlmc` command. Heavy modules are imported inside the commands that need them."""

import faulthandler
import gc
import os
import signal
import sys
import traceback
from contextlib import suppress
from types import FrameType
from typing import Annotated

import typer

from mlmc_cli.cli import simulate, tools
from mlmc_cli.cli.options import PlainCommand
from mlmc_cli.cli.streams import make_streams_safe
from mlmc_cli.errors import MlmcError
from mlmc_cli.garbage import THRESHOLD
from mlmc_cli.supervisor import go_on_under_supervision, mark_finished
from mlmc_cli.version import __version__

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
simulate.add_commands(app)
tools.add_commands(app)
for _command in app.registered_commands:
    _command.cls = PlainCommand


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
    mark_finished()
    with suppress(OSError):  # the terminal may have gone
        os.write(2, f"{cursor}\nInterrupted. Run the same command again to go on.\n".encode())
    os._exit(130)


def main() -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _interrupted)
    # The small matrices here gain nothing from BLAS threads, which are slow to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("MPLBACKEND", None)  # a notebook's may not exist here, and files need none
    gc.set_threshold(THRESHOLD)  # imports make many objects that stay; scanning them is wasted
    has_plugin = any(argument.startswith("--plugin") for argument in sys.argv)
    make_streams_safe(divert_native_output=has_plugin)
    with suppress(OSError, ValueError, AttributeError):  # there may be no stderr
        faulthandler.enable()  # so that the line at which a sampler crashes is named
    if has_plugin:
        # After an interruption, the helper that tidies up for the workers would warn of doing so.
        os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
        go_on_under_supervision()
    try:
        dispatch(sys.argv[1:])
    except Exception:  # Python would end with 1, which stands for a failed check
        traceback.print_exc()
        typer.echo(
            "Error: This is a fault in mlmc-cli or in a plugin. Please report it with the spec.",
            err=True,
        )
        sys.exit(MlmcError.status)
    finally:
        mark_finished()
        gc.freeze()  # for a quick exit


def dispatch(arguments: list[str]) -> None:
    """Always ends in SystemExit, with the command's status."""
    try:
        app(arguments, prog_name="mlmc")
    except MlmcError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(error.status)
