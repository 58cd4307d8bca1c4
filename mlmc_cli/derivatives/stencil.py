"""A derivative as a difference of nearby problems on the same random numbers.

Where a sample is smooth enough, the bump is so small that this differentiates the path itself, and
the chain rule passes through everything computed from the spec. Anywhere else the bump is wide, so
that jumps are seen, and a second difference at twice the bump measures its bias.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.derivatives.influence import Influence, influence_on
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import Expr, Stepwise
from mlmc_cli.errors import NumericalError, SpecError, under
from mlmc_cli.observers.boundary import passage_times
from mlmc_cli.paths.scheme import Scheme
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.shapes.base import Smoothness
from mlmc_cli.statement.numbers import Place, place_of, with_numbers
from mlmc_cli.statement.schema import Statement

PATHWISE_BUMPS = {1: 2.0**-18, 2: 2.0**-11}  # by order: rounding and bias are then both near 1e-9
ONE_SIDED_BUMP = 2.0**-24  # for a path that several derivatives share: the bias is near 1e-7
FIRST_BUMP, SMALLEST_BUMP = 0.2317, 2.0**-24  # not round, or it would often be a whole period
# For a second opinion. No period or band that a user would type is a multiple of these.
ODD_BUMP, ODD_SHRINKING, SLIGHT_SHRINKING = 0.0113, 0.137, 0.571
_ALIKE = 4.0  # a number within this factor of a start is taken for a level of that component


@dataclass(frozen=True, eq=False)
class Stencil:
    """A difference formula: the derivative is the weighted sum of these problems' values."""

    problems: list[Problem]
    weights: Array  # a row for the derivative, and for a wide bump one for its bias
    bump: float
    shifts: Array  # how far each problem has moved the first of the numbers

    @property
    def pathwise(self) -> bool:
        return len(self.weights) == 1

    def less(self, other: "Stencil") -> "Stencil":
        """The formula for this derivative minus the other's."""
        theirs = np.zeros((len(self.weights), len(other.problems)))
        theirs[0] = -other.weights[0]
        weights, shifts = np.hstack([self.weights, theirs]), np.append(self.shifts, other.shifts)
        return Stencil([*self.problems, *other.problems], weights, self.bump, shifts)


@dataclass(frozen=True, eq=False)
class Derivative:
    """The derivative that `spec.derivative` asks for, of the value of `problem`."""

    spec: Statement
    problem: Problem
    recast: Callable[[Problem], Problem | None] | None = None  # what `problem` has been through

    @property
    def order(self) -> int:
        return len(self.places)

    @cached_property
    def places(self) -> list[Place]:
        with under("derivative"):
            return [
                place_of(self.spec, key, len(self.problem.sde.state))
                for key in self.spec.derivative or ()
            ]

    @cached_property
    def scales(self) -> list[float]:
        """For each number, a change over which the value may change a good deal."""
        sde, rule = self.problem.sde, self.problem.functional.stopping
        time = self.problem.horizon
        if rule:
            time = min(time, passage_times(sde, rule.domain, time).to_nearest)
        time = time if time < math.inf else 1.0
        spreads = [
            math.sqrt(sde.at_start(sde.noise.variance(row)) * time) for row in sde.rows.values()
        ]

        def scale(place: Place) -> float:
            size, name = abs(place.value), place.key.rpartition(".")[2]
            if name in ("correlation", "rho"):
                return 0.5
            if name in ("mu", "discount_rate") or (size < 0.1 and name in ("r", "q")):
                return max(size, 0.1 / time)
            starts = list(sde.start.values())
            alike = [
                s
                for s, x in zip(spreads, starts, strict=True)
                if s and abs(x) / _ALIKE <= size <= abs(x) * _ALIKE
            ]
            if alike and (name in ("x0", "s0") or ".state." in place.key):
                return min(alike)
            return min(size or 1.0, *alike) if alike else size or 1.0

        return list(map(scale, self.places))

    @property
    def unit(self) -> float:
        """What turns a derivative into a change of the value."""
        return math.prod(self.scales)

    @cached_property
    def nearest(self) -> Problem:
        """With every number moved by a little."""
        try:
            return self._moved(dict.fromkeys(self._distinct, 1), PATHWISE_BUMPS[1])
        except SpecError as error:
            raise self.at_a_limit(str(error)) from None

    @cached_property
    def influence(self) -> Influence:
        """What the numbers move. Each is tried alone, so that two cannot cancel."""
        besides = [self.nearest]
        if len(self._distinct) > 1:
            besides = [self._moved({number: 1}, PATHWISE_BUMPS[1]) for number in self._distinct]
        smoothness, paths, times, unmoved = zip(
            *(influence_on(self.problem, beside) for beside in besides), strict=True
        )
        return Influence(min(smoothness), any(paths), any(times), frozenset.union(*unmoved))

    @property
    def payoff_smoothness(self) -> Smoothness:
        """Of a sample with jumps in its path or steps in its payoff, if the numbers move no path.

        For any other sample this promises nothing, and `problem_smoothness` decides.
        """
        stepped = self.problem.sde.jumps or self.problem.functional.payout.has(Stepwise)
        if not stepped or self.influence.moves_paths:
            return Smoothness.JUMPS
        most = Smoothness.KINKED if self.problem.functional.whole else Smoothness.SMOOTH
        return min(self.influence.smoothness, most)

    @cached_property
    def ahead(self) -> Problem:
        """The other side of a first derivative's one-sided difference."""
        return self._moved({0: 1}, ONE_SIDED_BUMP)

    def at_a_limit(self, reason: str) -> SpecError:
        keys = " or ".join(dict.fromkeys(place.key for place in self.places))
        return SpecError(
            f"A derivative moves {keys} both ways, which fails here. {reason} Move it a little "
            "off its limit.",
            "derivative",
        )

    def stencil(self, bump: float, wide: bool) -> Stencil:
        """Raises a SpecError if a bumped problem is not valid."""
        if (bump, wide) not in self._stencils:
            self._stencils[bump, wide] = self._stencil(bump, wide)
        return self._stencils[bump, wide]

    @cached_property
    def _stencils(self) -> dict[tuple[float, bool], Stencil]:
        """They are kept, so that the stages of a statistic share their problems and kernels."""
        return {}

    def _stencil(self, bump: float, wide: bool) -> Stencil:
        rows = [self._central(bump, 1)]
        if wide:  # Richardson's extrapolation, and its correction as the bias
            near, far = rows[0], self._central(bump, 2)
            gap = {at: (near.get(at, 0) - far.get(at, 0)) / 3 for at in near | far}
            rows = [{at: near.get(at, 0) + weight for at, weight in gap.items()}, gap]
        problems = [self._moved(dict(zip(self._distinct, at, strict=True)), bump) for at in rows[0]]
        weights = np.array([list(row.values()) for row in rows])
        shifts = np.array([at[0] * bump * self.scales[0] for at in rows[0]])
        return Stencil(problems, weights, bump, shifts)

    @property
    def _distinct(self) -> list[int]:
        return [0] if self.places[0] == self.places[-1] else [0, 1]

    def _central(self, bump: float, reach: int) -> dict[tuple[int, ...], float]:
        """Weights by the number of bumps in each distinct place."""
        size = (bump * reach) ** self.order * self.unit
        if self.order > len(self._distinct):
            return {(-reach,): 1 / size, (0,): -2 / size, (reach,): 1 / size}
        corners = product((-1, 1), repeat=self.order)
        return {
            tuple(reach * side for side in sides): math.prod(sides) / 2**self.order / size
            for sides in corners
        }

    def _moved(self, bumps: Mapping[int, int], bump: float) -> Problem:
        if not any(bumps.values()):
            return self.problem
        changes = [
            (self.places[number], partial(_plus, f" + {count * bump * self.scales[number]!r}"))
            for number, count in bumps.items()
        ]
        moved = with_numbers(self.spec, changes).problem()
        return (self.recast and self.recast(moved)) or moved


def _plus(added: str, typed: Any) -> str:
    return f"({typed}){added}"


def problem_smoothness(analysis: Analysis, scheme: Scheme, derivative: Derivative) -> Smoothness:
    """How smooth a sample is as a function of the numbers, before an estimator smooths it."""
    problem = analysis.problem
    if problem.sde.jumps:
        declared = _smoothness_under_jumps(analysis, scheme, derivative.influence)
    else:
        declared = _equation_smoothness(analysis, scheme, derivative)
    if not declared:
        return Smoothness.JUMPS
    kinked = problem.functional.whole  # as a shortfall is
    return min(declared, analysis.smoothness, Smoothness.KINKED if kinked else Smoothness.SMOOTH)


def _smoothness_under_jumps(analysis: Analysis, scheme: Scheme, influence: Influence) -> Smoothness:
    sde = analysis.problem.sde
    if analysis.roughness or not scheme.built_in():
        return Smoothness.JUMPS
    return min(
        influence.smoothness, Smoothness.KINKED if sde.superlinear_pulls else Smoothness.SMOOTH
    )


def _equation_smoothness(analysis: Analysis, scheme: Scheme, derivative: Derivative) -> Smoothness:
    problem, sde = analysis.problem, analysis.problem.sde
    stepped = any(each.has(Stepwise) for each in problem.along_the_path)
    if analysis.roughness or stepped or problem.functional.stopping:
        return Smoothness.JUMPS
    # A start may have steps, as it has in the number of jumps that were moved there.
    if _steps_in_start(derivative.problem) != _steps_in_start(derivative.nearest):
        return Smoothness.JUMPS
    return scheme.smoothness(sde)


def _steps_in_start(problem: Problem) -> set[Expr]:
    drawn = problem.sde.random_start.values.values() if problem.sde.random_start else ()
    return {step for value in drawn for step in value.atoms(Stepwise)}


def narrower_bump(bump: float, factor: float) -> float:
    """A bump whose bias is smaller by that factor. The bias falls like the bump's square."""
    halvings = min(math.ceil(math.log2(factor) + 1) / 2, 3)
    if (narrower := bump * 2**-halvings) < 16 * SMALLEST_BUMP:
        raise NumericalError(
            "The differences do not settle as the bump shrinks, so the value has no such "
            "derivative here. Move the number a little."
        )
    return narrower
