"""What an estimator is given."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlmc_cli.engine.symbolic import SAME_TIME
from mlmc_cli.errors import LimitError
from mlmc_cli.expressions.sets import margin
from mlmc_cli.methods.laws import bridges_exactly, in_logarithms
from mlmc_cli.methods.scheme import Accuracy, Scheme, cutting_objection
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Sde
from mlmc_cli.problems.shapes import Functional

_DATES_PER_STEP = 8  # at least, on the last level that does not step to every date


class Span(NamedTuple):
    """A stretch of time that level `Setup.base` covers in equal steps."""

    start: float
    end: float
    steps: int


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem with its scheme and its ladder of time grids.

    Where the payoff has dates, the grids from level `base` on pass through them all. The levels
    before that, if any, have even grids and the payoff's stand-in.
    """

    problem: Problem
    scheme: Scheme
    first_steps: int  # on level 0
    refinement: int
    span: float = 0.0  # the time that `first_steps` cover, if it is not the horizon
    follows_dates: bool = False

    def of_problem(self, problem: Problem) -> "Setup":
        """The same scheme and grids for another problem. It is kept, and so are its kernels."""
        if problem is self.problem:
            return self
        if problem not in self._of_problems:
            self._of_problems[problem] = replace(self, problem=problem)
        return self._of_problems[problem]

    @cached_property
    def _of_problems(self) -> dict[Problem, "Setup"]:
        return {}

    def with_sde(self, sde: Sde) -> "Setup":
        """The same payoff, scheme and grids for another equation with the same components."""
        return replace(self, problem=replace(self.problem, sde=sde))

    def _for_scheme(self, functional: Functional) -> Functional:
        if self.problem.sde.jumps:
            return functional.by_dates or functional
        if not self.scheme.shortcut:
            return functional
        functional = functional.by_dates or functional
        bridged = self.scheme.has_brownian_path
        return in_logarithms(functional, self.problem.sde) if bridged else functional

    @cached_property
    def functional(self) -> Functional:
        """The payoff in the form that suits the scheme."""
        return self._for_scheme(self.problem.functional)

    @cached_property
    def dates(self) -> tuple[float, ...]:
        watching = self.functional.watching
        dates = watching.dates if watching else ()
        jumps = [time for jump in self.problem.sde.jumps for time in jump.times]
        jumps = [time for time in jumps if time <= self.problem.horizon]
        known = np.array([*dates, *jumps, self.problem.horizon])
        switches = self.problem.switches_on_grid or ()
        jumps += [t for t in switches if np.abs(known - t).min() > 10 * SAME_TIME * t]
        return (tuple(sorted([*dates, *jumps])) if jumps else dates) if self.follows_dates else ()

    @cached_property
    def stand_in(self) -> Functional | None:
        sde = self.problem.sde
        simpler = None if sde.jumps else self.functional.stand_in
        if (
            not simpler
            or not simpler.watching
            or cutting_objection(self.scheme, sde)
            or sde.deterministic
        ):
            return None
        cheap = _DATES_PER_STEP * self.first_steps <= len(self.dates)
        return (
            self._for_scheme(simpler)
            if cheap and self.h0 <= simpler.watching.longest_step
            else None
        )

    @cached_property
    def base(self) -> int:
        if not self.stand_in:
            return 0
        if self.scheme.is_exact(self.problem.sde) and bridges_exactly(
            self.stand_in, self.problem.sde
        ):
            return 1
        return 1 + int(
            math.log(len(self.dates) / _DATES_PER_STEP / self.first_steps, self.refinement)
        )

    @cached_property
    def spans(self) -> list[Span]:
        horizon = self.problem.horizon
        if not self.dates or horizon == math.inf:
            return [Span(0.0, self.span or horizon, self.first_steps)]
        knots = np.array(sorted({0.0, *self.dates, horizon}))
        if self.base:
            even = np.linspace(0, horizon, self.steps(self.base - 1) + 1)
            apart = (
                np.abs(even - knots[np.searchsorted(knots, even - 1e-9 * horizon)]) > 1e-9 * horizon
            )
            knots = np.sort(np.append(knots, even[apart]))
        return [
            Span(a, b, max(math.ceil((b - a) / self.h0 - 1e-6), 1))
            for a, b in pairwise(knots.tolist())
        ]

    @cached_property
    def _on_base(self) -> tuple[int, float]:
        return sum(s.steps for s in self.spans), max(
            (s.end - s.start) / s.steps for s in self.spans
        )

    @property
    def h0(self) -> float:
        """As a spec gives it."""
        return (self.span or self.problem.horizon) / self.first_steps

    def steps(self, level: int) -> int:
        if level < self.base:
            return self.first_steps * self.refinement**level
        steps = self._on_base[0] * self.refinement ** (level - self.base)
        if steps > 1e60:
            raise LimitError(f"Level {level} needs over 1e60 steps for a path. Use fewer levels.")
        return steps

    def h(self, level: int) -> float:
        """The level's longest step."""
        if level < self.base or not self.dates or self.span:
            return (self.span or self.problem.horizon) / self.steps(level)
        return self._on_base[1] / self.refinement ** (level - self.base)

    def substeps(self, level: int) -> int:
        """Fine steps in one coarse step. Level 0 has no coarse path."""
        return self.refinement if level else 1

    @property
    def accuracy(self) -> Accuracy:
        sde = self.problem.sde
        halved = sde.walls if self.problem.switches_on_grid is not None else sde.half_order
        return Accuracy.HALF if halved else self.scheme.accuracy(sde)

    @property
    def weak_order(self) -> float:
        return self.scheme.weak_order(self.problem.sde)

    @cached_property
    def coarse_path_is_fine(self) -> bool:
        """Whether the coarse path can be the fine one, seen at fewer times.

        That needs exact steps, and a payoff that fills in no noise between them.
        """
        sde, rule = self.problem.sde, self.problem.functional.stopping
        watched = [margin(rule.domain)] if rule else self.problem.watched_on_the_way
        exact = self.scheme.is_exact(sde) and self.scheme.further_normals(sde) > 0
        return bool(exact and watched and not any(map(sde.loadings, watched)))
