"""Runs studies on a spec's cases. The command line and the Python API both come through here."""

import platform
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mlmc_cli.catalogue import COMBINED, STUDIES
from mlmc_cli.driver.source import Progress
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import Backend, Notify
from mlmc_cli.engine.numpy_backend import NumpyBackend
from mlmc_cli.errors import CompilerError, JumpError, MlmcError, NumericalError, SpecError
from mlmc_cli.execution.source import Site, StoredSource
from mlmc_cli.execution.store import StoreFolder
from mlmc_cli.execution.workers import Local, Workers
from mlmc_cli.garbage import few_collections
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.output.results import Outcome
from mlmc_cli.rows import Row, Tables
from mlmc_cli.spec.cases import SpecCase
from mlmc_cli.studies.base import Results, SpecSource, cell, study_named
from mlmc_cli.studies.exercise.bounds import with_a_rule
from mlmc_cli.studies.expect import Expect
from mlmc_cli.version import __version__

STORE_FOLDER = ".samples"
T = TypeVar("T")


@dataclass(frozen=True)
class Machine:
    """Where chunks run."""

    backend: Backend
    workers: Workers
    may_fall_back: bool = False  # to NumPy, if the compiler fails


@contextmanager
def machine(
    backend: str, workers: int | None, scheduler: str | None, notify: Notify
) -> Iterator[Machine]:
    if workers is not None and not 1 <= workers <= 1024:
        raise SpecError(f"The number of workers must be from 1 to 1024, not {workers}.")
    loaded = load_backend(backend, notify)
    pool: Workers
    if scheduler:
        from mlmc_cli.execution.cluster import Cluster

        pool = Cluster(scheduler, loaded.name, notify)
    else:
        pool = Local(workers, loaded)
    with closing(pool):
        yield Machine(loaded, pool, backend == "auto" and not scheduler)


def asked_for(cases: Sequence[SpecCase]) -> dict[str, list[SpecCase]]:
    """The studies that have a section, each with its cases. With no section, `estimate`."""
    asked = {
        name: [case for case in cases if study.section in case.spec.model_fields_set]
        for name, study in STUDIES.items()
        if name != "check"
    }
    return {name: own for name, own in asked.items() if own} or {"estimate": list(cases)}


def with_expectations(cases: Sequence[SpecCase]) -> list[SpecCase]:
    expecting = [c for c in cases if Expect.of(c).model_fields_set - {"tolerance"}]
    if not expecting:
        raise SpecError("The spec expects nothing. Add a section such as expect: {value: 0.44}.")
    return expecting


def check_limits(cases: Sequence[SpecCase]) -> None:
    """Refuse what is past a limit, as far as that can be seen without a sample."""
    backend = NumpyBackend()
    runner = Runner(Machine(backend, Local(1, backend)), lambda _: None)
    for name, own in asked_for(cases).items():
        with_known_cost = [case for case in own if case.effort(0) is not None]
        runner.plan(name, with_known_cost)


class Runner:
    """`folder` is where samples are stored for a later run, if anywhere."""

    def __init__(
        self,
        machine: Machine,
        notify: Notify,
        progress: Progress | None = None,
        folder: Path | None = None,
        fresh: bool = False,
    ) -> None:
        self._machine, self._notify, self._progress = machine, notify, progress or Progress()
        stores = StoreFolder(folder / STORE_FOLDER if folder else None, fresh, notify)
        self._site = Site(machine.backend, machine.workers, self._progress, stores)
        self._sources: dict[SpecCase, SpecSource] = {}
        self._results: dict[tuple[SpecCase, Callable[[SpecSource], Results]], Results] = {}

    def _source(self, case: SpecCase) -> SpecSource:
        if case not in self._sources:
            self._sources[case] = StoredSource(case, self._site)
        return self._sources[case]

    def _totals(self) -> tuple[float, float, float]:
        return self._site.seconds, self._site.reused, self._site.drawn

    def _on_some_backend(self, job: Callable[[], T]) -> T:
        try:
            return job()
        except CompilerError as error:
            if not self._machine.may_fall_back:
                raise MlmcError(str(error)) from error
            self._notify(f"{error} This run goes on with the slower numpy backend.")
        backend = NumpyBackend()
        self._machine = Machine(backend, Local(self._machine.workers.count, backend))
        self._site.backend, self._site.workers = backend, self._machine.workers
        self._sources.clear()
        self._results.clear()
        return job()

    def plan(self, name: str, cases: Sequence[SpecCase]) -> None:
        self._on_some_backend(partial(self._plan, name, cases))

    def _plan(self, name: str, cases: Sequence[SpecCase]) -> None:
        for case in cases:
            # A sample that fails while its cost is measured is left to the run, which may recover.
            with _labelled(case), suppress(JumpError, NumericalError):
                study_named(name).plan(self._source(case))

    @few_collections()
    def study(self, name: str, cases: Sequence[SpecCase]) -> Outcome:
        return self._on_some_backend(partial(self._study, name, cases))

    def _study(self, name: str, cases: Sequence[SpecCase]) -> Outcome:
        started = time.perf_counter()
        study = study_named(name)
        before = self._totals()
        self.plan(name, cases)
        tables: Tables = {table: [] for table in STUDIES[name].tables}
        warnings, converged, used = [], True, []
        findings: dict[str, dict[str, Any]] = {}
        for case in cases:
            if (case, study.run) not in self._results:
                for notice in case.notices:
                    self._notify(_prefix(case) + notice)
                self._progress.begin(_prefix(case) + name.replace("_", " "))
                with _labelled(case):
                    source = self._source(case)
                    source = with_a_rule(source) if study.of_the_mean else source
                    self._results[case, study.run] = study.run(source)
            found = self._results[case, study.run]
            for table, rows in tables.items():
                rows += [_labelled_row(case, row) for row in found.tables.get(table, ())]
            used.append(found.case or case)
            for kind, finding in found.findings.items():
                findings.setdefault(kind, {})[case.spec.label] = finding
            if study.of_the_mean and case.spec.statistics != ["mean"]:
                warnings.append(
                    f"{_prefix(case)}This study is of the mean, and not of the statistics."
                )
            warnings += [_prefix(case) + text for text in (*used[-1].warnings, *found.warnings)]
            converged &= found.converged
        tables = {table: rows for table, rows in tables.items() if rows}
        if study.across_labels:
            study.across_labels(tables, cases)
        seconds, reused, drawn = (a - b for a, b in zip(self._totals(), before, strict=True))
        record = self._record(name, used) | {
            **_compared(cases),
            **findings,
            "seconds": time.perf_counter() - started,
            "sampling_seconds": seconds,
            "share_reused": reused / (reused + drawn) if reused else 0.0,
            "converged": converged,
            "warnings": list(dict.fromkeys(warnings)),
        }
        return Outcome(name, tables, record)

    def run(self, cases: Sequence[SpecCase]) -> Iterator[Outcome]:
        """Every study that the cases ask for, and then all of them as one outcome."""
        asked, outcomes = asked_for(cases), []
        for name, own in asked.items():
            self.plan(name, own)
        for name, own in asked.items():
            outcomes.append(self.study(name, own))
            yield outcomes[-1]
        tables = {name: rows for each in outcomes for name, rows in each.tables.items()}
        record = self._record(COMBINED, cases) | {
            **_compared(cases),
            "studies": list(asked),
            **{
                key: sum(o.record[key] for o in outcomes) for key in ("seconds", "sampling_seconds")
            },
            "converged": all(each.record["converged"] for each in outcomes),
            "warnings": list(dict.fromkeys(text for each in outcomes for text in each.warnings)),
        }
        yield Outcome(COMBINED, tables, record)

    def _record(self, name: str, cases: Sequence[AnyStated]) -> dict[str, Any]:
        libraries = [each for each in ("numpy", "sympy", "numba") if sys.modules.get(each)]
        versions = {each: sys.modules[each].__version__ for each in libraries}
        return {
            "study": name,
            "specs": [case.resolved for case in cases],
            "problems": [case.in_words for case in cases],
            "seed": cases[0].spec.seed,
            "backend": self._machine.backend.name,
            "workers": self._machine.workers.count,
            "versions": {"mlmc-cli": __version__, "python": platform.python_version(), **versions},
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }


def _labelled_row(case: SpecCase, row: Row) -> Row:
    """The compared keys come last, so that the other columns keep their places."""
    keys = {key: value for key, value in case.spec.compared.items() if key not in row}
    return {"label": case.spec.label} | {name: cell(value) for name, value in row.items()} | keys


def _compared(cases: Sequence[SpecCase]) -> dict[str, Any]:
    points = {case.spec.label: case.spec.compared for case in cases if case.spec.compared}
    return {"compared": points} if points else {}


def _prefix(case: SpecCase) -> str:
    return "" if case.spec.label == "default" else f"{case.spec.label}: "


@contextmanager
def _labelled(case: SpecCase) -> Iterator[None]:
    try:
        yield
    except MlmcError as error:
        key = getattr(error, "key", "")
        error.args = (f"{_prefix(case)}{key + ': ' if key else ''}{error}",)
        raise
