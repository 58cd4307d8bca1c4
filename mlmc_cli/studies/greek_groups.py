"""Which derivatives run on shared paths: those that need many samples, and about as many."""

import json
from collections.abc import Mapping

from mlmc_cli.driver.allocation import allocate
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.loop import drive
from mlmc_cli.errors import MlmcError
from mlmc_cli.sampling.chunks import SHARED
from mlmc_cli.studies.findings import SdeSource
from mlmc_cli.studies.statistics import needs_trials
from mlmc_cli.studies.tolerances import Tolerance

_ROUGH = 8.0  # times the tolerance, for the run that forecasts a derivative's work
_WORTH_COMPILING = 2e8  # work: a group needs kernels of its own
_ALIKE = 4.0  # in work: one that needs less is cheaper alone than carried along
_MOST_TOGETHER = 8  # more make a stage too large for one loop
_FINEST_RTOL = 1e-5  # below this, the bias of a one-sided difference could count


def shared_sources(rows: Mapping[str, tuple[SdeSource, Tolerance]]) -> dict[str, SdeSource]:
    """For the first derivatives, by key, that gain from it. They must draw for `SHARED`."""
    able = {
        key: (source, tolerance.goal)
        for key, (source, tolerance) in rows.items()
        if source.hierarchy.method.can_share
        and not needs_trials(source.hierarchy, tolerance)
        and tolerance.goal.rtol >= _FINEST_RTOL
    }
    forecasts = {key: _forecast(*row) for key, row in able.items() if len(able) > 1}
    sources = {key: source for key, (source, _) in forecasts.items()}
    by_method: dict[str, dict[str, float]] = {}
    for key, (source, work) in forecasts.items():
        method = json.dumps(source.hierarchy.description | {"derivative": None})
        by_method.setdefault(method, {})[key] = work
    shared: dict[str, SdeSource] = {}
    for keys in (group for works in by_method.values() for group in groups(works)):
        joint = sources[keys[0]].of(sources[keys[0]].hierarchy.shared_by(keys))
        shared |= {key: sources[key].through(joint, output) for output, key in enumerate(keys)}
    return shared


def _forecast(source: SdeSource, goal: Goal) -> tuple[SdeSource, float]:
    """The source that a run would end on, and its work."""
    try:
        run = drive(source, Goal(_ROUGH * goal.eps, _ROUGH * goal.rtol), SHARED)
    except MlmcError:  # its own run will say why
        return source, 0.0
    return source.of(run.hierarchy), allocate(run.source, run.assessment, run.eps / _ROUGH).work


def groups(works: Mapping[str, float]) -> list[list[str]]:
    left, found = sorted(works, key=lambda key: -works[key]), []
    while left:
        group = [key for key in left[:_MOST_TOGETHER] if works[key] >= works[left[0]] / _ALIKE]
        if len(group) > 1 and sum(works[key] for key in group) >= _WORTH_COMPILING:
            # In the rows' order, so that another seed finds the same kernels.
            found.append([key for key in works if key in group])
        left = left[len(group) :]
    return found
