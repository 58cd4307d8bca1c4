"""One sample point by point, or the paths of many."""

from collections.abc import Iterable, Iterator
from itertools import count as from_zero
from typing import Annotated, Any

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.errors import LimitError, NumericalError
from mlmc_cli.hierarchies.statement import Level
from mlmc_cli.problems.fields import Whole, within
from mlmc_cli.rows import Row
from mlmc_cli.studies.base import Results, SpecSource, Study, StudyOptions, of_equation

_MOST_WORK, _MOST_FOR_ALL = 200_000, 2_000_000
_LEAST_STEPS = 100  # by default, of each of many paths
_OWN_COLUMNS = ("label", "level", "path", "branch", "parent", "time")

Stretch = tuple[str, int, Any, Any]  # the path, the branch, its parent and its points


class Paths(StudyOptions):
    """A drawing of one sample, or of many paths."""

    level: Level | None = None
    """The level. By default 3, and 1 for a domain. For many paths, the first with 100 steps."""
    count: Annotated[Whole, within(1, 10_000)] | None = None
    """That many independent paths, in place of one sample's fine and coarse paths."""


def planned_level(source: SpecSource) -> int:
    case = of_equation(source, "A drawing").hierarchy
    options = Paths.of(case)
    level = options.level
    if level is None:
        level = 1 if case.problem.functional.stopping else 3
        if options.count and case.problem.horizon < np.inf:
            level = next(n for n in from_zero() if case.method.setup.steps(n) >= _LEAST_STEPS)
    if (effort := source.effort(level)) > _MOST_WORK:
        raise LimitError(
            f"A sample on level {level} has about {effort:.2g} numbers, over the limit of "
            f"{_MOST_WORK:,} for a drawing. Lower paths.level."
        )
    if (effort := effort * (options.count or 1)) > _MOST_FOR_ALL:
        raise LimitError(
            f"The paths have about {effort:.2g} numbers on level {level}, over the limit of "
            f"{_MOST_FOR_ALL:,} for a drawing. Lower paths.count or paths.level."
        )
    return level


def paths(source: SpecSource) -> Results:
    case, level = of_equation(source, "A drawing").hierarchy, planned_level(source)
    count = Paths.of(case).count
    if case.problem.sde.jumps and not case.method.setup.problem.sde.jumps:
        # The method moved the jumps to the start, which keeps the value but not the picture.
        auto = {"scheme": None, "estimator": None, "sampling": "random"}
        case = case.restated(case.spec.model_copy(update=auto))
    stream = np.random.default_rng(Chunk("paths", level, 0, 1).seed(case.spec.seed))
    taken = (*_OWN_COLUMNS, *(["sample"] if count else []))
    names = [name + "_" * (name in taken) for name in case.problem.sde.start]
    simulation, rows = case.method.simulation(level), []
    for sample in range(1, (count or 1) + 1):
        stretches = simulation.draw(stream)
        for path, branch, parent, points in _one_path(stretches) if count else stretches:
            if not np.isfinite([state for _, state in points]).all():
                reason = case.advice.on_failure()
                raise NumericalError(f"The path on level {level} is not finite. {reason}")
            shared: Row = {"level": level, **({"sample": sample} if count else {})}
            shared |= {"path": path, "branch": branch, "parent": parent}
            rows += [shared | {"time": t, **dict(zip(names, x, strict=True))} for t, x in points]
    return Results({"paths": rows})


def are_many(rows: list[Row]) -> bool:
    """Whether the table has the column `sample`, which is not a component of that name."""
    columns = list(rows[0])
    return "sample" in columns[: columns.index("time")] and rows[0]["sample"] is not None


def _one_path(stretches: Iterable[Stretch]) -> Iterator[Stretch]:
    """The fine path of a sample, which goes on along the first branch at each fork."""
    last = None
    for stretch in stretches:
        path, branch, parent, _ = stretch
        if path == "fine" and (last is None or parent == last):
            last = branch
            yield stretch


STUDY = Study(Paths, planned_level, paths)
