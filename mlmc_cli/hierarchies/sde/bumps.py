"""A derivative as a difference of nearby problems on the same random numbers.

Where a sample is smooth enough, the bump is so small that this differentiates the path itself, and
the chain rule passes through everything computed from the spec. Anywhere else the bump is wide, so
that jumps are seen, and a second difference at twice the bump measures its bias.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.engine.symbolic import Expr, Stepwise, parts
from mlmc_cli.errors import NumericalError, SpecError, under
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis
from mlmc_cli.hierarchies.sde.numbers import Place, place_of, with_numbers
from mlmc_cli.hierarchies.sde.planning.structures import have_one_structure, planned_setup
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.observers.domains import passage_times
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.shapes import Smoothness
from mlmc_cli.transforms.derivatives.differences import Stencil
from mlmc_cli.transforms.derivatives.influence import Influence, influence_on

PATHWISE_BUMPS = {1: 2.0**-18, 2: 2.0**-11}  # by order: rounding and bias are then both near 1e-9
ONE_SIDED_BUMP = 2.0**-24  # for a path that several derivatives share: the bias is near 1e-7
FIRST_BUMP, SMALLEST_BUMP = 0.2317, 2.0**-24  # not round, or it would often be a whole period
# For a second opinion. No period or band that a user would type is a multiple of these.
ODD_BUMP, ODD_SHRINKING, SLIGHT_SHRINKING = 0.0113, 0.137, 0.571
_ROLES = {
    **dict.fromkeys(["sde.correlation", "sde.rho"], "correlation"),
    **dict.fromkeys(["sde.mu", "payoff.discount_rate"], "growth"),
}
_LEAST_SHARE = 1e-5  # of a number, for its scale: a smaller one's bump would be lost in rounding
_ALIKE = 4.0  # a number within this factor of a start is taken for a level of that component


@dataclass(frozen=True, eq=False)
class Derivative:
    """The derivative that `spec.derivative` asks for, of the value of `problem`."""

    spec: Statement
    problem: Problem
    recast: Callable[[Problem], Problem | None] | None = None  # which bumped problems get too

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
        spreads = [math.sqrt(variance * time) for variance in sde.variances_at_start]
        if sde.jumps and not any(spreads):  # trial paths show how far the jumps spread them
            states = np.ma.masked_invalid(Analysis(self.problem).survey.states)
            spreads = states.std(axis=2).max(axis=1).filled(0).tolist()

        def scale(place: Place) -> float:
            size = abs(place.value)
            role = self._role(place) if size < max(1, 0.1 / time) else None
            if role == "correlation":
                return 0.5
            if role == "growth":
                return max(size, 0.1 / time)
            starts = list(sde.start.values())
            alike = [
                s
                for s, x in zip(spreads, starts, strict=True)
                if s and abs(x) / _ALIKE <= size <= abs(x) * _ALIKE
            ]
            if alike and (place.key in ("sde.x0", "sde.s0") or ".state." in place.key):
                return max(min(alike), _LEAST_SHARE * size)
            return max(min(size or 1.0, *alike), _LEAST_SHARE * size) if alike else size or 1.0

        return list(map(scale, self.places))

    def _role(self, place: Place) -> str | None:
        """Whether a number is a correlation or a rate of growth, whose own size says little.

        For a parameter, that is read from what it does to the problem, and never from its name.
        """
        if "parameters." not in place.key:
            return _ROLES.get(place.key)
        step = 1e-6 * (abs(place.value) or 1e-3)
        try:
            moved = self._read_with([(place, step)])
        except SpecError:  # it is at a limit, which the stencil will report
            return None
        return _role_of(self.spec.problem() if self.recast else self.problem, moved, step)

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
        stepped = self.problem.sde.jumps or parts(self.problem.functional.payout, Stepwise)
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
        rows = [self._central(bump, 1)]
        if wide:  # Richardson's extrapolation, and its correction as the bias
            near, far = rows[0], self._central(bump, 2)
            gap = {at: (near.get(at, 0) - far.get(at, 0)) / 3 for at in near | far}
            rows = [{at: near.get(at, 0) + weight for at, weight in gap.items()}, gap]
        problems = [self._moved(dict(zip(self._distinct, at, strict=True)), bump) for at in rows[0]]
        weights = np.array([list(row.values()) for row in rows])
        return Stencil(problems, weights, bump)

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

    @cached_property
    def _problems(self) -> dict[tuple[tuple[int, float], ...], Problem]:
        """They are kept, so that stencils and the stages of a statistic share them."""
        return {(): self.problem}

    def _moved(self, bumps: Mapping[int, int], bump: float) -> Problem:
        moves = {n: count * bump * self.scales[n] for n, count in bumps.items() if count}
        if (key := tuple(moves.items())) not in self._problems:
            moved = self._read_with([(self.places[n], move) for n, move in moves.items()])
            moved = (self.recast and self.recast(moved)) or moved
            self._problems[key] = replace(moved, moved_by=moves.get(0, 0.0))
        return self._problems[key]

    def _read_with(self, moves: Iterable[tuple[Place, float]]) -> Problem:
        changes = [(place, partial(_plus, f" + {move!r}")) for place, move in moves]
        return with_numbers(self.spec.without_studies(), changes).problem()


def _role_of(problem: Problem, moved: Problem, step: float) -> str | None:
    """A rate of growth is added to the discount's rate, to a drift, or to a drift per unit."""
    ours, theirs = problem.sde, moved.sde
    if not np.array_equal(ours.noise.matrix, theirs.noise.matrix):
        return "correlation"
    pairs = list(
        zip(ours.drifts.values(), theirs.drifts.values(), ours.start.values(), strict=False)
    )
    if problem.functional.stopping and moved.functional.stopping:
        pairs.append(
            (problem.functional.stopping.potential, moved.functional.stopping.potential, 1)
        )
    slopes = [(abs(theirs.at_start(b) - ours.at_start(a)) / step, abs(x)) for a, b, x in pairs]
    slopes.append((abs(math.log(moved.discount / problem.discount)) / step, problem.horizon))
    is_added = [
        math.isclose(slope, unit, rel_tol=1e-3) or math.isclose(slope, 1, rel_tol=1e-3)
        for slope, unit in slopes
        if slope
    ]
    rest = [[jump.trigger for jump in sde.jumps] + sde.noise_coefficients for sde in (ours, theirs)]
    return "growth" if is_added and all(is_added) and rest[0] == rest[1] else None


def _plus(added: str, typed: Any) -> str:
    return f"({typed}){added}"


class Bump(NamedTuple):
    """How a derivative is taken, where that is not left to its smoothness."""

    size: float | None = None  # if given, it is by differences with at most this bump
    less_pathwise: bool = False  # if set, a sample is that difference less the pathwise one
    shared_with: tuple[Derivative, ...] = ()  # first derivatives on the same paths, an output each


def is_pathwise(
    derivative: Derivative, setup: Setup, estimator: Estimator, analysis: Analysis
) -> bool:
    """Whether samples are smooth enough for the derivative, also beside the spec's numbers."""
    if estimator.built_in() and derivative.payoff_smoothness >= derivative.order:
        return True
    analyses = [analysis]
    if not have_one_structure(derivative.nearest, setup.problem):  # a zero may hide a term
        analyses.append(Analysis(derivative.nearest))
    return all(
        estimator.smoothness(replace(setup, problem=each.problem)) >= derivative.order
        and problem_smoothness(each, setup.scheme, derivative) >= derivative.order
        for each in analyses
    )


def first_bump(derivative: Derivative, analysis: Analysis) -> float:
    """A bump of the horizon must not step over what varies in time."""
    if any(place.key == "horizon" for place in derivative.places) and analysis.time_scale:
        return min(FIRST_BUMP, analysis.time_scale.step / analysis.problem.horizon)
    return FIRST_BUMP


def widest_stencil(
    derivative: Derivative, setup: Setup, estimator: Estimator, bump: float, wide: bool
) -> Stencil:
    """The bump is halved until every bumped problem is valid, and of the same kind."""

    def kind(problem: Problem) -> tuple[object, ...]:
        with planned_setup(setup.of_problem(problem), estimator) as own:
            problem = own.problem
            return (
                own.scheme.objection(problem.sde) or estimator.objection(problem, own.scheme),
                own.base,
                own.steps(own.base),
                problem.sde.normals_per_step,
                problem.known_value is None,
                estimator.has_fixed_plan(own),
                len(problem.functional.warnings),
                bool(problem.time_jumps),
                problem.sde.begins_at_start,
            )

    usual = kind(setup.problem)
    while True:
        try:
            stencil = derivative.stencil(bump, wide)
            if all(kind(problem) == usual for problem in stencil.problems):
                return stencil
            reason = "The problem changes its kind there, or needs the scheme euler."
        except SpecError as error:
            reason = str(error)
        if (bump := bump / 2) < SMALLEST_BUMP:
            raise derivative.at_a_limit(reason)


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
        influence.smoothness, Smoothness.KINKED if sde.nonlinear_pulls else Smoothness.SMOOTH
    )


def _equation_smoothness(analysis: Analysis, scheme: Scheme, derivative: Derivative) -> Smoothness:
    problem, sde = analysis.problem, analysis.problem.sde
    stepped = any(parts(each, Stepwise) for each in problem.along_the_path)
    if analysis.roughness or stepped or problem.functional.stopping:
        return Smoothness.JUMPS
    # A start may have steps, as it has in the number of jumps that were moved there.
    if _steps_in_start(derivative.problem) != _steps_in_start(derivative.nearest):
        return Smoothness.JUMPS
    return scheme.smoothness(sde)


def _steps_in_start(problem: Problem) -> set[Expr]:
    drawn = problem.sde.random_start.values.values() if problem.sde.random_start else ()
    return {step for value in drawn for step in parts(value, Stepwise)}


def narrower_bump(bump: float, factor: float) -> float:
    """A bump whose bias is smaller by that factor. The bias falls like the bump's square."""
    halvings = min(math.ceil(math.log2(factor) + 1) / 2, 3)
    if (narrower := bump * 2**-halvings) < 16 * SMALLEST_BUMP:
        raise NumericalError(
            "The differences do not settle as the bump shrinks, so the value has no such "
            "derivative here. Move the number a little."
        )
    return narrower
