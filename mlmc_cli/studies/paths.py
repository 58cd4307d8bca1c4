"""One sample, point by point."""

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.errors import LimitError, NumericalError
from mlmc_cli.hierarchies.statement import Level
from mlmc_cli.studies.base import Results, SpecSource, Study, StudyOptions, of_equation

_MOST_WORK = 200_000
_OWN_COLUMNS = ("label", "level", "path", "branch", "parent", "time")


class Paths(StudyOptions):
    """A drawing of one sample."""

    level: Level | None = None
    """The level. By default 3, and 1 for a domain."""


def planned_level(source: SpecSource) -> int:
    case = of_equation(source, "A drawing").hierarchy
    level = Paths.of(case).level
    if level is None:
        level = 1 if case.problem.functional.stopping else 3
    if (effort := source.effort(level)) > _MOST_WORK:
        raise LimitError(
            f"A sample on level {level} has about {effort:.2g} numbers, over the limit of "
            f"{_MOST_WORK:,} for a drawing. Lower paths.level."
        )
    return level


def paths(source: SpecSource) -> Results:
    case, level = of_equation(source, "A drawing").hierarchy, planned_level(source)
    if case.problem.sde.jumps and not case.method.setup.problem.sde.jumps:
        # The method moved the jumps to the start, which keeps the value but not the picture.
        auto = {"scheme": None, "estimator": None, "sampling": "random"}
        case = case.restated(case.spec.model_copy(update=auto))
    stream = np.random.default_rng(Chunk("paths", level, 0, 1).seed(case.spec.seed))
    names = [name + "_" * (name in _OWN_COLUMNS) for name in case.problem.sde.start]
    rows = []
    for path, branch, parent, points in case.method.simulation(level).draw(stream):
        if not np.isfinite([state for _, state in points]).all():
            reason = case.problem.explain_failure()
            raise NumericalError(f"The path on level {level} is not finite. {reason}")
        shared = {"level": level, "path": path, "branch": branch, "parent": parent}
        rows += [shared | {"time": t, **dict(zip(names, x, strict=True))} for t, x in points]
    return Results({"paths": rows})


STUDY = Study(Paths, planned_level, paths)
