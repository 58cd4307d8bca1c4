"""A rule for stopping, as a transform.

On each date a regression gives the *premium*: how much more going on is worth than stopping. The
holder stops where that is negative. A date's numbers are constants of the kernel. Longstaff and
Schwartz, Review of Financial Studies 14 (2001).
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import (
    ZERO,
    Expr,
    Item,
    Less,
    Maximum,
    Minimum,
    Parameter,
    Select,
    Symbol,
    TableData,
    parts,
)
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.problems.exercise import Schedule
from mlmc_cli.problems.payoffs.exercisable import FIRST_COUNT
from mlmc_cli.problems.problem import Problem
from mlmc_cli.transforms.base import Need, Simulate, Transform
from mlmc_cli.transforms.exercise.features import Basis, coordinates_of

WORTH = sympy.Symbol("worth")  # the rule's own guess at its discounted value, on each date
Numbers = tuple[tuple[str, float], ...]
_PREMIUM = sympy.Symbol("premium")


class Regression(NamedTuple):
    """One date's numbers, as arrays or as formulas. The first four have one for each coordinate."""

    lowest: Any  # beyond what the pilot has seen, the premium stays as at the edge
    highest: Any
    centres: Any
    factors: Any
    knots: Any
    coefficients: Any

    @staticmethod
    def of(row: Sequence[Any], basis: Basis) -> "Regression":
        """From all of them in one row."""
        ends = np.cumsum([0, *[basis.coordinates + 1] * 4, sum(basis.knots), basis.size]).tolist()
        return Regression(*(row[a:b] for a, b in pairwise(ends)))

    def standardised(self, values: Sequence[Any], clip: Callable[..., Any]) -> list[Any]:
        own = zip(values, self.lowest, self.highest, self.centres, self.factors, strict=True)
        return [(clip(x, low, high) - centre) * factor for x, low, high, centre, factor in own]


def numbers_of(problem: Problem) -> Numbers:
    """Those in the payoff's value, as far as their names tell them apart."""
    assert problem.functional.exercise
    found = sorted((p.name, p.value) for p in parts(problem.functional.exercise.gain, Parameter))
    names = Counter(name for name, _ in found)
    return tuple(each for each in found if names[each[0]] == 1)


class Sight(NamedTuple):
    """What a rule sees of a problem on each date, after the payoff's own updates."""

    schedule: Schedule
    named: dict[Symbol, Expr]
    values: list[Expr]  # the coordinates, and then the payoff's value

    @staticmethod
    def of(problem: Problem, count: int, numbers: Numbers = ()) -> "Sight":
        """With `numbers` in place of the payoff's own, a rule stays as it is when those move."""
        exercise, given = problem.functional.exercise, dict(numbers)
        assert exercise
        schedule = Schedule(exercise, problem.horizon, count)
        own = (each for each in parts(exercise.gain, Parameter) if each.name in given)
        gain = exercise.gain.xreplace(
            {each: Parameter(each.name, given[each.name]) for each in own}
        )
        exercise = exercise._replace(gain=gain)
        named, coordinates = coordinates_of(exercise, problem.sde)
        named = {name: schedule.after_updates(value) for name, value in named.items()}
        return Sight(
            schedule, named, list(map(schedule.after_updates, [*coordinates, exercise.gain]))
        )


@dataclass(frozen=True)
class Rule(Transform):
    """Has the holder stop by a regression for each date. Without any, the holder never stops."""

    place = 2
    key = "payoff.exercise"
    keeps_the_mean = True
    regressions: tuple[tuple[float, ...], ...] = ()
    richness: int = 0
    count: int = FIRST_COUNT  # of even dates, if the option is American
    numbers: Numbers = ()  # of the payoff that it was fitted to

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.regressions, self.count))

    def as_entries(self) -> dict[str, Any]:
        """Plain data, from which the rule can be made again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def spoils(self) -> Mapping[Need, str]:
        remedy = "With early exercise, the rule would have to move too. Sweep a first derivative."
        return {Need.SECOND_DERIVATIVES: remedy}

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        return inner(_ruled(setup, self) if self.regressions else setup, level)

    def applied_to(self, problem: Problem, kept: Mapping[Symbol, Expr] | None = None) -> Problem:
        """With a mapping of further values to keep, the payoff keeps its `WORTH` too."""
        schedule, named, values = Sight.of(problem, self.count, self.numbers)
        basis, width = Basis(len(values) - 1, self.richness), len(self.regressions[0])
        table = TableData("exercise rule", np.array(self.regressions))
        row = [Item(table, schedule.number * width + place) for place in range(width)]
        regression = Regression.of(row, basis)
        scaled = regression.standardised(
            values, lambda x, low, high: Minimum(Maximum(x, low), high)
        )
        z = [sympy.Symbol(f"coordinate{n:02}") for n in range(len(scaled))]
        features = [1, *basis.features(z, regression.knots, lambda x: Maximum(x, ZERO))]
        terms = (a * b for a, b in zip(regression.coefficients, features, strict=True))
        named = named | dict(zip(z, scaled, strict=True)) | {_PREMIUM: sympy.Add(*terms)}
        stops = schedule.may_stop_for(values[-1]) * Less(_PREMIUM, ZERO)
        worth = schedule.exercise.factor * (values[-1] + Select(stops, ZERO, _PREMIUM))
        kept = None if kept is None else {WORTH: worth, **kept}
        functional = schedule.stopping_where(stops, problem.functional, named, kept)
        return replace(problem, functional=functional)


@lru_cache(maxsize=16)
def _ruled(setup: Setup, rule: Rule) -> Setup:
    return replace(setup, problem=rule.applied_to(setup.problem))
