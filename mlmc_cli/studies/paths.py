"""One sample, point by point."""

import numpy as np

from mlmc_cli.driver.hierarchy import Chunk
from mlmc_cli.errors import LimitError, NumericalError
from mlmc_cli.studies.findings import Findings, SpecSource, of_equation

_MOST_WORK = 200_000
_OWN_COLUMNS = ("label", "level", "path", "branch", "parent", "time")


def planned_level(source: SpecSource) -> int:
    case = of_equation(source, "A drawing").hierarchy
    level = case.spec.paths.level
    if level is None:
        level = 1 if case.problem.functional.stopping else 3
    if (effort := source.effort(level)) > _MOST_WORK:
        raise LimitError(
            f"A sample on level {level} has about {effort:.2g} numbers, over the limit of "
            f"{_MOST_WORK:,} for a drawing. Lower paths.level."
        )
    return level


def paths(source: SpecSource) -> Findings:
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
    return Findings({"paths": rows})
