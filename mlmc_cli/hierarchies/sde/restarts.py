"""The better cases with which a run on an equation may start again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

from mlmc_cli.driver.hierarchy import Hierarchy, Restarts
from mlmc_cli.driver.moments import Tally
from mlmc_cli.errors import JumpError, JumpRateError, NumericalError
from mlmc_cli.hierarchies.sde.bumps import ODD_BUMP, narrower_bump
from mlmc_cli.hierarchies.sde.probe import outcomes_in
from mlmc_cli.transforms.importance.shifts import Shifts

if TYPE_CHECKING:
    from mlmc_cli.hierarchies.sde.case import AnyCase

_MOST_FIRST_STEPS = 1 << 14  # on level 0: paths that still overflow show an explosion
_MUCH_LESS = 8.0  # times the bias of a bump, which takes a quarter of the bump
_STEPS_OF_CHAOS = 512  # with fewer, paths that part may only have met an unresolved feature


@dataclass(frozen=True)
class CaseRestarts(Restarts):
    case: "AnyCase"

    def refined(self, level: int) -> Hierarchy | None:
        method = self.case.method
        is_stable = method.analysis.plainly_stable and not method.find(Shifts)
        return None if is_stable and not self.case.needed_levels else self._from_level(level)

    def _from_level(self, level: int) -> "AnyCase | None":
        if self.case.spec.levels.h0 or self.case.method.exact:
            return None
        return replace(self.case, method=self.case.method.from_level(level))

    def uncoupled(self, level: int) -> Hierarchy | None:
        method, setup = self.case.method, self.case.method.setup
        if (
            method.derivative
            or method.added
            or method.exact
            or self.case.spec.levels.h0
            or setup.base
            or setup.problem.sde.damped
        ):
            return None
        needed = max((each.level for each in self.case.needed_levels), default=0)
        # Plainly stable paths never part, so their steps are only too long.
        if level < needed or setup.steps(level) < _STEPS_OF_CHAOS or method.analysis.plainly_stable:
            return None
        return self.case.uncoupled(replace(method.from_level(level - 1), sobol=False))

    def with_less_residual(self, factor: float, tallies: Sequence[Tally] = ()) -> Hierarchy | None:
        stencil = self.case.method.stencil
        return (
            with_smaller_bump(self.case, narrower_bump(stencil.bump, factor), tallies)
            if stencil
            else None
        )

    def after_failure(self, error: Exception, first: Hierarchy, in_pilot: bool) -> Hierarchy | None:
        method, setup = self.case.method, self.case.method.setup
        is_wide = method.stencil and not method.stencil.pathwise and method.stencil.bump > ODD_BUMP
        if is_wide and isinstance(error, JumpError | JumpRateError):
            # A bump may have moved a reset past its threshold, or a rate below zero.
            return self.with_less_residual(_MUCH_LESS)
        if not isinstance(error, NumericalError):
            return None
        # A step of second order takes about eight evaluations of the drift.
        most = _MOST_FIRST_STEPS // (8 if setup.scheme.keeps_energy else 1)
        if setup.span or method.analysis.plainly_stable:
            most = 0
        # Only steps that follow the fastest mode can show that the equation itself explodes.
        is_resolved = not setup.span or setup.h0 * method.analysis.rate_at_start < 1
        at_first = cast("AnyCase", first).method.setup.first_steps
        if is_resolved and setup.first_steps >= max(most, 64 * at_first):
            return None
        finer = self._from_level(2 if in_pilot and setup.refinement == 2 else 1)
        return finer and replace(finer, has_failed=True)


def with_smaller_bump(case: "AnyCase", bump: float, tallies: Sequence[Tally]) -> "AnyCase":
    """The paths that a smaller bump sends elsewhere are fewer, but add as much to the mean."""
    assert case.method.stencil
    share = bump / case.method.stencil.bump
    outcomes = [*case.rare_outcomes, *(outcomes_in(tallies[0]) if tallies else ())]
    rarer = tuple(each._replace(chance=share * each.chance) for each in outcomes)
    return replace(case.with_method(bump=case.method.bump._replace(size=bump)), rare_outcomes=rarer)


@dataclass(frozen=True)
class UncoupledRestarts(Restarts):
    """A single level whose bias is too large, or whose paths overflow, gives way to finer ones."""

    finer: Hierarchy

    def with_less_residual(self, factor: float, tallies: Sequence[Tally] = ()) -> Hierarchy | None:
        return self.finer

    def after_failure(self, error: Exception, first: Hierarchy, in_pilot: bool) -> Hierarchy | None:
        return self.finer if isinstance(error, NumericalError) else None
