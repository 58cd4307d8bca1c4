"""Tables on stdout; progress, notices and warnings on stderr. Users' text is never markup."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mlmc_cli.catalogue import COMBINED
from mlmc_cli.cli.forecast import Forecast
from mlmc_cli.driver.source import Progress
from mlmc_cli.output.results import Outcome
from mlmc_cli.output.summary import Summary, method_of, summaries
from mlmc_cli.output.text import printable

_LOG_SECONDS = 15  # between lines of progress, where there is no terminal for a bar
_LONG_WORK, _WORK_PER_MINUTE = 1e11, 4e10


def plain_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 100)
    return console


def as_table(summary: Summary, numbers: bool = True) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in summary.header:
        table.add_column(name, justify="right" if numbers else "left", overflow="fold")
    for cells in summary.cells:
        table.add_row(
            *(Text(printable(cell), style="bold red" if cell == "FAIL" else "") for cell in cells)
        )
    return table


class Screen(Progress):
    """What a command prints: progress and notices on stderr, and results on stdout."""

    def __init__(self, tables: bool, progress: bool) -> None:
        self._out, self._err = plain_console(), plain_console(stderr=True)
        self._out.quiet, self._progress = not tables, progress
        self._bar = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.TextColumn("{task.fields[left]}"),
            console=self._err,
            transient=True,
            redirect_stdout=False,
            disable=not (progress and self._err.is_terminal),
        )
        self._task = self._bar.add_task("", left="")
        self._said: set[str] = set()
        self._reset("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def _stop(self) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def _reset(self, description: str) -> None:
        self._description, self._forecast = description, Forecast()
        self._has_warned, self._logged = False, time.monotonic()

    def begin(self, description: str) -> None:
        self._reset(description)
        self._bar.reset(self._task, description=description, left="")
        self._bar.start()

    def start_run(self, done: float, share: float) -> None:
        self._forecast.start_run(done, share)

    def expect(self, remaining: float, is_certain: bool = True) -> None:
        self._forecast.expect(remaining, is_certain)
        if self._progress and is_certain and remaining > _LONG_WORK and not self._has_warned:
            self._has_warned = True  # one chunk may take so long that no progress would show
            minutes = f"{remaining / _WORK_PER_MINUTE:,.0f}"
            self.notify(
                f"This needs about {remaining:.0e} random numbers: some {minutes} minutes on one "
                "core."
            )

    def advance(self, work: float, reused: bool) -> None:
        self._forecast.advance(work, reused)
        if reused or not self._progress:
            return
        left = self._forecast.in_words()
        self._bar.update(self._task, completed=self._forecast.share, total=1, left=left)
        if self._bar.disable and time.monotonic() > self._logged + _LOG_SECONDS:
            self._logged = time.monotonic()
            self._err.print(f"{self._description}: {left}", soft_wrap=True)

    def notify(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._err.print(message, soft_wrap=True)

    def show(self, outcome: Outcome, spec: Path) -> None:
        self._stop()
        if outcome.study == COMBINED:
            return
        self._out.print(outcome.title or str(spec), style="bold", soft_wrap=True)
        problems = outcome.record["problems"]
        for number, resolved in enumerate(outcome.specs):
            label = resolved["label"]
            if not number or problems[number] != problems[number - 1]:
                self._out.print(problems[number], soft_wrap=True)
            self._out.print(
                f"{label}: " * (label != "default") + method_of(resolved, outcome.rows),
                soft_wrap=True,
            )
            for summary in summaries(outcome, label):
                self._out.print(as_table(summary))
                self._out.print(summary.note + "\n" * bool(summary.note), soft_wrap=True)
        for warning in outcome.warnings:
            if warning not in self._said:
                self._said.add(warning)
                self._err.print(f"Warning: {warning}", style="yellow", soft_wrap=True)

    def wrote(self, outcome: Outcome, paths: Sequence[Path]) -> None:
        record = outcome.record
        reused = record.get("share_reused", 0)
        stored = f", {reused:.0%} from stored samples" * (reused >= 0.01)
        timing = f"Sampled for {record['sampling_seconds']:.2f} s"
        if "sampler" not in outcome.specs[0]:
            timing += f" on the {record['backend']} backend"
        if outcome.study != COMBINED:
            self._out.print(f"{timing}{stored}.", soft_wrap=True)
        names = ", ".join(path.name for path in paths)
        self._out.print(f"Wrote {names} in {paths[0].parent}\n", soft_wrap=True)
