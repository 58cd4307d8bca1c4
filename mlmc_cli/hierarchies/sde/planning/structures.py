"""The structures that have been planned, and the search for one whose guards a problem passes."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from weakref import WeakKeyDictionary

from mlmc_cli.engine.traced import Numbers, Trace
from mlmc_cli.hierarchies.sde.planning.vectors import ForeignPart, Split, split, with_numbers_at
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import Entry

_MOST_STRUCTURES = 32
_MOST_VARIANTS = 4  # of one structure, each for numbers that failed the guards of the others


class Plans:
    """All that has been planned for one structure, on a problem whose numbers are traced."""

    def __init__(self) -> None:
        self.trace = Trace()
        self.problem: Problem
        self._setups: dict[Hashable, Setup] = {}
        self._simulations: dict[Hashable, Simulation] = {}

    def setup_like(self, setup: Setup) -> Setup:
        grids = setup.first_steps, setup.refinement, setup.span, setup.follows_dates
        if (key := (_key_of(setup.scheme), grids)) not in self._setups:
            self._setups[key] = replace(setup, problem=self.problem)
        return self._setups[key]

    def simulation(self, estimator: Estimator, setup: Setup, level: int) -> Simulation:
        own = self.setup_like(setup)
        if (key := (_key_of(estimator), own, level)) not in self._simulations:
            self._simulations[key] = estimator.simulation(own, level)
        return self._simulations[key]


def _key_of(entry: Entry) -> Hashable:
    return type(entry), repr(vars(entry))


# Planning holds the interpreter's lock anyway. This one keeps guards and plans in step.
_LOCK = threading.RLock()
_RECENT: OrderedDict[Hashable, list[Plans]] = OrderedDict()
_SPLITS: WeakKeyDictionary[Problem, Split | None] = WeakKeyDictionary()
_FOUND: WeakKeyDictionary[Problem, tuple[Plans, Numbers]] = WeakKeyDictionary()


def can_be_planned(setup: Setup, estimator: Estimator) -> bool:
    """A plugin's code is given plain floats, and so is planned afresh for each problem."""
    is_ours = setup.scheme.built_in() and estimator.built_in()
    return is_ours and estimator.runs_in_kernels and _split(setup.problem) is not None


def have_one_structure(first: Problem, second: Problem) -> bool:
    ours, theirs = _split(first), _split(second)
    return bool(ours and theirs and ours.structure == theirs.structure)


def _split(problem: Problem) -> Split | None:
    with _LOCK:
        if problem not in _SPLITS:
            try:
                _SPLITS[problem] = split(problem)
            except ForeignPart:
                _SPLITS[problem] = None
        return _SPLITS[problem]


@contextmanager
def planning(problem: Problem) -> Iterator[Plans]:
    """Gives plans that hold for the problem, with its numbers in force. See `can_be_planned`.

    What the block adds to them is kept with its guards. No traced number may leave the block.
    """
    with _LOCK:
        found = _FOUND.get(problem)
        if not found or not found[1].pass_the_guards():
            found = _FOUND[problem] = _plans_for(problem)
        plans, numbers = found
        with numbers.in_force():
            yield plans


@contextmanager
def planned_setup(setup: Setup, estimator: Estimator) -> Iterator[Setup]:
    """A setup that answers as this one does, and has kept the answers for other numbers."""
    if not can_be_planned(setup, estimator):
        yield setup
        return
    with planning(setup.problem) as plans:
        yield plans.setup_like(setup)


def _plans_for(problem: Problem) -> tuple[Plans, Numbers]:
    structure, vector = _split(problem) or split(problem)
    variants = _RECENT[structure] = _RECENT.pop(structure, [])
    if len(_RECENT) > _MOST_STRUCTURES:
        _RECENT.popitem(last=False)
    for plans in variants:
        if (numbers := Numbers(plans.trace, vector)).pass_the_guards():
            variants.insert(0, variants.pop(variants.index(plans)))
            return plans, numbers
    plans = Plans()
    with (numbers := Numbers(plans.trace, vector)).in_force():
        plans.problem = with_numbers_at(problem, plans.trace.item)
    variants[:] = [plans, *variants][:_MOST_VARIANTS]
    return plans, numbers


def forget_plans() -> None:
    with _LOCK:
        _RECENT.clear()
        _FOUND.clear()
