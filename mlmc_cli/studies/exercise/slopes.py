"""Rules for a derivative, and what their mistakes do to it.

A derivative holds the rule fixed, which is exact at the best rule by the envelope theorem. But it
feels a rule's mistakes at first order, where the value does only at second. So the gap cannot bound
its error, and a second rule on the same paths measures it.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from mlmc_cli.driver.batches import equal_ranges
from mlmc_cli.driver.moments import Array
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.problems.problem import Problem
from mlmc_cli.studies.base import SdeSource
from mlmc_cli.studies.exercise.search import Found, Search
from mlmc_cli.studies.values import SpecRun
from mlmc_cli.transforms.exercise.rule import Rule

_BATCHES, _SHARE = 8, 0.5  # of the run's samples on its first level

# The derivatives of one problem share their rules. Each is decided by its key alone.
_KNOWN: WeakKeyDictionary[Problem, dict[object, tuple[Found, Rule, float]]] = WeakKeyDictionary()


def rules_for_a_slope(
    source: SdeSource, level: int, eps: float, least: int
) -> tuple[Found, Rule, float]:
    """A rule of that richness at `least`, a poorer one from paths of its own, and their work."""
    assert least > 0
    case, rounded = source.hierarchy, 2.0 ** math.floor(math.log2(eps / 2))
    known = _KNOWN.setdefault(case.problem, {})
    if (key := (case.spec.seed, source.backend.name, level, rounded, least)) not in known:
        search = Search(source.of(case.by([])), level)
        found = search.found(rounded, extrapolates=False, least=least)
        poorer = search.pilot(found.rule.richness - 1, found.rule.count).rule
        known[key] = found, poorer, search.work
    return known[key]


def moved_by_rule(run: SpecRun, other: Rule) -> tuple[Array, float]:
    """How far another rule clearly moves each row that is a mean, and the work of finding that."""
    case, means, work = run.hierarchy, [], 0.0
    assert isinstance(case, Case)
    size = _SHARE * run.tallies[0].count / _BATCHES
    for source in run.source, run.source.of(case.with_method(rule=other)):
        tallies = source.draw(equal_ranges(source, "second rule", 0, size, _BATCHES))
        means.append([tally.moments["correction"].mean for tally in tallies])
        work += sum(tally.cost.effort for tally in tallies)
    units = [(each.kind == "mean") / each.scale for each in case.trials] or [1.0]
    gaps = (np.array(means[0]) - means[1]) * units
    error = gaps.std(axis=0, ddof=1) / math.sqrt(_BATCHES)
    return np.maximum(np.abs(gaps.mean(axis=0)) - error, 0), work
