"""The commands that simulate."""

import inspect
import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mlmc_cli.catalogue import COMBINED, STUDIES
from mlmc_cli.cli.options import Given, Junit, Options, SpecFile, SpecFiles, read_specs
from mlmc_cli.errors import MlmcError

if TYPE_CHECKING:
    from mlmc_cli.output.results import Outcome


_FLAGS = {
    "eps": typer.Option(metavar="E", help="The root-mean-square error."),
    "rtol": typer.Option(metavar="R", help="The error as a share of what is found."),
    "budget": typer.Option(metavar="WORK", help="Spend this many random numbers instead."),
}


class _Unsaved(MlmcError):
    def __init__(self, cause: MlmcError, result: tuple[Path, "Outcome"]) -> None:
        super().__init__(cause)
        self.result = result


def add_commands(app: typer.Typer) -> None:
    for study, listing in sorted(STUDIES.items(), key=lambda each: not each[1].flags):
        app.command(study.replace("_", "-"), help=listing.summary)(_command(study, listing.flags))
    app.command(COMBINED, help="Every study in a spec, and its combined figure.")(
        _command(COMBINED, ())
    )


def _command(study: str, flags: Sequence[str]) -> Callable[..., None]:
    """Typer reads the arguments and the options from the function's signature."""
    keys = {key.rpartition(".")[2]: key for key in flags}
    shared = inspect.signature(Options).parameters

    def command(**given: Any) -> None:
        options = Options(**{name: given[name] for name in shared})
        specs = given["specs"] if "specs" in given else [given["spec"]]
        entries = {key: given[name] for name, key in keys.items()}
        _simulate(study, specs, options, entries, given.get("junit"))

    parameter = partial(inspect.Parameter, kind=inspect.Parameter.POSITIONAL_OR_KEYWORD)
    takes_many = study in (COMBINED, "check")
    parameters = [
        parameter("specs", annotation=SpecFiles)
        if takes_many
        else parameter("spec", annotation=SpecFile)
    ]
    for name in keys:
        flag = _FLAGS.get(name) or typer.Option(help=f"Override {keys[name]}.")
        parameters.append(parameter(name, default=None, annotation=Annotated[str | None, flag]))
    parameters += shared.values()
    if study == "check":
        parameters.append(parameter("junit", default=None, annotation=Junit))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def _folders(specs: Sequence[Path], out: Path | None) -> dict[Path, Path]:
    """Several specs get a folder each, named after as much of their paths as tells them apart."""
    if out and len(specs) == 1:
        return {specs[0]: out}
    names = [Path(spec.stem if spec.stem.strip(".") else "spec") for spec in specs]
    if len(set(names)) < len(names):
        common = os.path.commonpath([spec.resolve().parent for spec in specs])
        names = [spec.resolve().relative_to(common) for spec in specs]
        bare = [name.with_suffix("") for name in names]
        names = bare if len(set(bare)) == len(bare) else names
    return {spec: (out or Path("results")) / name for spec, name in zip(specs, names, strict=True)}


def _simulate(
    study: str, specs: list[Path], options: Options, given: Given, junit: Path | None
) -> None:
    started = time.perf_counter()
    done: list[tuple[Path, Outcome]] = []
    try:
        done += _outcomes(study, specs, options, given)
    except _Unsaved as unsaved:
        if options.json:
            typer.echo(
                json.dumps(
                    _as_json([*done, unsaved.result], time.perf_counter() - started), indent=1
                )
            )
        raise
    checks = [row for _, outcome in done for row in outcome.tables.get("check", [])]
    failed = sum(not row["passed"] for row in checks)
    if options.json:
        typer.echo(json.dumps(_as_json(done, time.perf_counter() - started), indent=1))
    elif checks:
        typer.echo(f"{len(checks) - failed} of {len(checks)} checks passed.")
    if junit:
        _write_checks(done, junit)
    converged = all(outcome.record["converged"] for _, outcome in done)
    raise typer.Exit(1 if failed else 0 if converged else 3)


def _write_checks(done: list[tuple[Path, "Outcome"]], path: Path) -> None:
    from mlmc_cli.output.junit import Verdict, outside, write_junit

    verdicts = (
        Verdict(
            spec.as_posix(),
            f"{row['label']}: " * (row["label"] != "default") + row["check"],
            outside(row["measured"], row),
        )
        for spec, outcome in done
        for row in outcome.rows
    )
    write_junit(path, verdicts)


def _outcomes(
    study: str, specs: list[Path], options: Options, given: Given | None
) -> Iterator[tuple[Path, "Outcome"]]:
    """Runs, shows and saves. Yields each spec's last outcome, which sums up the others."""
    from mlmc_cli.cli.console import Screen
    from mlmc_cli.output.files import locked
    from mlmc_cli.runner import Runner, machine, with_expectations

    found = read_specs(specs, options, given)
    if study == "check":
        found = {spec: with_expectations(cases) for spec, cases in found.items()}
    screen = Screen(tables=not options.json, progress=not options.quiet)
    where = options.backend, options.workers, options.scheduler
    with machine(*where, screen.notify) as ready, screen:
        for spec, folder in _folders(list(found), options.out).items():
            cases, runner = found[spec], Runner(ready, screen.notify, screen, folder, options.fresh)
            with locked(folder):
                outcomes = runner.run(cases) if study == COMBINED else [runner.study(study, cases)]
                for outcome in outcomes:
                    try:  # neither a closed pipe nor a full disk should lose the result
                        written = outcome.save(folder)
                    except MlmcError as error:
                        raise _Unsaved(error, (spec, outcome)) from None
                    finally:
                        screen.show(outcome, spec)
                    try:  # last, because the value should not wait for its picture
                        written += _figures(outcome, folder, options)
                    except MlmcError as error:
                        raise _Unsaved(error, (spec, outcome)) from None
                    screen.wrote(outcome, written)
            yield spec, outcome


def _figures(outcome: "Outcome", folder: Path, options: Options) -> list[Path]:
    if options.no_plot or outcome.study == "check":
        return []
    from mlmc_cli.output.export import save_figure

    return save_figure(outcome, folder, options.formats or [])


def _as_json(done: list[tuple[Path, "Outcome"]], seconds: float) -> dict[str, Any]:
    tables: dict[str, list[Any]] = {}
    results = []
    for spec, outcome in done:
        origin = {"spec": str(spec)} if len(done) > 1 else {}
        results += [row | origin for row in outcome.rows]
        for name, rows in outcome.tables.items():
            tables.setdefault(name, []).extend(row | origin for row in rows)
    return {
        "results": results,
        "warnings": [text for _, outcome in done for text in outcome.warnings],
        "seconds": seconds,
        "sampling_seconds": sum(outcome.record["sampling_seconds"] for _, outcome in done),
        "backend": done[0][1].record["backend"],
        "tables": tables,
    }
