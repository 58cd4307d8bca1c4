"""Where a rule stops, as a table for its figure."""

import numpy as np
import sympy

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.hierarchies.exercise.paths import DatedPaths
from mlmc_cli.hierarchies.sde.case import AnyCase
from mlmc_cli.problems.exercise import STOPPED
from mlmc_cli.rows import Row
from mlmc_cli.transforms.exercise.rule import Sight

_PATHS, _BINS, _MOST_DATES = 4096, 48, 64
_SHOWN = sympy.Symbol("shown")


def stopping_region(case: AnyCase, backend: Backend) -> list[Row]:
    """For each date and each range of the rule's first coordinate, the share of paths that stop.

    The paths go on to the horizon, so that the later dates are seen in full.
    """
    rule, problem = case.method.rule, case.method.setup.problem
    assert rule
    sight = Sight.of(problem, rule.count)
    names = dict(zip(problem.sde.state, problem.sde.start, strict=True))
    name = names.get(first := sight.values[0], "underlying")
    paths = DatedPaths(case.method, rule.applied_to(problem, {_SHOWN: first}), backend)
    stream = backend.stream(Chunk("region", 0, 0, _PATHS).seed(case.spec.seed), False)
    chosen = np.flatnonzero(sight.schedule.may_stop)
    chosen = chosen[:: -(-len(chosen) // _MOST_DATES)]
    states, seen = paths.start(_PATHS), []
    with np.errstate(all="ignore"):
        for date in range(chosen[-1] + 1):
            states, _ = paths.advanced(stream, date, states)
            if date in chosen:
                seen.append(states[[paths.row(_SHOWN), paths.row(STOPPED)]])
    edges = np.histogram_bin_edges(np.nanquantile(np.array(seen)[:, 0], [0.001, 0.999]), _BINS)
    rows: list[Row] = []
    for date, (values, stops) in zip(chosen.tolist(), seen, strict=True):
        counts, stopping = (np.histogram(values, edges, weights=w)[0] for w in (None, stops))
        rows += [
            {"time": paths.dates[date], "variable": name, "low": edges[n], "high": edges[n + 1]}
            | {"paths": counts[n], "stopping": stopping[n] / counts[n]}
            for n in np.flatnonzero(counts)
        ]
    return rows
